"""Parts of the marginal likelihood, against plain sums."""

import numba
import numpy as np
import pytest
from scipy import stats

from chirpband.framework.integrals.marginal.phase import draw_phase, phase_grid
from chirpband.framework.integrals.marginal.products import _factored_shifts
from chirpband.framework.integrals.stand_in.phases import PHASE_CELLS, kernel_of, moved

MULTIPLES = np.array([2.0, 1.0, 3.0, 4.0])


@numba.njit
def phase_terms(prior, multiples, loudest, products, grid, count):
    state = np.ones(1, np.uint64)
    terms = np.empty(count)
    for i in range(count):
        _, overlap, norm, weight = draw_phase(prior, multiples, loudest, products, (1.0, 1.0), state, grid)
        terms[i] = weight * np.exp(overlap - norm / 2)
    return terms


@pytest.mark.parametrize(
    ("low", "high", "loudest", "snrs"),
    [
        (0.0, 2 * np.pi, 0, (20, 2, 4, 1)),
        (0.0, 2 * np.pi, 0, (1, 1, 1, 1)),
        (-1.0, 5.1, 2, (2, 1, 9, 1)),
        (0.5, 1.5, 0, (8, 1, 2, 1)),
        (0.0, np.pi, 0, (35, 1, 2, 1)),
        (1.2, 1.6, 0, (5, 1, 2, 1)),
    ],
)
def test_the_drawn_phase_gives_the_integral_over_its_prior_with_little_noise(low, high, loudest, snrs):
    rng = np.random.default_rng(1)
    harmonics = (rng.standard_normal((4, 12)) + 1j * rng.standard_normal((4, 12))) * np.c_[list(snrs)] / np.sqrt(24)
    data = np.exp(0.9j * MULTIPLES) @ harmonics + rng.standard_normal(12)
    phases = np.linspace(low, high, 20_001)
    signals = np.exp(1j * np.outer(phases, MULTIPLES)) @ harmonics
    likelihoods = np.exp((signals @ data.conj()).real - np.sum(np.abs(signals) ** 2, axis=1) / 2)
    products = np.vstack([harmonics.conj() @ harmonics.T, harmonics @ data.conj()])
    prior = np.array([[low, high], [0.0, 1.0], [1 / (high - low), 0.0]])
    terms = phase_terms(prior, MULTIPLES, loudest, products, phase_grid(len(MULTIPLES)), 20_000) / (
        np.trapezoid(likelihoods, phases) / (high - low)
    )
    assert terms.mean() == pytest.approx(1, abs=4 * stats.sem(terms))
    assert terms.var() < 0.5


@pytest.mark.parametrize(("duration", "reach"), [(1, 0.3), (4, 0.12), (4, 0.002), (1200, 0.27)])
def test_the_factored_time_shifts_hold_to_single_precision(duration, reach):
    times = np.linspace(-reach, reach, 51)
    polynomials, coefficients = _factored_shifts(1 / duration, times)
    exact = np.exp(-2j * np.pi * np.outer(np.arange(len(polynomials)) / duration, times))
    assert np.abs(polynomials @ coefficients - exact).max() < 2e-6


@pytest.mark.parametrize("width", [0.04, 0.15])
def test_a_histogram_of_the_phase_is_moved_and_stays_nearly_as_narrow(width):
    phases = 2 * np.pi * np.arange(PHASE_CELLS) / PHASE_CELLS
    histogram = stats.norm.pdf(phases, 2.0, width)
    found = moved(histogram, kernel_of(np.array([1.0])))
    assert found.sum() == pytest.approx(histogram.sum())
    assert phases[np.argmax(found)] == pytest.approx(3.0, abs=0.03)
    assert found.max() > 0.7 * histogram.max()
