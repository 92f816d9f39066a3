"""A response that depends on frequency: LISA with finite arms. Run it with ``python examples/finite_arms.py``."""

import numpy as np

import chirpband as cb
from chirpband.framework import AU, ECLIPTIC, YEAR, C, Detector, michelson
from chirpband.sources import PostNewtonian

ARM = 2.5e9  # metres


class FiniteArms(Detector):
    """One Michelson of a rigid triangle, in which the wave changes while the light makes its round trip."""

    frame = ECLIPTIC
    period = YEAR
    f_low, f_high = 1e-5, 1.0

    def psd(self, f):
        # Metrology and acceleration noise. The loss of signal at high frequency belongs to `response`.
        acceleration = 9e-30 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4) / (2 * np.pi * f) ** 4
        return (2.25e-22 * (1 + (2e-3 / f) ** 4) + 4 * acceleration) / ARM**2

    def position(self, times):
        angle = 2 * np.pi * times / YEAR
        return AU * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])

    def arms(self, times):
        """Unit vectors, shape (2, n, 3), in a plane that leans 60 degrees from the ecliptic and rolls once a year."""
        outward = self.position(times) / AU
        along, across = outward[:, [1, 0, 2]] * [-1, 1, 0], outward / 2 + [0, 0, np.sqrt(3) / 2]
        roll = (np.array([[0], [np.pi / 3]]) - 2 * np.pi * times / YEAR)[..., np.newaxis]
        return np.cos(roll) * across + np.sin(roll) * along

    def tensor(self, times):
        return michelson(*self.arms(times))[np.newaxis]

    def response(self, times, sky, frequencies):
        arms = self.arms(times)
        x, cos = frequencies * ARM / C, -(arms @ sky.direction)[:, np.newaxis]
        out = np.sinc(x * (1 - cos)) * np.exp(-1j * np.pi * x * (3 + cos))
        back = np.sinc(x * (1 + cos)) * np.exp(-1j * np.pi * x * (1 + cos))
        stretch = np.einsum("ani,pij,anj->pan", arms, sky.polarisations, arms)
        each = stretch[:, :, np.newaxis] * (out + back) / 4  # (polarisation, arm, harmonic, time)
        return each[:, :1] - each[:, 1:]


# A light binary. Its top harmonic reaches 50 mHz, where a wavelength is little more than two arms.
BINARY = dict(
    mass_1=1.5e5,
    mass_2=0.5e5,
    luminosity_distance=20_000.0,
    inclination=1.05,
    phase=1.0,
    psi=0.4,
    ecliptic_longitude=2.0,
    ecliptic_latitude=0.3,
    coalescence_time=0.09 * YEAR,
)

if __name__ == "__main__":
    source = PostNewtonian()
    data = cb.simulate(source, BINARY, [FiniteArms()], start=0.08 * YEAR, duration=0.012 * YEAR, seed=1)
    log_l = cb.plan(cb.LogLikelihood(data), source, near=BINARY)
    print(log_l)
    print(f"log-likelihood of the injection: {log_l(BINARY):.2f}")
