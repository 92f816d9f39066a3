import numpy as np
import pytest

from chirpband.framework.base.certificate import Certificate
from chirpband.framework.physics.derived import derived_values
from chirpband.framework.sampling.diagnostics import Diagnostics
from chirpband.framework.sampling.result import Result

from binaries import BINARIES, planned


@pytest.fixture(scope="session")
def result():
    """The planner's pilot draws for three ground sites, dressed as a converged run."""
    plan = planned("ground")
    points, names = plan.draws[np.linspace(0, len(plan.draws) - 1, 120).astype(int)], plan.model.names
    return Result(
        samples=derived_values(plan.model.unpack(points)),
        log_likelihood=plan.evaluate(points),
        parameters=names,
        diagnostics=Diagnostics(dict.fromkeys(names, 1000.0), dict.fromkeys(names, 1.0), 1, pareto_k=0.3),
        seed=1,
        steps=1000,
        certificate=Certificate(0.01, 0.005, 0.05, 24),
        prior=plan.prior.describe(),
        injection=BINARIES["ground"],
        labels={one.name: one.label for one in plan.model.parameters},
        periods={one.name: one.high - one.low for one in plan.model.parameters if one.periodic},
        plan=plan,
    )
