import gzip
import subprocess
import sys

import h5py
import numpy as np
import pytest

from chirpband.detectors.recordings.files import read_strain
from chirpband.detectors.recordings.strain import Flag, Strain, as_strain
from chirpband.framework.base.errors import InputError

from recordings import DQ_BITS, INJECTION_BITS, mask, write_gwosc_hdf5

START, RATE = 1126259446, 256
VALUES = 1e-21 * np.random.default_rng(0).standard_normal(4 * RATE)
HEADER = (
    "# Gravitational wave strain for GW150914_R1 for L1 (see http://losc.ligo.org)\n"
    f"# This file has {RATE} samples per second\n# starting GPS {START} duration 4\n"
)
BODY = "".join(f"{value:.16e}\n" for value in VALUES)
TEXT = HEADER + BODY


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
    monkeypatch.setitem(sys.modules, "gwframe", None)
    with pytest.raises(InputError, match=r'extra frames .* pip install "gwframe'):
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


def timed(first, step, delimiter=" "):
    return "".join(f"{first + row * step}{delimiter}{line}\n" for row, line in enumerate(BODY.split()))


TEXT_FORMS = {
    "title": "My event\n" + TEXT,
    "column name": HEADER + "strain\n" + BODY,
    "Fortran": HEADER + BODY.replace("e", "D"),
    "decimal commas": HEADER + BODY.replace(".", ","),
    "trailing commas": HEADER + BODY.replace("\n", ",\n"),
    "GPS times": HEADER + timed(START, 1 / RATE),
    "seconds, with decimal commas": HEADER + "t;h\n" + timed(0, 1 / RATE, ";").replace(".", ","),
    "pandas": HEADER + ",0\n" + timed(0, 1, ","),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_may_be_in_any_dialect_of_a_table(tmp_path, form):
    (tmp_path / "strain.txt").write_text(TEXT_FORMS[form])
    assert_is_the_series(read_strain(tmp_path / "strain.txt"))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            timed(START + 8, 1 / RATE),
            f"line 4: the time is {START + 8}.0, but the header puts this sample at GPS {START}",
        ),
        (timed(START, 2 / RATE), "line 5: the time is"),
        (timed(0, 1, " 0.5 "), "line 4: there are 3 columns"),
        (BODY.replace("\n", "\noops\n", 1), "line 5: column 1 is 'oops'"),
        (BODY[:-3], "truncated inside its last number"),
    ],
    ids=["start", "rate", "columns", "word", "exponent"],
)
def test_text_that_is_not_the_headers_series_names_the_cause(tmp_path, body, message):
    (tmp_path / "strain.txt").write_text(HEADER + body)
    with pytest.raises(InputError, match=message):
        read_strain(tmp_path / "strain.txt")


def test_hdf5_as_pycbc_saves_it(tmp_path):
    with h5py.File(tmp_path / "L1.hdf", "w") as file:
        file.create_dataset("data", data=VALUES, compression="gzip").attrs.update(start_time=START, delta_t=1 / RATE)
    assert_is_the_series(read_strain(tmp_path / "L1.hdf"))


def test_hdf5_that_another_process_has_locked_is_read(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", hold, path := WRITERS["GWOSC HDF5"](tmp_path / "strain.h5")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline()
        assert_is_the_series(read_strain(path))


def test_gzipped_hdf5_is_not_called_damaged(tmp_path):
    (tmp_path / "zipped").write_bytes(gzip.compress(WRITERS["GWOSC HDF5"](tmp_path / "a.h5").read_bytes()))
    with pytest.raises(InputError, match="unzip it"):
        read_strain(tmp_path / "zipped")


def read_frames(path, frames):
    """Write frames given as (seconds from the start, samples, rate), and read them."""
    with pytest.importorskip("gwframe").FrameWriter(str(path)) as file:
        for offset, values, rate in frames:
            file.write(values.copy(), start=START + offset, sample_rate=rate, name="L1:STRAIN")
    return read_strain(path)


@pytest.mark.parametrize("seconds", [(0, 1, 2, 3), (0, 2, 3), (3, 0, 1), (0, 1, 1, 3)])
def test_each_frame_keeps_its_own_time_and_a_missing_one_is_a_gap(tmp_path, seconds):
    strain = read_frames(tmp_path / "a.gwf", [(at, VALUES.reshape(4, -1)[at], RATE) for at in seconds])
    assert (strain.start, strain.rate) == (START, RATE)
    np.testing.assert_array_equal(
        strain.values, np.where(np.isin(np.arange(4 * RATE) // RATE, seconds), VALUES, np.nan)
    )


@pytest.mark.parametrize(
    ("offset", "rate", "message"),
    [
        (4, 2 * RATE, "changes its rate"),
        (4.001, RATE, "sampling times"),
        (2, RATE, "two different"),
        (1e6, RATE, "limit"),
    ],
)
def test_frames_that_make_no_even_series_are_refused(tmp_path, offset, rate, message):
    with pytest.raises(InputError, match=message):
        read_frames(tmp_path / "a.gwf", [(0, VALUES, RATE), (offset, VALUES, rate)])


def write_gwosc_frame(path, strain):
    frame = pytest.importorskip("gwframe").Frame(start=START, duration=4)
    frame.add_channel("L1:GWOSC-STRAIN", strain.values.copy(), sample_rate=RATE)
    for name, bits in {"L1:GWOSC-DQMASK": DQ_BITS, "L1:GWOSC-INJMASK": INJECTION_BITS}.items():
        unit = "".join(f"{bit}:{test} " for bit, test in enumerate(bits))
        frame.add_channel(name, mask(strain, bits), sample_rate=1, unit=unit)
    frame.write(str(path))


@pytest.mark.parametrize("write", [write_gwosc_hdf5, write_gwosc_frame])
def test_the_flags_that_matter_to_a_binary_are_read(tmp_path, write):
    relevant = (Flag("CBC_CAT2", START + 1, START + 3), Flag("NO_BURST_HW_INJ", START + 3, START + 4))
    others = (Flag("BURST_CAT2", START, START + 1), Flag("NO_CW_HW_INJ", START, START + 4))
    write(tmp_path / "strain", Strain(VALUES, START, RATE, "L1", flags=relevant + others))
    assert read_strain(tmp_path / "strain").flags == relevant
