"""What LAL does with a model's settings. It passes over those that it does not use, so a trial binary must show it."""

import contextlib
import functools
import warnings
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binary, Complexes
from chirpband.framework.base.errors import ChirpbandWarning, InputError
from chirpband.framework.physics.frequency_source import Refusal
from chirpband.sources.lal import library, models
from chirpband.sources.lal.bins import Bins
from chirpband.sources.lal.calls import Caller
from chirpband.sources.lal.models import Modes, Options

# No symmetry of these binaries hides a mode or a term, and their signals last under a second.
_BLACK_HOLES = {"chirp_mass": 30.0} | models.TRIAL_BINARY
_BLACK_HOLES |= {"inclination": 1.0, "chi_1": 0.3, "chi_2": 0.3, "eccentricity": 0.05}
_STARS = _BLACK_HOLES | {"chirp_mass": 1.5, "mass_ratio": 0.7, "lambda_1": 200.0, "lambda_2": 700.0}
_STAR_AND_BLACK_HOLE = {"chirp_mass": 2.0, "mass_ratio": 0.3, "chi_2": 0.0}
_BLACK_HOLE_BINS = Bins(step=1.0, first=22, stop=512)
_STAR_BINS = Bins(step=2.0, first=200, stop=800)
_SAME = 1e-12
"""The relative difference of two waveforms below which it is only rounding."""
_MULTIBANDING_ERROR = 5e-3
"""The relative difference that LAL's interpolation may make between its two calls."""
_HARMLESS = ("PhenomXHMThresholdMband", "PhenomXPHMThresholdMband", "EOBEllMaxForNyquistCheck")
"""These relax or tighten a shortcut or a check of LAL's that chirpband's calls may not need."""


@attrs.frozen
class _Trial:
    """One way to call a model: on bins as bilby does, or else on a sequence of frequencies with these rows."""

    name: str
    options: Options = ()
    groups: tuple[Modes | None, ...] = (None,)
    on_bins: bool = True

    def waveform(self) -> Complexes:
        names = [one.name for one in models.parameters_of(self.name, library.spins_of(self.name))]
        values, bins = (_STARS, _STAR_BINS) if "lambda_2" in names else (_BLACK_HOLES, _BLACK_HOLE_BINS)
        if "lambda_1" in models.held_at_zero(self.name):
            values = values | _STAR_AND_BLACK_HOLE
        binary: Binary = {name: values[name] for name in names} | dict.fromkeys(models.held_at_zero(self.name), 0.0)
        caller = Caller(self.name, bins.low, self.options, self.groups)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ChirpbandWarning)
            frequencies = bins.step * np.arange(bins.first, bins.stop)
            rows = caller.on_bins(binary, bins) if self.on_bins else caller.at_any(binary, frequencies)
        return np.array([one.sum(axis=0) for one in rows])

    def differs_from(self, other: "_Trial", tolerance: float = _SAME) -> bool:
        """A failure counts as a difference, so that only what is seen to be ignored is refused."""
        ours, theirs = _waveform(self), _waveform(other)
        if ours is None or theirs is None:
            return True
        return not np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(ours)

    def reads(self, option: str) -> bool:
        """Tell whether some value of an option matters. The given one may be this model's own default."""
        others = tuple(one for one in self.options if one[0] != option)
        value = dict(self.options)[option]
        alternatives: list[Any] = [
            library.default_of(option),
            *([value - 1, value + 1] if isinstance(value, int) else []),
        ]
        variants = [others, *((*others, (option, one)) for one in alternatives if one is not None)]
        return any(self.differs_from(attrs.evolve(self, options=variant)) for variant in variants)


@functools.lru_cache(256)
def _waveform(trial: _Trial) -> Complexes | None:
    with contextlib.suppress(InputError):
        return trial.waveform()
    return None


def require_data_file(name: str) -> None:
    """Raise `InputError` if a reduced-order model or a surrogate cannot load its data."""
    if not models.NEEDS_DATA_FILE.search(name):
        return
    try:
        _Trial(name.partition("_NRTidal")[0]).waveform()  # The tidal forms crash without their base model's file.
    except Refusal as refusal:
        cause = str(refusal).partition(": ")[2]
        if "data" in cause.lower():
            raise InputError(
                f"{name} needs a data file that lalsuite does not come with: get it from LALSuite's waveform data, "
                f"and name its folder in LAL_DATA_PATH before Python starts (LAL says: {cause})"
            ) from None


def require_effect(name: str, options: Options, modes: Modes | None) -> None:
    """Raise `InputError` for an option or a mode that the model ignores, unless it only restates a default."""
    trial = _Trial(name, options, (modes,))
    for option in _changed(options):
        if not trial.reads(option):
            raise InputError(f"{name} ignores the option {option} with these settings: leave it out")
    if modes is None or set(modes) == set(models.MODES.get(name, ())):
        return
    if modes == models.QUADRUPOLE and models.highest_m(name, dict(options)) == 2:
        return
    if _waveform(trial) is None and _waveform(attrs.evolve(trial, groups=(None,))) is not None:
        raise InputError(f"{name} cannot make the modes {list(modes)}: it lacks one, or lets none be chosen")
    for mode in modes:
        others = tuple(one for one in modes if one != mode)
        if not trial.differs_from(attrs.evolve(trial, groups=(others or None,))):
            raise InputError(f"{name} ignores {mode} in modes: it lacks that mode, or lets none be chosen")


def sequence_applies(name: str, options: Options, groups: tuple[Modes | None, ...], modes: Modes | None) -> bool:
    """Tell whether LAL's call for any frequencies honours these options as its call for bins does."""
    changed = _changed(options)
    if not changed:
        return True
    sequence = _Trial(name, options, groups, on_bins=False)
    return all(map(sequence.reads, changed)) and not sequence.differs_from(
        _Trial(name, options, (modes,)), _MULTIBANDING_ERROR
    )


def _changed(options: Options) -> list[str]:
    return [option for option, value in options if option not in _HARMLESS and value != library.default_of(option)]
