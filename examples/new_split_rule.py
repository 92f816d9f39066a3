"""A new way to cut a signal into bands. Run it with ``python examples/new_split_rule.py``."""

import numpy as np

import chirpband as cb
from chirpband.detectors import ELISA
from chirpband.integrators import Composite, Demodulated, Direct, SplitRule, Window
from chirpband.sources import PostNewtonian


class Countdown(SplitRule):
    """Panels that shrink in proportion to the time left, then every cycle of the last few orbits."""

    def candidates(self, track):
        first_end = track.end - track.lead
        stop = min(track.duration, track.end + track.lag + 2 / track.frequency(track.end))
        for fineness in (1, 2, 4, 8):  # The planner takes the first list that is accurate enough.
            overlap = track.orbits_before(first_end, 8 * fineness), track.orbits_before(first_end, 4 * fineness)
            if overlap[0] <= 0:  # The signal is too short to be split.
                yield [Direct.resolving(track, Window(0, 0, stop, stop), oversampling=1.5, slack=1.2)]
                continue
            early, late = Window.partition(0.0, [overlap], stop)
            edges = track.end - np.geomspace(track.end, track.end - early.stop, 8 * fineness + 1)
            yield [Demodulated(early, edges), Direct.resolving(track, late, oversampling=1.5, slack=1.2)]


BINARY = dict(
    chirp_mass=7.3e5,
    mass_ratio=1 / 3,
    luminosity_distance=6700.0,
    inclination=1.05,
    phase=1.0,
    psi=0.4,
    ecliptic_longitude=2.0,
    ecliptic_latitude=0.3,
    coalescence_time=0.9 * cb.YEAR,
)

if __name__ == "__main__":
    source = PostNewtonian()
    data = cb.simulate(source, BINARY, [ELISA()], duration=cb.YEAR, seed=1)
    log_l = cb.plan(cb.LogLikelihood(data), source, near=BINARY, integrator=Composite(Countdown()))
    print(log_l)
