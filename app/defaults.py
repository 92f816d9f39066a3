"""The parts that the top-level functions use unless told otherwise."""

from chirpband.framework.planning.planner import Planner
from chirpband.integrators import Composite, Heterodyne, Ladder, Standard
from chirpband.samplers import HessianMCMC

PLANNER = Planner(
    integrator=Composite(Heterodyne()),
    referee=Standard(),
    pilot=HessianMCMC(steps=20_000, walkers=48),
    fallback=Composite(Ladder()),
    scout=Composite(Heterodyne(orbits=8, growth=1.8, oversampling=1.1, margin=5)),
)

plan = PLANNER.plan
