"""Forecast, plan, sample and plot. ``python examples/compose.py`` writes three files in the current folder."""

import chirpband as cb
from chirpband.detectors import LISA
from chirpband.sources import PostNewtonian

source, detectors = PostNewtonian(), [LISA()]
binary = dict(
    mass_1=3e6,
    mass_2=1e6,
    luminosity_distance=25_000.0,
    inclination=1.05,
    phase=1.0,
    psi=0.4,
    ecliptic_longitude=2.0,
    ecliptic_latitude=0.3,
    coalescence_time=0.45 * cb.YEAR,
)

# A forecast needs no strain.
observation = cb.Observation(detectors, duration=0.5 * cb.YEAR)
snr = cb.plan(cb.SNR(observation), source, near=binary)(binary)
forecast = cb.plan(cb.Fisher(observation), source, near=binary)(binary)
print(f"SNR {snr:.1f}", forecast, sep="\n")

# `infer` plans the log-likelihood, samples it, and checks some of the samples against the full integral.
data = cb.simulate(source, binary, detectors, duration=observation.duration, seed=1)
result = cb.infer(data, source, near=binary, seed=1)
print(result.plan, result, sep="\n")

result.save("result.h5", overwrite=True)
cb.plot_plan(result.plan, "plan.png", overwrite=True)
cb.plot_corner(result, "corner.png", overwrite=True)
