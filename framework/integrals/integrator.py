"""The abstract integrator."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from chirpband.framework.base.errors import ContractError
from chirpband.framework.integrals.request import Request
from chirpband.framework.integrals.rule import Rule


class Integrator(ABC):
    """A maker of quadrature rules. It knows nothing of the operation that will use them."""

    @abstractmethod
    def candidates(self, request: Request) -> Iterator[Rule]:
        """Yield rules for a request, cheapest first. The planner stops at the first that is accurate enough."""


def checked_candidates(integrator: Integrator, request: Request) -> Iterator[Rule]:
    """Yield an integrator's candidates, after checking that they are rules."""
    for rule in integrator.candidates(request):
        missing = [name for name in ("name", "bands", "cost", "linear", "origin") if not hasattr(rule, name)]
        if missing or not isinstance(rule, Rule):
            raise ContractError(
                f"{type(integrator).__name__}.candidates must yield Rule instances with name, bands, cost, "
                f"linear and origin set, not {rule!r:.60}"
            )
        yield rule
