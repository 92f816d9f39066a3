"""The promises of a detector."""

import math
from typing import Any, ClassVar

import numpy as np
from hypothesis import strategies as st

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import checked_shape
from chirpband.framework.physics.detector import Detector, check_detector, psd_at
from chirpband.testing.agreement import located
from chirpband.testing.projection import check_coordinates, check_strain
from chirpband.testing.promises import close, for_all, pickled, require, subject
from chirpband.testing.signal_contract import SignalContract
from chirpband.testing.strategies import Signal, band, epoch


class DetectorContract(SignalContract):
    """Tests of a `Detector`. Subclass it under a name that starts with Test, and set `detector`."""

    detector: ClassVar[Detector]

    def test_arrays_have_the_declared_shapes(self) -> None:
        for_all(st.integers(1, 9), self._check_shapes, 9)

    def test_psd_is_positive_across_the_band(self) -> None:
        for_all(st.sampled_from([2, 100, 100_000]), lambda count: psd_at(self._subject, band(self._subject, count)), 3)

    def test_results_do_not_depend_on_order_or_spacing(self) -> None:
        for_all(st.lists(st.integers(0, 63), min_size=1, max_size=8), self._check_selection, self.examples)

    def test_tensor_is_real_and_symmetric(self) -> None:
        self._for_all(self._check_tensor)

    def test_motion_is_slow_and_smooth(self) -> None:
        self._for_all(self._check_motion)

    def test_simulated_strain_follows_the_public_methods(self) -> None:
        self._for_all(check_strain)

    def test_coordinates_and_symmetries_can_be_undone(self) -> None:
        self._for_all(lambda signal: check_coordinates(self._subject, signal), max(1, self.examples // 4))

    def test_survives_pickling(self) -> None:
        detector = self._subject
        kept = close(pickled(detector).psd(band(detector, 64)), detector.psd(band(detector, 64)), 0.0)
        require(kept, detector, "psd must be the same after pickling")

    @property
    def _subject(self) -> Detector:
        return subject(self, "detector", Detector)

    def _signals(self) -> st.SearchStrategy[Signal]:
        subject(self, "detector", Detector)
        return super()._signals()

    def _times(self, count: int) -> Floats:
        return epoch(self._subject) + np.linspace(0, min(self._subject.period, 1e8), count)

    def _check_shapes(self, count: int) -> None:
        detector = self._subject
        channels, times = check_detector(detector, epoch(detector)), self._times(count)
        checked_shape(detector, "psd", detector.psd(band(detector, count)), (count,))
        checked_shape(detector, "position", detector.position(times), (count, 3))
        checked_shape(detector, "tensor", detector.tensor(times), (channels, count, 3, 3))

    def _check_selection(self, picks: list[int]) -> None:
        detector = self._subject
        check_detector(detector, epoch(detector))
        methods: dict[str, Any] = {"psd": (band(detector, 64), 0), "position": (self._times(64), 0)}
        for name, (grid, axis) in (methods | {"tensor": (self._times(64), 1)}).items():
            method, given = getattr(detector, name), grid[picks]
            expected, found = np.take(method(grid.copy()), picks, axis), method(given)
            require(given == grid[picks], detector, f"{name} must not change its argument")
            same = np.allclose(found, expected, rtol=1e-9, atol=0) if name == "psd" else close(found, expected, 1e-9)
            require(same, detector, f"{name} must not depend on the order or spacing of its argument", f"at {given}")

    def _check_tensor(self, signal: Signal) -> None:
        tensor = self._subject.tensor(signal.observation.start + np.linspace(0, signal.observation.duration, 5))
        require(np.isrealobj(tensor), self._subject, "tensor must be real; a complex response belongs in response")
        require(close(tensor, tensor.swapaxes(2, 3), 1e-9), self._subject, "tensor must be finite and symmetric")

    def _check_motion(self, signal: Signal) -> None:
        """Grids follow the geometry with cubics, each over at most 1/256 of the period."""
        detector, seen = self._subject, signal.observation
        reach = detector.period if math.isfinite(detector.period) else seen.duration
        times = seen.start + np.linspace(0, reach, 1025)
        promise = "must be finite, and change smoothly over the declared period"
        for name, values in (("position", detector.position(times)), ("tensor", detector.tensor(times).swapaxes(0, 1))):
            bend = np.abs(np.diff(values, 4 if math.isfinite(detector.period) else 1, axis=0))
            where = f"it does not near {times[np.argmax(bend.reshape(len(bend), -1).max(axis=1))]:.12g} s"
            require(bend <= 1e-5 * np.abs(values).max(), detector, f"{name} {promise}", where)
        model, point = located(signal)
        delay, geometric = (kind.delay(detector, times, model.sky(point)) for kind in (type(detector), Detector))
        require(close(delay, geometric, 1e-9), detector, "delay must follow from position, which is what plans use")
