"""The detectors' suite catches one fault in delayed copies or in a channel's PSD, and names the promise."""

import numpy as np
import pytest

from chirpband.detectors import LISATDI, tdi_links
from chirpband.framework import Copies, Sky
from chirpband.testing import BrokenPromise, DetectorContract


def breach(detector, test, message):
    with pytest.raises(BrokenPromise, match=message):
        getattr(type("Suite", (DetectorContract,), dict(detector=detector, examples=6))(), test)()


def altered(change):
    """LISATDI, with `change(own, times, sky)` for its copies, where `own` is the right method."""

    class Faulty(LISATDI):
        def delayed_copies(self, times, sky):
            return Copies(*change(super().delayed_copies, times, sky))

    return Faulty()


def sorted_by_delay(own, times, sky):
    delays, weights = own(times, sky)
    order = np.argsort(delays, axis=0)
    return np.take_along_axis(delays, order, 0), np.take_along_axis(weights, order[None, None], 2)


def daily_weights(own, times, sky):
    return own(times, sky).delays, own(times // 86400 * 86400, sky).weights


def bent_delays(own, times, sky):
    delays, weights = own(times, sky)
    return delays + 30 * (np.sin(2 * sky.longitude) * np.cos(sky.latitude)) ** 2, weights


def without_psi(own, times, sky):
    return own(times, Sky(sky.longitude, sky.latitude, 0.0))


def cross_reversed(own, times, sky):
    delays, (plus, cross) = own(times, sky)
    return delays, np.array([plus, -cross])


def at_the_first_time(own, times, sky):
    return own(np.full_like(times, times[0]), sky)


def squeezed(own, times, sky):
    return map(np.squeeze, own(times, sky))


SLOW, ORDER = "test_delayed_copies_are_those_of_a_slow_instrument", "test_results_do_not_depend_on_order_or_spacing"
FAULTS = {
    sorted_by_delay: (SLOW, r"\(delays\) must be finite, and change smoothly"),
    daily_weights: (SLOW, r"\(weights\) must be finite, and change smoothly"),
    bent_delays: (SLOW, "a lag plus a station's offset"),
    without_psi: (SLOW, "turn with psi"),
    cross_reversed: (SLOW, "turn with psi"),
    at_the_first_time: (ORDER, "delayed_copies must not depend on the order"),
    squeezed: ("test_arrays_have_the_declared_shapes", r"delayed_copies \(delays\) must return an array of shape"),
}


@pytest.mark.parametrize("change", FAULTS, ids=lambda change: change.__name__)
def test_faulty_copies(change):
    breach(altered(change), *FAULTS[change])


def test_links_that_change():
    class Breathing(LISATDI):
        def light_paths(self, times):
            return super().light_paths(times)._replace(links=tdi_links(8.3 + 0.05 * np.sin(2e-7 * times[0])))

    breach(Breathing(), SLOW, "Breathing.light_paths must give the same links at all times")


@pytest.mark.parametrize(
    ("change", "test", "message"),
    [
        (lambda psd, f: psd * (f > 1e-4), "test_psd_is_positive_across_the_band", "the psd must be positive"),
        (lambda psd, f: psd[:1], "test_arrays_have_the_declared_shapes", "psd_of_channel must return an array"),
        (lambda psd, f: np.maximum.accumulate(psd), ORDER, "psd_of_channel must not depend on the order"),
    ],
    ids=["zero", "shape", "order"],
)
def test_faulty_psd_of_the_last_channel(change, test, message):
    class Faulty(LISATDI):
        def psd_of_channel(self, frequencies, channel):
            psd = super().psd_of_channel(frequencies, channel)
            return change(psd, frequencies) if channel == 2 else psd

    breach(Faulty(channels="AET"), test, message)
