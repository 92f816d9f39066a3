import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from astropy_healpix import healpix_to_lonlat, uniq_to_level_ipix
from scipy.spatial.transform import Rotation

from chirpband.framework.base.errors import InputError
from chirpband.sky.map import has_sky, sky_map

DEGREE = np.pi / 180


def angles(polar, azimuth, turn=(0.4, 1.0, 0.3)):
    vectors = np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    x, y, z = Rotation.from_rotvec(turn).apply(vectors).T
    return np.array([np.arctan2(y, x) % (2 * np.pi), np.arcsin(z)])


def blob(rng, count, sigma=3 * DEGREE, turn=(0.0, np.pi / 2, 0.0)):
    return angles(rng.rayleigh(sigma, count), rng.uniform(0, 2 * np.pi, count), turn)


def ring(rng, count):
    return angles(rng.normal(45, 0.1, count) * DEGREE, rng.uniform(0, 2 * np.pi, count))


def modes(rng, count):
    shapes = blob(rng, count, 0.2 * DEGREE), blob(rng, count, 8 * DEGREE, (2.0, 0.0, 0.0)), ring(rng, count)
    return np.choose(rng.choice(3, count, p=[0.6, 0.3, 0.1]), shapes)


def area_of_blob(sigma):
    return 2 * np.pi * np.log(10) * sigma**2


SHAPES = {
    "blob across zero": (blob, area_of_blob(3)),
    "speck on the pole": (lambda rng, count: blob(rng, count, 1e-3 * DEGREE, (0, 0, 0)), area_of_blob(1e-3)),
    "thin ring": (ring, 360 * np.sin(np.pi / 4) * 2 * 1.645 * 0.1),
    "modes": (modes, None),
    "all sky": (
        lambda rng, count: angles(np.arccos(rng.uniform(-1, 1, count)), rng.uniform(0, 2 * np.pi, count)),
        37128,
    ),
}


def columns(positions):
    return dict(zip(("ra", "dec"), positions, strict=True))


@pytest.mark.parametrize(("shape", "repeated"), [*((shape, False) for shape in SHAPES), ("thin ring", True)])
def test_new_positions_fall_in_each_region_as_often_as_they_should(shape, repeated):
    rng, (draw, area) = np.random.default_rng(3), SHAPES[shape]
    positions = draw(rng, 1000)
    sky = sky_map(columns(positions.repeat(rng.integers(20, 60, 1000), axis=1) if repeated else positions))
    levels = sky.credible_level(*draw(rng, 20_000))
    assert np.mean(levels < 0.9) == pytest.approx(0.9, abs=0.03)
    assert np.mean(levels < 0.5) == pytest.approx(0.5, abs=0.08)  # A thin ring gets 0.47, give or take 0.02.
    assert area is None or sky.area(0.9) == pytest.approx(area, rel=0.25)


def test_file_has_the_format_and_the_distance_of_each_mode(tmp_path):
    rng = np.random.default_rng(1)
    samples = columns(np.hstack([blob(rng, 600), blob(rng, 400, turn=(np.pi / 2, 0, 0))]))
    samples["luminosity_distance"] = np.append(rng.normal(400, 90, 600), rng.normal(1000, 50, 400))
    sky_map(samples | {"coalescence_time": np.full(1000, 1126259462.4)}).save(
        tmp_path / "a.fits", detectors=["H1", "L1"]
    )
    table, header = fits.getdata(tmp_path / "a.fits", header=True)
    order, nested = uniq_to_level_ipix(table["UNIQ"].astype(int))
    assert np.sum(4.0**-order) == pytest.approx(12)
    assert [header[key] for key in ("ORDERING", "COORDSYS", "INSTRUME")] == ["NUNIQ", "C", "H1,L1"]
    assert header["DATE-OBS"].startswith("2015-09-14T09:50:45.4")
    assert header["MJD-OBS"] == pytest.approx(Time(header["DATE-OBS"]).mjd, abs=1e-9)
    probability, r = table["PROBDENSITY"] * np.pi / 3 / 4.0**order, np.linspace(0, 2000, 400)[:, None]
    mu, sigma, norm = (table[name] for name in ("DISTMU", "DISTSIGMA", "DISTNORM"))
    joint = probability * norm * r**2 * np.exp(-0.5 * ((r - mu) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi)) * r[1]
    first = np.cos(healpix_to_lonlat(nested, 2**order, order="nested")[0]) > 0.7
    for inside, share, mean, spread in ((first, 0.6, 400, 90), (~first, 0.4, 1000, 50)):
        weights = joint[:, inside].sum(axis=1)
        assert weights.sum() == pytest.approx(share, abs=0.03)
        assert np.average(r[:, 0], weights=weights) == pytest.approx(mean, abs=10)
        assert np.sqrt(np.cov(r[:, 0], aweights=weights, ddof=0)) == pytest.approx(spread, rel=0.1)


def test_bad_input():
    samples = columns(blob(np.random.default_rng(1), 200))
    assert has_sky(samples) and not has_sky(samples | {"dec": np.zeros(200)})
    for wrong, words in [
        (samples | {"dec": np.zeros(200)}, "neither one fixed"),
        (samples | {"dec": np.degrees(samples["dec"])}, "radians"),
        ({name: values[:10].repeat(100) for name, values in samples.items()}, "distinct positions, not 10"),
    ]:
        with pytest.raises(InputError, match=words):
            sky_map(wrong)
    sky = sky_map(samples | {"luminosity_distance": np.full(200, 40.0)})
    assert sky.layers is None
    with pytest.raises(InputError, match=r"such as 0\.9"):
        sky.area(90)
    with pytest.raises(InputError, match="radians"):
        sky.credible_level(120.0, -70.0)
