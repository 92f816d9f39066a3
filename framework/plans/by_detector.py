"""The signals of posterior samples as each detector sees them: their SNRs, and their whitened spectra."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.physics.detector import band_bins, name_of
from chirpband.framework.physics.model import Model
from chirpband.framework.plans.guard import Attempt, Guard, Level
from chirpband.framework.plans.likelihood_plan import LikelihoodPlan

SNR_TOLERANCE = 2e-3
"""A fast rule's largest error in a channel's SNR, as a share of the network's."""
_CHECKED = 5
"""The samples on which a rule must meet that."""
_MOST_NODES = 2e8
"""The most that the exact rule evaluates for all samples: a few seconds' worth."""


def points_of(plan: LikelihoodPlan, samples: Mapping[str, Floats]) -> Floats:
    """Return the plan's points, shape (n, parameters), from columns of shape (n,). Other columns are ignored."""
    if not isinstance(plan, LikelihoodPlan):
        raise InputError("this needs the result's plan, which a saved result lacks: use the result that infer returns")
    return np.atleast_2d(plan.model.pack({name: samples[name] for name in plan.model.names if name in samples}))


class Whitened(NamedTuple):
    """Spectra on the bins 0, 1 / duration, 2 / duration..., scaled so that ``<a|b> = Re sum(a conj(b))``."""

    rule: Rule
    first: int
    """The bin at which the rule's values start."""

    @classmethod
    def of(cls, plan: LikelihoodPlan) -> "Whitened":
        """Take them from the plan's exact rule."""
        observation = plan.model.observation
        first = min(band_bins(one, observation.duration, one.f_high).start for one in observation.detectors)
        return cls(plan._guard.exact, first if plan.model.traits.domain == "frequency" else 0)

    @property
    def data(self) -> list[Complexes]:
        """Each channel's strain, shape (bins,)."""
        return [one[0] for one in self._spectra(self.rule.linear[None])]

    def signals(self, points: Floats) -> list[Complexes]:
        """Return each channel's signals, shape (n, bins), at `points` of shape (n, parameters)."""
        return self._spectra(self.rule.sample(points)[0])

    def signals_with_data(self, points: Floats) -> tuple[list[Complexes], list[Complexes]]:
        """Return `signals`, and for each the data in which it takes the place of what they leave out."""
        values = self.rule.sample(points)[0]
        return self._spectra(values), self._spectra(self.rule.linear + (values - self.rule.weigh(values)))

    def _spectra(self, values: Floats) -> list[Complexes]:
        return [np.pad(values[:, part].view(complex), ((0, 0), (self.first, 0))) for part in self.rule.parts]


def detector_snrs(plan: LikelihoodPlan, samples: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return each detector's SNR for posterior samples. A detector's channels add in quadrature.

    Parameters
    ----------
    plan : LikelihoodPlan
    samples : mapping of str to ndarray, shape (n,)

    Returns
    -------
    dict of str to ndarray, shape (n,)
        ``<name>_optimal_snr``, which is sqrt(<h|h>), and ``<name>_matched_filter_snr``, <d|h> / sqrt(<h|h>).
        It is empty if no fast rule can give them, and `Standard` would take far longer than the sampling did.
    """
    points, rows = np.unique(points_of(plan, samples), axis=0, return_inverse=True)
    columns = SnrRule.checked_on(plan, points, len(points))(points)
    return {name: values[rows.ravel()] for name, values in columns.items()}


def snr_columns(model: Model, products: Floats) -> dict[str, Floats]:
    """Return what `detector_snrs` does, from each channel's <d|h> and <h|h>, shape (n, 2, channels)."""
    found = {}
    names = np.array([name_of(channel.detector) for channel in model.observation.channels])
    for name in dict.fromkeys(names.tolist()):
        overlap, energy = products[:, :, names == name].sum(axis=2).T
        optimal = np.sqrt(np.maximum(energy, 0.0))
        found[f"{name}_optimal_snr"] = optimal
        found[f"{name}_matched_filter_snr"] = overlap / np.where(optimal > 0, optimal, np.inf)
    return found


class SnrRule(NamedTuple):
    """A rule that keeps its channels apart, or None; and the constants by which its products are off."""

    guard: Guard
    rule: Rule | None
    offset: Floats | float = 0.0

    @classmethod
    def checked_on(cls, plan: LikelihoodPlan, points: Floats, count: int, in_use: Rule | None = None) -> "SnrRule":
        """Take the cheapest rule that is accurate on a few of the `points`, for `count` samples.

        A rule that is `in_use` on those samples is tried first, since it still has their waveforms.
        """
        guard = plan._guard
        rules = [level.rule for level in guard.levels[:-1]] + ([plan._coarse] if plan._coarse else [])
        candidates = [rule for rule in rules if _keeps_channels(rule, guard)]
        checked = points[np.linspace(0, len(points) - 1, _CHECKED).astype(int)]
        truth = _trusted_products(guard, checked)
        snrs = np.sqrt(truth[:, 1:])
        allowed = 2 * SNR_TOLERANCE * snrs * np.linalg.norm(snrs, axis=2, keepdims=True)
        for rule in sorted(candidates, key=lambda rule: (rule is not in_use, rule.cost)):
            products, overflowed = rule.channel_products(checked)
            if overflowed.mean() >= 0.5:
                continue
            # A rule is planned for changes of the signal, so its products may be off by constants.
            errors = (products - truth)[~overflowed]
            offset = errors.mean(axis=0)
            if np.all(np.abs(errors - offset) <= allowed[~overflowed]):
                return cls(guard, rule, offset)
        return cls(guard, None if rules and count * guard.exact.nodes > _MOST_NODES else guard.exact)

    def __call__(self, points: Floats) -> dict[str, Floats]:
        """Return what `detector_snrs` does, at points of shape (n, parameters)."""
        if self.rule is None:
            return {}
        products, overflowed = self.rule.channel_products(points)
        products -= self.offset
        if overflowed.any() and self.rule is not self.guard.exact:
            products[overflowed] = self.guard.evaluate(_attempt(self.guard), points[overflowed, np.newaxis], start=1)
        return snr_columns(self.guard.model, products)


def _trusted_products(guard: Guard, points: Floats) -> Floats:
    """Take the first point from the exact rule, and the changes from the fallback that it confirmed, if one serves."""
    if guard.fallback is not None and _keeps_channels(guard.fallback, guard):
        products, overflowed = guard.fallback.channel_products(points)
        if not overflowed.any():
            return products - products[0] + guard.exact.channel_products(points[:1])[0]
    return guard.exact.channel_products(points)[0]


def _keeps_channels(rule: Rule, guard: Guard) -> bool:
    return len(rule.parts) == len(guard.exact.parts)


def _attempt(guard: Guard) -> Attempt:
    def attempt(level: Level, arguments: Floats) -> list[Floats | None]:
        if not _keeps_channels(level.rule, guard):
            return [None] * len(arguments)
        products, overflowed = level.rule.channel_products(arguments[:, 0])
        return [None if lost else one for one, lost in zip(products, overflowed, strict=True)]

    return attempt
