"""The calls that make LAL's waveforms, in bilby's conventions and without LAL's messages."""

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from chirpband.framework.base.arrays import Binary, Complexes, Floats
from chirpband.framework.base.constants import MPC
from chirpband.framework.physics.frequency_source import Refusal
from chirpband.sources.lal import library, models
from chirpband.sources.lal.arguments import listed
from chirpband.sources.lal.bins import Bins, total_mass
from chirpband.sources.lal.library import lal, sim
from chirpband.sources.lal.models import Modes, Options
from chirpband.sources.lal.precession.twist import AGREEMENT
from chirpband.sources.lal.precession.twister import Nodes, Twister

Polarisations = tuple[Complexes, Complexes]
_BEYOND_ANY_MERGER = 16384.0
"""In Hz."""
_ROUNDING = 1e-9
"""The relative difference below which two frequencies are the same."""
_TRIAL_MASS = 300.0
"""The trial binary's chirp mass in solar masses times the reference frequency in Hz, which is then in its inspiral."""
_TRIAL_FREQUENCIES = np.geomspace(0.8, 40, 8)
"""Multiples of that frequency, from the inspiral to the ringdown."""
_TRIAL_OPTION = 0.01
"""The value of any free option: small, and not its default."""


class Caller:
    """One model, with its settings for each group of modes. It holds LAL's objects, and cannot be pickled.

    `free` names the options whose values come with each binary.
    """

    def __init__(
        self,
        name: str,
        reference: float,
        options: Options,
        groups: tuple[Modes | None, ...],
        free: tuple[str, ...] = (),
    ) -> None:
        self._name = name
        self._number = library.approximants()[name]
        self._reference = reference
        self._options = options
        self._groups = groups
        self._free = {option: library.inserter(option) for option in free}
        self._dictionaries = [library.dictionary(name, options, modes) for modes in groups]
        self._in_frequency = bool(sim.SimInspiralImplementedFDApproximants(self._number))
        self._is_defined_at_start = library.is_defined_at_start(name)
        self._must_reach_merger = bool(models.TIMED_BY_LAST_FREQUENCY.search(name))
        self._overruns = "Pv2_NRTidal" in name  # LAL corrupts its memory if it is asked for frequencies past the end.
        # The start does not follow the chosen modes, since some models count their phase from it.
        self._highest_m = models.highest_m(name, dict(options))
        self._highest_frequency = models.highest_frequency(name, dict(options))
        self._last_vector: tuple[bytes, Any, slice] = (b"", None, slice(0))
        self._last_nodes: tuple[bytes, Any] = (b"", None)

    def at_any(self, binary: Binary, frequencies: Floats) -> Polarisations:
        """Return h+ and hx, each of shape (groups, n)."""
        return self._guarded(self._at_any, binary, frequencies)

    def on_bins(self, binary: Binary, bins: Bins) -> Polarisations:
        """Return h+ and hx of the first group, each of shape (1, n), from the call that bilby makes."""
        plus, cross = self._guarded(self._on_bins, binary, bins)
        if not np.isfinite(plus.sum()):
            raise self._refusal(binary, "its waveform is not finite, perhaps for want of an option")
        return plus, cross

    def _guarded(self, call: Callable[[Binary, Any], Polarisations], binary: Binary, where: Any) -> Polarisations:
        level = lal.GetDebugLevel()
        lal.ClobberDebugLevel(0)
        try:
            return call(binary, where)
        except RuntimeError:
            raise self._refusal(binary, library.cause_of_failure(call, binary, where)) from None
        finally:
            lal.ClobberDebugLevel(level)

    def _refusal(self, binary: Binary, cause: str) -> Refusal:
        return Refusal(f"LAL's {self._name} refuses {listed(binary)}: {cause}")

    def _at_any(self, binary: Binary, frequencies: Floats) -> Polarisations:
        rows = None if self.twister is None else self._twisted(self.twister, binary, frequencies)
        return self._on_sequence(binary, frequencies) if rows is None else (rows[0], rows[1])

    @cached_property
    def twister(self) -> Twister | None:
        """The quicker way, if it gives every row of a trial binary as LAL does with these settings."""
        if not Twister.serves(self._name, self._options, self._groups):
            return None
        twister = Twister(self._reference, self._options, self._groups)
        binary = models.TRIAL_BINARY | {"chirp_mass": _TRIAL_MASS / self._reference}
        binary |= dict.fromkeys(self._free, _TRIAL_OPTION)
        frequencies = self._reference * _TRIAL_FREQUENCIES
        with library.debug_level(0), contextlib.suppress(RuntimeError):
            rows = self._twisted(twister, binary, frequencies)
            if rows is not None and np.allclose(rows, self._on_sequence(binary, frequencies), rtol=AGREEMENT, atol=0):
                return twister
        return None

    def _twisted(self, twister: Twister, binary: Binary, frequencies: Floats) -> Complexes | None:
        key = frequencies.tobytes()
        if self._last_nodes[0] != key:
            self._last_nodes = key, Nodes.of(frequencies)
        self._insert_free(binary, twister.dictionaries)
        inclination, bodies = library.bodies_of(binary, self._reference)
        distance = MPC * binary["luminosity_distance"]
        try:
            return twister(bodies, distance, inclination, binary["phase"], self._last_nodes[1])
        except RuntimeError:  # LAL's own call then makes the waveform, or gives the reason.
            return None

    def _on_sequence(self, binary: Binary, frequencies: Floats) -> Polarisations:
        inclination, bodies = library.bodies_of(binary, self._reference)
        rows = np.zeros((2, len(self._groups), len(frequencies)), complex)
        if self._overruns:
            frequencies = frequencies[: max(np.searchsorted(frequencies, models.PHENOM_CUTOFF / total_mass(binary)), 1)]
        vector, own = self._vector(frequencies)
        distance = MPC * binary["luminosity_distance"]
        for row, settings in enumerate(self._settings(binary)):
            plus, cross = sim.SimInspiralChooseFDWaveformSequence(
                binary["phase"], *bodies, self._reference, distance, inclination, settings, self._number, vector
            )
            rows[0, row, : len(frequencies)] = plus.data.data[own]
            rows[1, row, : len(frequencies)] = cross.data.data[own]
        return rows[0], rows[1]

    def _on_bins(self, binary: Binary, bins: Bins) -> Polarisations:
        start = self._start_frequency(binary, bins)
        reference = start if self._is_defined_at_start else self._reference
        inclination, bodies = library.bodies_of(binary, reference)
        distance = MPC * binary["luminosity_distance"]
        system = (*bodies, distance, inclination, binary["phase"], 0.0, binary.get("eccentricity", 0.0), 0.0)
        model = (reference, self._settings(binary)[0], self._number)
        if self._in_frequency:
            top = models.PHENOM_CUTOFF / total_mass(binary) if self._must_reach_merger else bins.stop * bins.step
            plus, cross = sim.SimInspiralChooseFDWaveform(*system, bins.step, start, top, *model)
            return bins.cut(plus.data.data), bins.cut(cross.data.data)
        rate = bins.sample_rate(self._highest_frequency / total_mass(binary))
        plus, cross = sim.SimInspiralTD(*system, 1 / rate, start, *model)
        epoch = float(plus.epoch)
        return bins.transform(plus.data.data, rate, epoch), bins.transform(cross.data.data, rate, epoch)

    def _start_frequency(self, binary: Binary, bins: Bins) -> float:
        """Return the (2, 2) mode's frequency at which LAL is to start."""
        if models.FIXED_LENGTH.match(self._name):
            return 0.0
        needed = bins.low if self._in_frequency else bins.start_frequency(binary, self._highest_m)
        if not self._is_defined_at_start:
            return min(needed, self._reference)
        self._warn_about_start(bins.low)
        return min(bins.low, self._reference)

    def _warn_about_start(self, low: float) -> None:
        """Say what is lost because the model cannot start below the frequency at which it is defined."""
        highest_m = max(m for _, m in self._groups[0]) if self._groups[0] else self._highest_m
        needed = 2 * low / highest_m
        advice = f"set reference_frequency to {needed:g} Hz or less"
        if self._name == "EccentricTD":
            library.warn("EccentricTD takes its eccentricity where LAL's taper begins, below reference_frequency")
        elif self._reference > low * (1 + _ROUNDING):
            library.warn(
                f"{self._name} takes its spins or eccentricity where it starts, here {low:g} Hz, and not at "
                f"{self._reference:g} Hz: {advice}"
            )
        elif self._reference > needed * (1 + _ROUNDING):
            library.warn(
                f"{self._name} starts at reference_frequency, so it lacks higher modes below "
                f"{self._reference * highest_m / 2:g} Hz: {advice}"
            )

    def _settings(self, binary: Binary) -> list[Any]:
        """Return LAL's dictionary for each group, with this binary's tides and free options."""
        dictionaries = self._dictionaries
        if "lambda_1" in binary or "lambda_2" in binary:
            # It is made afresh, because LAL keeps the quadrupole moments of the last binary in it.
            dictionaries = [library.dictionary(self._name, self._options, self._groups[0])]
            sim.SimInspiralWaveformParamsInsertTidalLambda1(dictionaries[0], binary.get("lambda_1", 0.0))
            sim.SimInspiralWaveformParamsInsertTidalLambda2(dictionaries[0], binary.get("lambda_2", 0.0))
        self._insert_free(binary, dictionaries)
        return dictionaries

    def _insert_free(self, binary: Binary, dictionaries: list[Any]) -> None:
        for option, insert in self._free.items():
            for settings in dictionaries:
                insert(settings, binary[option])

    def _vector(self, frequencies: Floats) -> tuple[Any, slice]:
        """Return the frequencies as LAL's vector, and where they are in it. The last one is kept."""
        key = frequencies.tobytes()
        if self._last_vector[0] != key:
            # Precession that LAL integrates must cover the reference frequency and the merger.
            integrates = not models.takes_any_frequencies(self._name, dict(self._options))
            below = [self._reference] if integrates and self._reference < frequencies[0] else []
            above = [max(_BEYOND_ANY_MERGER, 2 * frequencies[-1])] if integrates or self._must_reach_merger else []
            vector = library.vector(np.concatenate([below, frequencies, above]))
            self._last_vector = key, vector, slice(len(below), len(below) + len(frequencies))
        return self._last_vector[1:]
