"""What differs between operations: the region that their plan must serve, and the kind of plan."""

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.certificate import Certificate
from chirpband.framework.base.errors import InputError
from chirpband.framework.integrals.operations import Fisher, LogLikelihood, Operation
from chirpband.framework.integrals.request import Reference
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.physics.fade import fade_notes
from chirpband.framework.physics.priors.catalogue import Gaussian
from chirpband.framework.physics.priors.distributions import Distribution
from chirpband.framework.planning.fiducial import Fiducial, coarse_rule
from chirpband.framework.planning.pilot import explore_posterior
from chirpband.framework.planning.problem import Problem
from chirpband.framework.planning.region import Region, depth, neighbourhood
from chirpband.framework.planning.rules.selection import Selection, exact_integrator
from chirpband.framework.plans.guard import Guard
from chirpband.framework.plans.likelihood_plan import LikelihoodPlan
from chirpband.framework.plans.plan import Plan
from chirpband.framework.signals.tables.source import Table


class Scope(ABC):
    """The first and the last stages of planning one problem. Those between are the same for all."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def repays_table(self) -> bool:
        """Whether the plan will be called often enough to repay a table of a slow source."""
        return False

    @abstractmethod
    def explore(self) -> Region:
        """Locate the signal, and return points from the region that the plan must serve."""

    @abstractmethod
    def certify(self, region: Region, selection: Selection) -> Plan:
        """Return the plan: the chosen rules behind their guard, with the errors that were measured of them."""

    def _plan_fields(self, operation: Operation, region: Region, selection: Selection) -> dict[str, Any]:
        problem = self.problem
        return dict(
            operation=operation,
            certificate=Certificate.of(selection.errors, problem.tolerance),
            notes=(*selection.notes, *fade_notes(problem.model, region.fiducial.reference.point)),
            guard=Guard(selection.levels, exact_integrator(problem), problem.model, operation),
            stencil=region.fiducial.stencil,
            reference=region.fiducial.reference.point,
            tracks=region.fiducial.reference.tracks,
        )


class OverNeighbourhood(Scope):
    """An SNR, an overlap or a Fisher matrix. It needs no data, and is used around `near`."""

    def explore(self) -> Region:
        problem = self.problem
        free = problem.prior.free if problem.given_prior else np.arange(len(problem.near))
        if not len(free):
            raise InputError("the prior fixes every parameter: leave at least one free")
        fiducial = Fiducial.at(problem, problem.near, free)
        return Region.at(fiducial, problem.near) if problem.exact_only else neighbourhood(fiducial, problem.seed)

    def certify(self, region: Region, selection: Selection) -> Plan:
        return Plan(**self._plan_fields(self.problem.operation, region, selection), known=self._prior_precision())

    def _prior_precision(self) -> Floats | float:
        """Return what Gaussian priors add to a Fisher matrix."""
        if not (self.problem.given_prior and isinstance(self.problem.operation, Fisher)):
            return 0.0
        free = [entry for entry in self.problem.prior.entries.values() if isinstance(entry, Distribution)]
        return np.diag([entry.sigma**-2 if isinstance(entry, Gaussian) else 0.0 for entry in free])


class OverPosterior(Scope):
    """A log-likelihood. It is used wherever the posterior is, so that is found first."""

    @property
    def repays_table(self) -> bool:
        return not self.problem.exact_only

    def explore(self) -> Region:
        problem = self.problem
        integral = problem.integral  # A signal that is out of band is refused before anything else is tried.
        if not problem.exact_only:
            return explore_posterior(problem)
        # Only the steps of the derivatives are wanted, and those are cheaper to find without the data.
        fiducial = Fiducial.at(problem, problem.near, problem.prior.free, attrs.evolve(integral, with_data=False))
        fiducial = attrs.evolve(fiducial, reference=Reference(integral, problem.near))
        return Region.at(fiducial, problem.prior.nearest(problem.near))

    def certify(self, region: Region, selection: Selection) -> Plan:
        return self._likelihood_plan(region, selection)

    def _likelihood_plan(self, region: Region, selection: Selection) -> LikelihoodPlan:
        problem = self.problem
        signal = selection.signal
        return LikelihoodPlan(
            **self._plan_fields(LogLikelihood(problem.model.observation), region, selection),
            prior=problem.prior,
            draws=np.vstack([region.peak, region.points]),
            top=region.height,
            drop=depth(problem.prior),
            coarse=None if problem.exact_only else self._coarse_rule(region.fiducial, signal.table),
        )

    def _coarse_rule(self, fiducial: Fiducial, table: Table | None) -> Rule:
        is_made = table is None and fiducial.table is None
        return fiducial.coarse if is_made else coarse_rule(self.problem, fiducial.reference, table)
