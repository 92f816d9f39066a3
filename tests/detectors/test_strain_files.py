import gzip
import sys

import h5py
import numpy as np
import pytest

from chirpband.detectors.recordings.files import read_strain
from chirpband.detectors.recordings.strain import Strain, as_strain
from chirpband.framework.base.errors import InputError

from recordings import write_gwosc_hdf5

START, RATE = 1126259446, 256
VALUES = 1e-21 * np.random.default_rng(0).standard_normal(4 * RATE)
HEADER = (
    "# Gravitational wave strain for GW150914_R1 for L1 (see http://losc.ligo.org)\n"
    f"# This file has {RATE} samples per second\n# starting GPS {START} duration 4\n"
)
TEXT = HEADER + "".join(f"{value:.16e}\n" for value in VALUES)


def write_frame(path):
    gwframe = pytest.importorskip("gwframe")
    channels = {"L1:DQMASK": np.ones(len(VALUES)), "L1:GWOSC-STRAIN": VALUES}
    gwframe.write(str(path), channels, start=float(START), sample_rate=RATE)


def write_gwpy(path):
    timeseries = pytest.importorskip("gwpy.timeseries")
    timeseries.TimeSeries(VALUES, t0=START, sample_rate=RATE, name="L1:STRAIN").write(path, format="hdf5")


WRITERS = {
    "GWOSC HDF5": lambda path: write_gwosc_hdf5(path, Strain(VALUES, START, RATE, "L1")),
    "GWpy HDF5": write_gwpy,
    "text": lambda path: path.write_text(TEXT),
    "Windows text": lambda path: path.write_bytes(TEXT.replace("\n", "\r\n").encode("utf-16")),
    "gzipped text": lambda path: path.write_bytes(gzip.compress(TEXT.encode())),
    "frame": write_frame,
}


def assert_is_the_series(strain, detector="L1"):
    assert (strain.start, strain.rate, strain.detector) == (START, RATE, detector)
    np.testing.assert_array_equal(strain.values, VALUES)


@pytest.mark.parametrize("form", WRITERS)
def test_each_form_is_recognised_by_its_contents(tmp_path, form):
    WRITERS[form](tmp_path / "H1.dat")
    assert_is_the_series(read_strain(tmp_path / "H1.dat"))


@pytest.mark.parametrize("form", WRITERS)
def test_a_truncated_file_is_called_so(tmp_path, form, capfd):
    WRITERS[form](path := tmp_path / "strain")
    whole = path.read_bytes()
    for length in (len(whole) // 3, len(whole) - 41, len(whole) - 10):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            read_strain(path)
    assert capfd.readouterr() == ("", "")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.gwf").write_bytes(b"IGWD\0")
    monkeypatch.setitem(sys.modules, "gwframe.inspect", None)
    with pytest.raises(InputError, match=r"pip install 'chirpband\[frames\]'"):
        read_strain(tmp_path / "a.gwf")


def test_several_series_are_listed_and_one_can_be_chosen(tmp_path):
    with h5py.File(path := tmp_path / "L-L1_data.h5", "w") as file:
        for name, values in {"raw": 2 * VALUES, "clean": VALUES}.items():
            file.create_dataset(name, data=values).attrs.update(x0=START, dx=1 / RATE)
    with pytest.raises(InputError, match="choose the channel from clean, raw"):
        read_strain(path)
    assert_is_the_series(read_strain(path, "clean"))


def test_files_that_hold_no_strain_or_too_much_are_refused(tmp_path):
    (tmp_path / "page.html").write_text("<html>Not found</html>")
    with h5py.File(tmp_path / "asd.h5", "w") as file:
        file.create_dataset("asd", data=VALUES).attrs.update(x0=0, dx=0.25, xunit="Hz")
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("strain", (2**33,), float, chunks=True).attrs.update(x0=0, dx=1)
    cases = {"page.html": "not HDF5", "asd.h5": "no time series", "huge.h5": "limit", "none": "cannot read"}
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            read_strain(tmp_path / name)


def test_gwpy_series():
    timeseries = pytest.importorskip("gwpy.timeseries")
    assert_is_the_series(as_strain(timeseries.TimeSeries(VALUES, t0=START, sample_rate=RATE, name="L1:STRAIN")))


def test_pycbc_series():
    types = pytest.importorskip("pycbc.types")
    assert_is_the_series(as_strain(types.TimeSeries(VALUES, delta_t=1 / RATE, epoch=START)), None)


def test_a_bare_array_needs_its_clock():
    with pytest.raises(InputError, match=r"Strain\(values, start, rate\)"):
        as_strain(VALUES)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("H-H1_LOSC_16_V1-1135136334-32.hdf5", ("H1", 1135136334, 16384)),
        ("L-L1_GWOSC_16KHZ_R1-1240215487-32.gwf", ("L1", 1240215487, 16384)),
        ("V-V1_GWOSC_4KHZ_R1-1186741846-32.txt", ("V1", 1186741846, 4096)),
        ("GW190521_L1_data_32s.hdf5", ("L1", 1242442951.3999023, 4096)),
    ],
)
def test_public_files(shared_data, name, expected):
    if name.endswith("gwf"):
        pytest.importorskip("gwframe")
    strain = read_strain(shared_data / "strain" / name)
    assert (strain.detector, strain.start, strain.rate, strain.end - strain.start) == (*expected, 32)
