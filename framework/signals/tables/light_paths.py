"""A table as interferometers see it on a rule's nodes: the settings of `light_kernel`."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.constants import C
from chirpband.framework.physics.data import Observation
from chirpband.framework.physics.detector import Detector
from chirpband.framework.physics.kernel import Kernel
from chirpband.framework.physics.response.interferometer import Interferometer, Wiring, wiring_of
from chirpband.framework.signals.tables.kernel import harmonics_in, pack
from chirpband.framework.signals.tables.light_kernel import FINER, TAPS, through_light_paths
from chirpband.framework.signals.tables.source import Table

_NEGLIGIBLE, _MOST_POWERS = 1e-6, 48


class Stretch(NamedTuple):
    """One band's nodes in one channel."""

    channel: int
    times: Floats
    """Seconds from the start of the data."""
    f_max: float | None
    """The highest frequency in a demodulated band; None for a direct one, whose nodes are evenly spaced."""


def kernel_along_paths(table: Table, observation: Observation, stretches: Sequence[Stretch]) -> Kernel | None:
    """Return a kernel for exactly these nodes, if every detector's response follows from its light paths."""
    if not all(map(_follows_paths, observation.detectors)) or min(len(one.times) for one in stretches) < 2:
        return None
    alike: dict[tuple[int, bytes], list[int]] = {}
    for index, one in enumerate(stretches):
        alike.setdefault((id(observation.channels[one.channel].detector), one.times.tobytes()), []).append(index)
    firsts, parts = np.cumsum([0, *(len(one.times) for one in stretches)]), []
    for members in alike.values():
        channels, stretch = [observation.channels[stretches[one].channel] for one in members], stretches[members[0]]
        assert isinstance(detector := channels[0].detector, Interferometer)
        wiring = wiring_of(detector)
        wiring = wiring._replace(weights=wiring.weights[:, [channel.number for channel in channels]])
        if (numbers := _packed(detector, wiring, observation.start, stretch, firsts[members])) is None:
            return None
        parts.append(numbers)
    return Kernel(through_light_paths, pack(table.numbers, *parts), harmonics_in(table.numbers))


def _follows_paths(detector: Detector) -> bool:
    return getattr(type(detector), "delayed_copies", None) is Interferometer.delayed_copies


def _packed(detector: Interferometer, wiring: Wiring, start: float, stretch: Stretch, firsts: Floats) -> Floats | None:
    times = stretch.times
    knots, shares = (times, np.empty(0)) if stretch.f_max else _knots(times, detector.period)
    places, arms = _geometry(detector, wiring, start + knots)
    lags = wiring.lags[wiring.copies[:, 1]]
    middle = lags.max() / 2
    reach = middle + np.linalg.norm(places, axis=1).max()
    if stretch.f_max:
        if (terms := _powers(2 * math.pi * stretch.f_max * reach)) is None:
            return None
        step, fine, velocities = 0.0, np.empty(0), np.empty(0)
    else:
        step = (times[-1] - times[0]) / (len(times) - 1) / FINER
        terms = TAPS + 2 * math.ceil(max(1.001 * reach / step - 0.5, 0.0))
        # The middle lag falls between two samples, so that copies which nearly cancel share one polynomial.
        seen = times[0] - middle + step * (np.arange(FINER * len(times) + terms) - (terms - 1) / 2)
        fine = np.vstack([detector.position(start + seen).T / C, seen])
        velocities = (detector.position(start + knots + 1) - detector.position(start + knots - 1)).T / (2 * C)
    sizes = [len(times), len(knots), terms, middle, reach, step]
    return pack(sizes, firsts, lags, places, arms, _mixing(wiring), fine, velocities, shares)


def _geometry(detector: Interferometer, wiring: Wiring, times: Floats) -> tuple[Floats, Floats]:
    """Return each copy's place in light-seconds from the position, (copies, 3, n), and each link's unit vector."""
    earlier, shape = (times - wiring.lags[:, np.newaxis]).ravel(), (len(wiring.lags), len(times), 3)
    stations, centre = detector.light_paths(earlier).stations.reshape(-1, *shape), detector.position(earlier)
    (station, lag), (left, reached) = wiring.copies.T, wiring.ends.T
    places = ((centre.reshape(shape) - centre[: len(times)])[lag] + stations[station, lag]) / C
    arms = stations[station[reached], lag[reached]] - stations[station[left], lag[reached]]
    return places.swapaxes(1, 2), (arms / np.linalg.norm(arms, axis=2, keepdims=True)).swapaxes(1, 2)


def _mixing(wiring: Wiring) -> Floats:
    """Return rows of a copy, a channel, four links and their factors in that copy's weight."""
    signs, rows = np.subtract(*np.eye(len(wiring.copies))[wiring.ends.T]), []
    for copy, channel in itertools.product(range(len(wiring.copies)), range(wiring.weights.shape[1])):
        factors = signs[:, copy] * wiring.weights[:, channel]
        used = np.flatnonzero(factors)
        for links in (used[first : first + 4] for first in range(0, len(used), 4)):
            rows.append([copy, channel, *np.resize(links, 4), *np.pad(factors[links], (0, 4 - len(links)))])
    return np.array(rows)


def _knots(times: Floats, period: float) -> tuple[Floats, Floats]:
    """Return the few times at which a direct band's geometry is exact, and their shares, (knots, n), at each node."""
    turn = 2 * math.pi * np.ptp(times) / period  # The patterns hold up to four times the motion's frequency.
    count = next(n for n in itertools.count(1) if 2 * turn**n < _NEGLIGIBLE * math.factorial(n) or n == len(times))
    places, nodes = chebyshev.chebpts1(count), np.linspace(-1, 1, len(times))
    shares = chebyshev.chebvander(nodes, count - 1) @ np.linalg.inv(chebyshev.chebvander(places, count - 1))
    return times[0] + np.ptp(times) * (1 + places) / 2, shares.T


def _powers(radians: float) -> int | None:
    """Return how many powers of the delay hold a wave that turns by so much, even where the first three cancel."""
    least = _NEGLIGIBLE * min(1.0, radians**2)
    return next((n for n in range(5, _MOST_POWERS) if radians**n < least * math.factorial(n)), None)
