import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from chirpband.framework.sampling.mixture import FREEDOM, shares_of


@pytest.mark.parametrize("size", [1, 2, 9, 16, 40])
def test_shares_and_densities_are_those_of_student_t_components(size):
    rng = np.random.default_rng(size)
    squares, log_heights = 10 ** rng.uniform(-2, 14, (7, 200)), rng.uniform(400, 480, 7)
    logs = log_heights[:, None] - (FREEDOM + size) / 2 * np.log(FREEDOM + squares)
    shares, densities = shares_of(squares, log_heights, size)
    assert_allclose(shares, softmax(logs, axis=0), atol=1e-12)
    assert_allclose(densities, logsumexp(logs, axis=0), atol=1e-10)
