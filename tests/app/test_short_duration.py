import pytest

import chirpband as cb
from chirpband.detectors import ELISA
from chirpband.sources import PostNewtonian

from known_targets import SPACE


@pytest.mark.parametrize("duration", [1, 365])
def test_a_duration_in_years_or_days_is_refused_with_its_unit(duration):
    binary = SPACE | {"chirp_mass": 7.3e5, "coalescence_time": 0.9 * cb.YEAR}
    with pytest.raises(cb.InputError, match=f"duration is {duration},.*in seconds"):
        cb.simulate(PostNewtonian(), binary, [ELISA()], duration)
