"""The pilot of a marginal likelihood: from a search's best templates, temper towards the posterior.

It needs a marginal rule to weigh its draws, and that rule needs draws to place its nodes and its extrinsic samples.
So the two improve together, as the power `beta` of the likelihood rises.
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.integrals.integral import Integral
from chirpband.framework.integrals.marginal.basis import Basis
from chirpband.framework.integrals.marginal.dependence import measure_dependence
from chirpband.framework.integrals.marginal.products import Lags, Products
from chirpband.framework.integrals.marginal.rule import ExtrinsicSamples, MarginalRule
from chirpband.framework.physics.model import MERGER
from chirpband.framework.planning.marginal.extrinsic import ExtrinsicProposal
from chirpband.framework.planning.problem import Problem
from chirpband.framework.planning.start import template_cloud
from chirpband.framework.posterior.intrinsic import Intrinsic
from chirpband.framework.posterior.marginal import MarginalPosterior
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.tempering import Tempering, round_size
from chirpband.framework.sampling.weighted.weights import effective_size, resample

FINAL_BETA = 0.5
"""The pilot ends at this power of the likelihood, so that its draws cover the posterior generously."""
_EFFECTIVE_PER_DIMENSION = 14
_FEWEST_DIMENSIONS = 5
"""Each step in temperature keeps that many effective samples for each dimension, and for this many at least."""
_ROUND_SHARE = 0.75
"""Of the sampler's first round. The pilot's proposals need be less exact."""
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 30
_EXAMPLES = 24
"""Signals that place a rule's nodes."""
_NOISE_SNR = 6.0
"""About the highest that noise alone gives. No rule is made for less."""
_FIRST_SNR = 15.0
"""The first rule is made for no higher an SNR, since its signals are still far apart."""
_OUTGROWN = 2.2
"""A rule is made again when the tempered posterior's SNR is so many times its own: five times the error."""
_FIRST_ERROR = 1.0
_LATER_ERROR = 0.5
"""Nats by which the pilot's rules may err. They need only steer."""
_HIDDEN_ERROR = 0.1
_MOST_HIDDEN = 64
"""The share of a rule's error that is left to the directions in gaps and glitches which it neglects; and the most that
it keeps in a channel, each of which costs as much as the channel's data."""
_PRIOR_SAMPLES = 2**14
_FITTED_SAMPLES = 2**13
"""Extrinsic samples: from the prior in the first round, and from a fit afterwards."""
_EXTRINSIC_TEMPERING = 0.7
"""They are fitted at a lower power than the draws, so that they cover them with room to spare."""
_DRAWS = 128
"""Those that each waveform tries, until their scatter has been measured."""
_WEAK = 20.0
"""Nats above noise below which other times compete, so that all of the window is kept."""
_LONGEST_WINDOW = 0.5
"""Seconds of coalescence time that are marginalised over at most."""
_WINDOW_DRAWS = 400
_WINDOW_ROOM = 0.3
_LEAST_WINDOW_ROOM = 0.005
"""The window narrows to the times of so many draws, and on each side that share of their range plus these seconds."""
_STARTING_POINTS = 4000
"""Enough for a sampler to fit the pilot's last proposal again."""


class Pilot:
    """The draws so far, and the rule that made the last of them.

    `allows_distance` is asked, at the best template, whether the distance may be marginalised.

    Attributes
    ----------
    intrinsic : Intrinsic
        The coordinates of the parameters that are left to sample.
    tempering : Tempering
        Its proposal, and all its draws.
    window : tuple of float
        The coalescence times that are marginalised over, in seconds from the start of the data.
    """

    def __init__(self, problem: Problem, allows_distance: Callable[[Floats], bool] = lambda point: True) -> None:
        model = problem.model
        prior = problem.prior
        self._problem = problem
        self._rng = np.random.default_rng([problem.seed, 1])
        is_bounded = model.name("chirp mass") in (problem.given_prior or {})
        best, snr, cloud = template_cloud(model, prior, problem.near, self._rng, around_near=not is_bounded)
        from_prior = np.where(model.having("chirp mass", "mass ratio"), cloud, prior.draw(self._rng, len(cloud)))

        self._integral = Integral.around(model, best, problem.operation)
        self._dependence = measure_dependence(Basis.around(self._integral, best[np.newaxis]), prior, from_prior[:3])
        if self._dependence.distance is not None and not allows_distance(best):
            self._dependence = self._dependence._replace(distance=None)
        marginalised = (self._dependence.distance, self._dependence.phase)
        columns = [int(one) for one in prior.free if one < len(model.source.parameters) and one not in marginalised]
        self.intrinsic = Intrinsic(model, prior, columns, best)
        self.window = (
            max(prior.low[MERGER], best[MERGER] - _LONGEST_WINDOW / 2),
            min(prior.high[MERGER], best[MERGER] + _LONGEST_WINDOW / 2),
        )

        start = self._first_coordinates(cloud, from_prior)
        self.tempering = Tempering(self._rng, self._target, start, self._effective_size)

        self._extrinsic = ExtrinsicProposal(self._integral, prior, best[MERGER])
        examples = np.vstack([best, self.intrinsic.decode(start)[0][:_EXAMPLES]])
        self._rule_snr = float(np.clip(snr, _NOISE_SNR, _FIRST_SNR))
        samples = self._extrinsic.from_prior(self._rng, _PRIOR_SAMPLES)
        self._rule = self.rule_for(examples, self._rule_snr, _FIRST_ERROR, samples)

    def run(self) -> None:
        """Temper until the draws describe the posterior.

        If the rounds run out first, the draws are of a wider distribution. The plan is then slower, but it holds, and
        the sampler tempers the rest of the way.
        """
        size = int(_ROUND_SHARE * round_size(len(self.intrinsic.columns)))
        for rounds in range(1, _MOST_ROUNDS + 1):
            beta = self.tempering.step(self._target, size)
            if beta >= FINAL_BETA and rounds >= _FEWEST_ROUNDS:
                return
            self._improve_rule(beta)

    @property
    def highest_snr(self) -> float:
        """The highest SNR that a draw has had, or that of noise if that is more."""
        return math.sqrt(max(2 * self.tempering.draws.latent[:, -1].max(), _NOISE_SNR**2))

    @property
    def is_weak(self) -> bool:
        """Whether the noise at other times and masses competes with the best draw."""
        return bool(self.tempering.draws.log_likelihood.max() < _WEAK)

    def draws(self, beta: float, count: int) -> Floats:
        """Return points of all parameters: the best, and then up to `count` others in random order."""
        latent = self.tempering.draws.latent
        # Resampling repeats the heavy draws, so it takes more picks to leave `count` distinct ones.
        picks = np.unique(resample(self._rng, self._weights(beta), 4 * count))
        return latent[[np.argmax(latent[:, -1]), *self._rng.permutation(picks)[:count]], :-1]

    def narrow_window(self, beta: float) -> None:
        """Keep only the coalescence times that the draws need."""
        if not self.is_weak:
            times = self.draws(beta, _WINDOW_DRAWS)[:, MERGER]
            room = _WINDOW_ROOM * np.ptp(times) + _LEAST_WINDOW_ROOM
            self.window = max(self.window[0], times.min() - room), min(self.window[1], times.max() + room)

    def examples(self, beta: float) -> Floats:
        """Return a reference and signals to place nodes by."""
        return self.draws(beta, _EXAMPLES)

    def extrinsic_samples(self, beta: float, count: int) -> ExtrinsicSamples:
        """Return sky positions and polarisation angles that suit the draws."""
        weights = self._weights(_EXTRINSIC_TEMPERING * beta)
        return self._extrinsic.fitted(self._rng, self.tempering.draws.latent[:, :-1], weights, count)

    def starting_points(self) -> Floats:
        """Return points in its coordinates, for a sampler to start from."""
        return self.tempering.propose(self._rng, _STARTING_POINTS)[0]

    def rule_for(self, examples: Floats, snr: float, error: float, samples: ExtrinsicSamples) -> MarginalRule:
        """Return a rule around the first of `examples` that errs on the others by about `error` nats at this `snr`."""
        hidden = self._integral.hidden_directions(examples, _HIDDEN_ERROR * error / snr**2, _MOST_HIDDEN)
        examples = self._dependence.held(examples, examples[0])
        examples[:, MERGER] = np.mean(self.window)
        basis = Basis.around(self._integral, examples)
        reach = np.ptp(self.window) / 2 + self._problem.model.light_time
        # Interpolating between lags may take a third of the error, and the panels the rest.
        lags = functools.partial(Lags.spanning, span=(-reach, reach), snr=snr, error=error / 3)
        products = Products(basis, basis.panels(examples, (error / snr) ** 2), lags, hidden)
        return MarginalRule(basis, products, self._dependence, self._problem.prior, samples, _DRAWS)

    @property
    def _effective_size(self) -> int:
        return _EFFECTIVE_PER_DIMENSION * max(len(self.intrinsic.columns), _FEWEST_DIMENSIONS)

    def _weights(self, beta: float) -> Floats:
        """Return the draws' weights at a power of the likelihood, or at a lower one if that leaves too few."""
        weights = self.tempering.weights(beta)
        least = self._effective_size / 2
        return weights if effective_size(weights) >= least else self.tempering.tempered(least)[1]

    def _improve_rule(self, beta: float) -> None:
        samples = self.extrinsic_samples(beta, _FITTED_SAMPLES)
        # The next round may be at four times this power, and tempering scales the SNR by the power's root.
        snr = self.highest_snr * math.sqrt(min(4 * beta, 1))
        if snr > _OUTGROWN * self._rule_snr:
            self.narrow_window(beta)
            self._rule = self.rule_for(self.examples(beta), snr, _LATER_ERROR, samples)
            self._rule_snr = snr
        self._rule = attrs.evolve(self._rule, skies=samples)

    @functools.cached_property
    def _target(self) -> Target:
        """The posterior under whichever rule is the latest. Nothing asks for its full likelihood or its start."""
        middle = np.full(len(self.intrinsic.columns), 0.5)
        return MarginalPosterior.of(self.intrinsic, lambda points: self._rule.estimate(points), np.negative, middle)

    def _first_coordinates(self, cloud: Floats, from_prior: Floats) -> Floats:
        """Return coordinates that have the cloud's masses and effective spin, and are otherwise from the prior."""
        roles = [self._problem.model.parameters[column].role for column in self.intrinsic.columns]
        searched = np.array([role in ("chirp mass", "mass ratio") for role in roles])
        spins = [place for place, role in enumerate(roles) if role in ("spin", "spin tilt")]
        searched[spins[:1]] = True  # They keep the effective spin in the first spin's place.
        start = np.where(searched, self.intrinsic.encode(cloud), self.intrinsic.encode(from_prior))
        return start[self.intrinsic.decode(start)[1] > -np.inf]
