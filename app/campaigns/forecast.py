"""SNR and Fisher errors, on one rule for each source. Only a sample of the rules is checked."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from chirpband.campaigns.task import Member, Task, free_names
from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import count_field, positive
from chirpband.framework.base.errors import ContractError, InputError, suggest
from chirpband.framework.integrals.derivatives import Stencil
from chirpband.framework.integrals.fisher import FisherMatrix
from chirpband.framework.integrals.integrator import Integrator, checked_candidates
from chirpband.framework.integrals.operations import SNR, Fisher
from chirpband.framework.integrals.request import Integral, Reference, Request
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.signals.nodes import Grid, require_finite
from chirpband.framework.signals.track import Track
from chirpband.integrators import Composite, Heterodyne, Ladder, Standard

_FEW_ORBITS = 400
"""A demodulated band errs as one over the orbits in band. Below this many a ladder costs little more."""
_HETERODYNE = Composite(Heterodyne(orbits=12, growth=2.0, oversampling=1.2))


def _names(names: str | Iterable[str]) -> tuple[str, ...]:
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


@attrs.frozen(slots=False, eq=False)
class Forecast(Task):
    """The optimal SNR and the Fisher errors of each source.

    Parameters
    ----------
    source : Source
    observation : Observation
    fisher : bool
        False gives the SNR alone.
    fixed : sequence of str
        Parameters that are taken as known, and left out of the Fisher matrix.
    certify : int
        How many sources, picked at random, are computed with `Standard` too.
    tolerance : float
        The largest relative difference from it, in the SNR and in each measured error, that passes.
    integrator : Integrator, optional
        Its first rule is used. The default is `Heterodyne` for long signals that merge in the data, else `Ladder`.
    """

    fisher: bool = attrs.field(default=True, kw_only=True)
    fixed: tuple[str, ...] = attrs.field(default=(), converter=_names, kw_only=True)
    certify: int = count_field(100, 1, 10**7)
    tolerance: float = attrs.field(default=0.01, validator=positive, kw_only=True)
    integrator: Integrator | None = attrs.field(default=None, kw_only=True)
    batch: ClassVar[int] = 16

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not isinstance(self.fisher, bool):
            raise InputError(f"fisher must be true or false, not {self.fisher!r:.40}")
        if not isinstance(self.integrator, Integrator | None):
            raise InputError(f"integrator must be one such as Composite(Ladder()), not {self.integrator!r:.60}")
        for name in self.fixed:
            if name not in self.model.names:
                raise InputError(f"fixed: unknown parameter {name!r}: {suggest(name, self.model.names)}")
        free_names(self.model, self.fixed)

    @property
    def columns(self) -> tuple[str, ...]:
        errors = [f"sigma_{name}" for name in free_names(self.model, self.fixed)]
        fisher = (*errors, "unmeasured", "condition_number") if self.fisher else ()
        return ("snr", *fisher, "rule", "nodes", *self.tolerances)

    @property
    def sample_size(self) -> int:
        return self.certify

    @property
    def tolerances(self) -> Mapping[str, float]:
        return dict.fromkeys(["snr_error", "fisher_error"] if self.fisher else ["snr_error"], self.tolerance)

    def measure(self, member: Member) -> dict[str, Any]:
        point = self.model.pack_one(member.binary, "binary")
        reference = Reference(Integral.around(self.model, point, Fisher.headroom, with_data=False), point)
        rule, snr = next(self._rules(reference, self._integrators(reference.tracks)))
        row = {"snr": snr, "rule": rule.name, "nodes": rule.nodes}
        if self.fisher:
            stencil = self._stencil(reference, rule)
            matrix = stencil.products(rule, point)[0]
            require_finite(self.model, point, matrix)
            row |= _errors(FisherMatrix(free_names(self.model, self.fixed), matrix))
        if member.certified:
            row["snr_error"] = SNR(self.observation).error(snr, self._referee(point, SNR.headroom)[1])
            if self.fisher:
                exact = stencil.products(self._referee(point, Fisher.headroom)[0], point)[0]
                row["fisher_error"] = Fisher(self.observation).error(matrix, exact)
        return row

    def _referee(self, point: Floats, headroom: float) -> tuple[Rule, float]:
        reference = Reference(Integral.around(self.model, point, headroom, with_data=False), point)
        return next(self._rules(reference, [Standard()]))

    def _integrators(self, tracks: list[Track]) -> list[Integrator]:
        wide = [Composite(Ladder()), Standard()]
        if self.integrator is not None:
            return [self.integrator, *wide]
        return [_HETERODYNE, *wide] if all(map(_is_long_chirp, tracks)) else wide

    def _rules(self, reference: Reference, integrators: list[Integrator]) -> Iterator[tuple[Rule, float]]:
        """Yield the rules that can hold the signal, each with its SNR."""
        for integrator in integrators:
            for rule in checked_candidates(integrator, Request(reference)):
                values, overflow = rule.sample(reference.point[np.newaxis])
                require_finite(self.model, reference.point, energy := float(values[0] @ rule.weigh(values)[0]))
                if overflow[0] <= 1:
                    yield rule, np.sqrt(max(energy, 0.0))
        raise ContractError(f"{type(self.source).__name__}.harmonics has a phase that jumps or is not smooth")

    def _stencil(self, reference: Reference, rule: Rule) -> Stencil:
        free = np.flatnonzero([name not in self.fixed for name in self.model.names])
        return Stencil.tuned(self.model, rule if rule.local else _Sketch(reference), reference.point, free)


def _is_long_chirp(track: Track) -> bool:
    return track.end < track.duration and track.orbits_before(track.end, _FEW_ORBITS) > track.time_at(track.f_low)


def _errors(fisher: FisherMatrix) -> dict[str, Any]:
    unmeasured = " ".join(name for name in fisher.names if not fisher.measured[name])
    errors = {f"sigma_{name}": error for name, error in fisher.errors.items()}
    return errors | {"unmeasured": unmeasured, "condition_number": fisher.condition_number}


class _Sketch(Rule):
    """A few hundred unweighted samples from the signal's time in band: enough to choose the derivatives' steps.

    `Stencil.products` chooses them again if they turn out not to suit the real rule.
    """

    def __init__(self, reference: Reference) -> None:
        model, self._grids = reference.integral.model, []
        for channel, track in zip(model.observation.channels, reference.tracks, strict=True):
            start = min(
                track.time_at(max(track.f_low, track.frequency(track.end) / 4)), track.orbits_before(track.end, 8)
            )
            step = (track.end - start) / 256
            self._grids.append(Grid(model, channel, int(start / step), 256, step))

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        values = np.empty((len(points), len(self._grids), 256))
        for point, rows in zip(points, values, strict=True):
            for grid, row in zip(self._grids, rows, strict=True):
                grid.strain(point, row)
        return values.reshape(len(points), -1), np.zeros(len(points))

    def weigh(self, values: Floats) -> Floats:
        return values
