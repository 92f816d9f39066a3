"""Any waveform of LALSuite as a source."""

import difflib
import functools
import importlib
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binary, Floats
from chirpband.framework.base.checks import number_field
from chirpband.framework.base.errors import InputError
from chirpband.framework.physics.frequency_source import FrequencySource, Spectra
from chirpband.framework.physics.parameters import Parameter
from chirpband.framework.physics.source import Source, Traits, own_binary
from chirpband.sources.coordinates import Inspiral
from chirpband.sources.lal import models
from chirpband.sources.lal.arguments import Ranges, as_hertz, as_modes, as_options, as_ranges, only_own
from chirpband.sources.lal.bins import as_bins, require_bins
from chirpband.sources.lal.models import Modes, Options
from chirpband.sources.lal.reduced import ONE_ROW, Quadrupole, Without, inspiral_times

WHOLE_GRID_NODE_COST = 100.0
"""A guess for the models that need every bin. It only sizes the checks."""
_TRIAL_SHARE = 0.618
"""Where in its range a free option is tried: at no round number, which might be its default."""


@functools.cache
def with_lal(module: str) -> Any:
    """Return one of this package's modules that import LAL, which is optional and slow to load."""
    return importlib.import_module(f"chirpband.sources.lal.{module}")


@functools.lru_cache(64)
def _caller(*settings: Any) -> Any:
    return with_lal("calls").Caller(*settings)


@attrs.frozen(slots=False, init=False, repr=False)
class LAL(FrequencySource, Inspiral):
    """A waveform of LALSuite, with bilby's meaning for every parameter. It needs the ``lal`` extra.

    Aligned models have the parameters of `IMR`. Precessing ones have `a_1`, `a_2`, `tilt_1`, `tilt_2`, `phi_12`,
    `phi_jl` and `theta_jn` in place of `chi_1`, `chi_2` and `inclination`. Tidal ones add `lambda_1` and `lambda_2`,
    and eccentric ones `eccentricity`.

    Parameters
    ----------
    approximant : str
        LAL's name, or "IMRPhenomXPHM-SpinTaylor". IMRPhenomD, XAS, XHM, Pv2, XP, XPHM, their NRTidal forms and
        TaylorF2 are planned on a few frequencies. Any other is evaluated on every Fourier bin, and has a `stand_in`.
    reference_frequency : float
        The (2, 2) mode's frequency in Hz at which `phase` and the spins are given.
    modes : sequence of (l, m), optional
        Each stands for (l, -m) too. The default is the model's own.
    options : mapping, optional
        LAL's own, by the name that follows ``SimInspiralWaveformParamsInsert``. They may be given as keywords too.
        One that the model ignores is an error.
    free : mapping of str to (low, high), optional
        Options that become parameters of the same name, each uniform in its range by default.
    """

    approximant: str
    reference_frequency: float = number_field(20.0, "Hz", kw_only=True)
    modes: Modes | None = attrs.field(default=None, converter=as_modes, kw_only=True)
    options: Options = attrs.field(default=(), converter=as_options, kw_only=True)
    free: Ranges = attrs.field(default=(), converter=as_ranges, kw_only=True)

    def __init__(self, *approximant: Any, **settings: Any) -> None:
        own = {name: settings.pop(name) for name in attrs.fields_dict(type(self)) if name in settings}
        if settings:
            own["options"] = dict(as_options(own.get("options", ()))) | settings
        self.__attrs_init__(*approximant, **own)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.approximant, str) and self.approximant in models.PRESETS:
            approximant, options = models.PRESETS[self.approximant]
            object.__setattr__(self, "approximant", approximant)
            object.__setattr__(self, "options", as_options(options | dict(self.options)))
        self._check_name()
        self._check_settings()

    def __repr__(self) -> str:
        # Stored runs are recognised by this text, and older ones have no `free`.
        shown = (one.name for one in attrs.fields(LAL) if one.name != "free" or self.free)
        kind = type(self).__qualname__.rsplit(">.", 1)[-1]
        return f"{kind}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that this approximant takes, and then the free options."""
        own = models.parameters_of(self.approximant, with_lal("library").spins_of(self.approximant))
        return (*own, *(Parameter(name, low, high) for name, (low, high) in self.free))

    @cached_property
    def multiples(self) -> tuple[int, ...]:
        """The m of each row: for a precessing model, in the frame that follows the orbit."""
        return tuple(group[0][1] for group in self._groups if group) if len(self._groups) > 1 else (2,)

    def spectra(self, binary: Binary, frequencies: Floats) -> Spectra:
        return self._spectra(binary, as_hertz(frequencies), self._groups, self._multiples)

    def reduced(self) -> Source:
        precesses = any(one.name == "theta_jn" for one in self.parameters)
        is_quadrupole = not (self._needs_every_bin or len(self.multiples) > 1 or precesses)
        return self if is_quadrupole else quadrupole_of(self, self.reference_frequency)

    def stand_in(self) -> FrequencySource | None:
        """Return the nearest of the models that are planned on a few frequencies; None if this is one of them."""
        if not self._needs_every_bin:
            return None
        higher_modes = models.highest_m(self.approximant, dict(self.options)) > 2 and self.modes != models.QUADRUPOLE
        return stand_in_for(self, self.reference_frequency, higher_modes, self.free)

    def _check_name(self) -> None:
        known = [*with_lal("library").approximants(), *models.PRESETS]
        if self.approximant not in known:
            if str(self.approximant) in ("SEOBNRv5HM", "SEOBNRv5PHM"):
                raise InputError(f"{self.approximant} is not part of LAL: use SEOBNR({self.approximant!r})")
            near = difflib.get_close_matches(str(self.approximant), known, n=4, cutoff=0.0)
            raise InputError(f"LAL has no approximant {self.approximant!r}: the nearest are {', '.join(near)}")
        if self.approximant in models.UNUSABLE:
            raise InputError(f"{self.approximant} cannot be used: {models.UNUSABLE[self.approximant]}")
        if self.approximant == "NR_hdf5" and "NumRelData" not in dict(self.options):
            raise InputError("NR_hdf5 needs a simulation's data file: give its path as the option NumRelData")
        with_lal("checks").require_data_file(self.approximant)

    def _check_settings(self) -> None:
        for name in dict(self.free).keys() & dict(self.options).keys():
            raise InputError(f"{name} is both free and fixed: give it in only one of free and options")
        with_lal("library").dictionary(self.approximant, self._trial_options, self.modes)
        own = models.MODES.get(self.approximant, models.QUADRUPOLE)
        if self.modes and self.approximant in models.NODE_COSTS and not {(2, 2)} <= set(self.modes) <= set(own):
            raise InputError(f"modes of {self.approximant} must hold (2, 2), and be among {', '.join(map(str, own))}")
        with_lal("checks").require_effect(self.approximant, self._trial_options, self.modes)

    def _spectra(self, binary: Binary, frequencies: Floats, groups: Any, multiples: Floats) -> Spectra:
        # A subclass may hand on values that are not its own parameters.
        binary = only_own(self, binary) if type(self) is LAL else own_binary(self, binary)
        caller = _caller(self.approximant, self.reference_frequency, self.options, groups, self._free_names)
        bins = as_bins(frequencies) if self._needs_every_bin else None
        if bins is None and self._sequence_applies:
            plus, cross = caller.at_any(binary, frequencies)
        else:
            plus, cross = caller.on_bins(binary, bins or require_bins(frequencies, f"LAL's {self.approximant}"))
        return Spectra(plus, cross, inspiral_times(binary, multiples, frequencies))

    @cached_property
    def _free_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.free)

    @property
    def _trial_options(self) -> Options:
        return (*self.options, *((name, low + _TRIAL_SHARE * (high - low)) for name, (low, high) in self.free))

    @cached_property
    def _multiples(self) -> Floats:
        return np.array(self.multiples, dtype=float)

    @cached_property
    def _groups(self) -> tuple[Modes | None, ...]:
        """The modes of each row."""
        return (self.modes,) if self._needs_every_bin else self._harmonics

    @property
    def _harmonics(self) -> tuple[Modes | None, ...]:
        """The modes of each m, for a model that can be taken apart."""
        if not models.takes_any_frequencies(self.approximant, dict(self.options)):
            return (self.modes,)
        if self.approximant not in models.MODES:
            return (None,)
        modes = self.modes or models.MODES[self.approximant]
        groups = (tuple(mode for mode in modes if mode[1] == m) for m in (2, 1, 3, 4))
        return tuple(filter(None, groups))

    @cached_property
    def _sequence_applies(self) -> bool:
        return self.approximant in models.SEQUENCE_MODELS and bool(
            with_lal("checks").sequence_applies(self.approximant, self._trial_options, self._harmonics, self.modes)
        )

    @cached_property
    def _needs_every_bin(self) -> bool:
        return not (models.takes_any_frequencies(self.approximant, dict(self.options)) and self._sequence_applies)

    @cached_property
    def _is_twisted(self) -> bool:
        settings = self.approximant, self.reference_frequency, self.options, self._groups, self._free_names
        return not self._needs_every_bin and _caller(*settings).twister is not None

    @property
    def _traits(self) -> Traits:
        usual = super()._traits
        if self._is_twisted:
            return usual._replace(**models.TWISTED_COSTS)  # type: ignore[arg-type]
        return usual._replace(
            node_cost=models.NODE_COSTS.get(self.approximant, WHOLE_GRID_NODE_COST),
            call_cost=models.CALL_COSTS.get(self.approximant, usual.call_cost),
            needs_every_bin=self._needs_every_bin,
        )

    def _merged(self) -> FrequencySource | None:
        # A subclass may have changed the physics, and twisting takes a call for each mode either way.
        is_cheaper = len(self.multiples) > 1 and not self._is_twisted
        return _Merged(self) if is_cheaper and type(self) is LAL else None

    def _variants(self) -> tuple[FrequencySource, ...]:
        is_plain = type(self) is LAL and not self.options
        if not (is_plain and self.approximant in ("IMRPhenomXP", "IMRPhenomXPHM")):
            return ()
        settings = {"reference_frequency": self.reference_frequency, "modes": self.modes, "free": dict(self.free)}
        return (LAL(self.approximant, options=models.SINGLE_SPIN_ANGLES, **settings),)


@attrs.frozen
class _Merged(FrequencySource):
    """All modes from one call."""

    whole: LAL

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.whole.parameters

    def spectra(self, binary: Binary, frequencies: Floats) -> Spectra:
        return self.whole._spectra(binary, frequencies, (self.whole.modes,), ONE_ROW)


def quadrupole_of(source: FrequencySource, reference_frequency: float) -> FrequencySource:
    """Return a form of a binary's waveform that is cheap, takes any frequencies, and serves a search."""
    tides = any(one.name == "lambda_2" for one in source.parameters)
    name = "IMRPhenomD_NRTidalv2" if tides else "IMRPhenomXAS"
    return Quadrupole(source, LAL(name, reference_frequency=reference_frequency))


def stand_in_for(
    source: FrequencySource, reference_frequency: float, higher_modes: bool, free: Ranges = ()
) -> FrequencySource:
    """Return the cheap model that is nearest to a source, and has no parameter that it lacks.

    It shares those of the source's `free` options that it can take and stay cheap.
    """
    names = [one.name for one in source.parameters]
    approximant = models.nearest_cheap_model(names, higher_modes)
    shared = {name: ends for name, ends in free if _stays_cheap(approximant, {name: ends})}
    cheap = LAL(approximant, reference_frequency=reference_frequency, free=shared)
    lacking = tuple(one.name for one in cheap.parameters if one.name not in names)
    return Without(cheap, lacking) if lacking else cheap


def _stays_cheap(approximant: str, free: dict[str, tuple[float, float]]) -> bool:
    """Tell whether a model honours these options on any frequencies."""
    try:
        return not LAL(approximant, free=free)._needs_every_bin
    except InputError:
        return False
