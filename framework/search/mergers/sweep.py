"""Find every merger in one detector's long record."""

import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import ChirpbandWarning
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.source import time_scale
from chirpband.framework.search.mergers.fit import DISTINCT, LOUD, SHAPING, STAGES, Fit, Fitted
from chirpband.framework.search.mergers.orientations import orientations
from chirpband.framework.search.mergers.scan import LENGTH, Candidate, Scan

THRESHOLD = 8.0
"""The SNR of a template from which a trigger is followed up. A year of Gaussian noise reaches about 6.5."""
WIDEST = 32.0
"""The ratio of chirp masses in one bank, whose blocks are as long as its heaviest and as fine as its lightest need."""
MOST_FITS = 200
LEFTOVER = 0.03
"""The share of its SNR that a fit may leave behind, near its merger."""
UNEXPLAINED = 0.2
"""A fit that leaves this share of the power that it takes out is not of a merger."""

RIVALRY = 50.0
"""The squared SNR that free amplitudes can take from the noise, and so lend to a wrong mass."""
DOUBT = 5.0
"""Nats within which a rival mass gets a warning."""


class Found(NamedTuple):
    """A merger, and the strain that was taken out of the data for it."""

    point: Floats
    """Its masses and spins are fitted, and its last entry is the time of arrival."""
    snr: float
    samples: slice
    strain: Floats


def sweep(model: Model, around: Floats, chirp_mass: tuple[float, float], low: Floats, high: Floats) -> list[Found]:
    """Return the mergers, loudest first.

    A loud merger's inspiral triggers other templates for days. So the loudest trigger is fitted and taken out, and
    the data around it are filtered again, until nothing above `THRESHOLD` is left.

    Parameters
    ----------
    model : Model
        A time-domain source, and the `Data` of one detector whose channels have one rate.
    around : ndarray, shape (parameters,)
        Supplies what is not searched. Every harmonic should sound at its inclination.
    chirp_mass : (float, float)
        The templates' range.
    low, high : ndarray, shape (parameters,)
        The bounds of the fits.
    """
    data = model.observation
    assert isinstance(data, Data)
    edges = np.geomspace(*chirp_mass, 1 + math.ceil(math.log(chirp_mass[1] / chirp_mass[0], WIDEST))).tolist()
    scans, strain = [Scan(model, data, around, ends) for ends in itertools.pairwise(edges)], np.array(data.strain)
    blocks = [(scan, block) for scan in scans for block in scan.blocks]
    found, strays, vetoes = list[Found](), list[Candidate](), list[tuple[float, float, float]]()
    best = [scan.loudest(block, strain, vetoes) for scan, block in blocks]
    while (top := max(best, key=lambda one: one.snr)).snr >= THRESHOLD and len(vetoes) < MOST_FITS:
        time, reach = top.point[MERGER], LENGTH * time_scale(model.source, model.binary(top.point))
        if (fitted := _follow(model, data, strain, top, low, high)) is None:
            strays.append(top)
            vetoes.append((time - 2 * reach, time + 2 * reach, np.inf))
            first, last = vetoes[-1][:2]
        else:
            found.append(_take_out(fitted, strain))
            vetoes.append((time - 2 * reach, time + reach / 2, max(LEFTOVER * fitted.snr, 1.5 * THRESHOLD)))
            first, last = fitted.stretch.start, fitted.stretch.start + fitted.stretch.duration
        for index, (scan, block) in enumerate(blocks):
            if block.start < last and first < block.start + block.duration:
                best[index] = scan.loudest(block, strain, vetoes)
    _warn(data, strays, top)
    _refit(model, data, strain, found, low, high)
    return sorted(found, key=lambda one: -one.snr)


def _follow(model: Model, data: Data, strain: Floats, trigger: Candidate, low: Floats, high: Floats) -> Fitted | None:
    """Fit ever more of the inspiral. Return None if the trigger turns out not to be a merger."""
    point = np.append(np.clip(trigger.point, low, high)[:MERGER], trigger.point[MERGER])
    fitted, *others = Fit.before(model, data, strain, point, 0, 0).anywhere(low, high)
    if fitted.excess > UNEXPLAINED * fitted.snr**2:
        return None
    if rivals := [one.point for one in others if one.snr**2 > fitted.snr**2 - RIVALRY]:
        point = _most_coherent(model, data, strain, [fitted.point, *rivals], low, high)
        return Fit.before(model, data, strain, point, -1, 2 * (fitted.snr > LOUD)).at(point)
    for stage in range(1, len(STAGES)):
        fitted = Fit.before(model, data, strain, fitted.point, stage, 2 * (fitted.snr > LOUD)).best(low, high, stage)
    return fitted


def _most_coherent(model: Model, data: Data, strain: Floats, rivals: list[Floats], low: Floats, high: Floats) -> Floats:
    """Return the masses, spins and time that fit best once the harmonics' amplitudes follow from one orientation."""
    peaks = sorted(
        (orientations(model, one, low, high, 1.0, strain) for one in rivals), key=lambda one: -one.heights[0]
    )
    best, masses = peaks[0].points[0], [one.points[0, model.having("chirp mass")][0] for one in peaks]
    time = best[MERGER] + data.detectors[0].delay(data.start + best[MERGER:], model.sky(best))[0]
    for peak, mass in zip(peaks, masses, strict=True):
        if abs(np.log(mass / masses[0])) > DISTINCT and peak.heights[0] > peaks[0].heights[0] - DOUBT:
            message = (
                f"the merger at time {data.start + time:.0f} fits chirp masses of {masses[0]:.2g} and {mass:.2g} "
                "about equally well, and its posterior may miss one of them"
            )
            warnings.warn(message, ChirpbandWarning, stacklevel=5)
            break
    return np.append(np.where(model.having(*SHAPING), best, rivals[0])[:MERGER], time)


def _refit(model: Model, data: Data, strain: Floats, found: list[Found], low: Floats, high: Floats) -> None:
    """Fit again, in place, each loud merger whose stretch still held fainter ones."""
    for index, one in enumerate(found):
        later = [other.samples for other in found[index + 1 :]]
        if one.snr > LOUD and any(one.samples.start < two.stop and two.start < one.samples.stop for two in later):
            strain[:, one.samples] += one.strain
            fit = Fit.before(model, data, strain, one.point, -1, 2)
            found[index] = _take_out(fit.best(low, high, -1), strain)


def _take_out(fitted: Fitted, strain: Floats) -> Found:
    theirs, own = fitted.stretch.inside
    signal = fitted.stretch.series(fitted.spectra)[:, own]
    strain[:, theirs] -= signal
    return Found(fitted.point, fitted.snr, theirs, signal)


def _warn(data: Data, strays: list[Candidate], left: Candidate) -> None:
    if strays:
        message = (
            f"{len(strays)} loud stretches do not fit a merger, the loudest with SNR {strays[0].snr:.0f} at time "
            f"{data.start + strays[0].point[MERGER]:.0f}: a glitch, or a binary outside the range of chirp mass or "
            "that merges in a gap or after the data end"
        )
        warnings.warn(message, ChirpbandWarning, stacklevel=4)
    if left.snr >= THRESHOLD:
        message = f"the search stopped after {MOST_FITS} triggers, and misses mergers below SNR {left.snr:.0f}"
        warnings.warn(message, ChirpbandWarning, stacklevel=4)
