"""A new sampler: Crank-Nicolson steps. Run it with ``python examples/new_sampler.py``."""

import numpy as np

import chirpband as cb
from chirpband.detectors import ELISA
from chirpband.framework import Sampler
from chirpband.sources import PostNewtonian


class CrankNicolson(Sampler):
    """Shrink each walker towards the centre and add noise. A Gaussian posterior accepts every such step."""

    def step(self, rng, state, target):
        centre, size = state.tuning["centre"], state.tuning["size"]
        old = np.linalg.solve(state.spread, target.offsets(state.points, centre).T).T
        new = np.sqrt(1 - size**2) * old + size * rng.standard_normal(old.shape)
        offsets = new @ state.spread.T
        # The proposal favours the centre, and the Hastings term takes that back.
        log_hastings = ((new**2).sum(axis=1) - (old**2).sum(axis=1)) / 2
        # A step past the far side of a periodic coordinate could not be retraced.
        too_far = (target.periodic & (np.abs(offsets) > target.periods / 2)).any(axis=1)
        return state.metropolis(rng, target, centre + offsets, np.where(too_far, -np.inf, log_hastings))

    def tune(self, rng, state, target):
        size = state.tuning.get("size", 0.5) * np.exp(0.1 * (state.accepted.mean() - 0.3))
        best = state.points[np.argmax(state.log_prior + state.log_likelihood)]
        return state._replace(tuning={"centre": best, "size": np.minimum(size, 1.0)})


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
    sampler = CrankNicolson(steps=2_000_000, effective_samples=1000, redraws=0.5)
    result = cb.infer(data, source, near=BINARY, sampler=sampler, seed=1)
    print(result)
