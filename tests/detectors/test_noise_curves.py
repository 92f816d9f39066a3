import gzip
import pickle

import numpy as np
import pytest

from chirpband.detectors import LISA, AdvancedLIGO
from chirpband.detectors.noise.curve import NoiseCurve, read_noise_curve
from chirpband.framework.base.errors import ChirpbandWarning, InputError

PLAIN = "10.5 4.0e-22\n100.0 3.5e-24\n1000.25 6.0e-24\n"
FREQUENCIES, ASD = [10.5, 100.0, 1000.25], np.array([4.0e-22, 3.5e-24, 6.0e-24])
FORMS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(" ", "\t"),
    "commas": PLAIN.replace(" ", ", "),
    "trailing commas": PLAIN.replace(" ", ",").replace("\n", ",\n") + ",,\n",
    "semicolons": PLAIN.replace(" ", ";").replace(".", ","),
    "decimal commas and tabs": PLAIN.replace(" ", "\t").replace(".", ","),
    "quoted decimal commas": '"10,5","4,0e-22"\n"100,0","3,5e-24"\n"1000,25","6,0e-24"\n',
    "Fortran": PLAIN.replace("e", "D"),
    "title and header": "Courbe de sensibilité, 4 km\n\nf [Hz]  ASD\n" + PLAIN,
    "comments": "% made by gwinc\n" + PLAIN.replace("\n", " # note\n"),
    "blank lines": PLAIN.replace("\n", "\n\n  \n"),
    "descending": "\n".join(PLAIN.split("\n")[::-1]),
    "row numbers": ",f,asd\n0,10.5,4.0e-22\n1,100.0,3.5e-24\n2,1000.25,6.0e-24\n",
    "unnamed columns of pandas": ",0,1\n0,10.5,4.0e-22\n1,100.0,3.5e-24\n2,1000.25,6.0e-24\n",
    "filtered rows of pandas": ",f,asd\n3,10.5,4.0e-22\n5,100.0,3.5e-24\n9,1000.25,6.0e-24\n",
    "frequency as the index of pandas": ",asd\n" + PLAIN.replace(" ", ","),
    "Mathematica": PLAIN.replace("e", "*^"),
    "spaces and a trailing comma": PLAIN.replace("\n", ",\n"),
    "tabs that line the columns up": PLAIN.replace(" ", "\t\t").replace("25\t", "25"),
    "remarks": "f,asd,remark\n10.5,4.0e-22,as measured\n100.0,3.5e-24,\n1000.25,6.0e-24,a fit\n",
    "a title with numbers": "2024 03 design, 4 km\n" + PLAIN,
    "filler": "0 1e-23\n5 0\n6 1.0\n" + PLAIN + "2000 inf\n3000 nan\n",
}
ENCODINGS = {
    "UTF-8": str.encode,
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture
def read(tmp_path):
    def read(content, quantity="asd", **options):
        path = tmp_path / "curve.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_noise_curve(path, quantity, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_dialect_and_encoding_gives_the_same_curve(read, form):
    for encode in ENCODINGS.values():
        curve = read(encode(FORMS[form]))
        np.testing.assert_array_equal(curve.frequencies, FREQUENCIES)
        np.testing.assert_array_equal(curve.psd, ASD**2)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN, {"quantity": "psd"}, "size of an ASD: give it as asd"),
        (PLAIN.replace("e-2", "e-4"), {}, "size of a PSD: give it as psd"),
        (PLAIN, {"quantity": "strain"}, "'asd' or 'psd'"),
        (PLAIN, {"sky_averaged": True}, "'one channel'.*'two channels'"),
        (PLAIN, {"column": 1}, "no noise column 1"),
        (PLAIN.replace("3.5e-24", "0"), {}, "line 2: the ASD must be positive"),
        (PLAIN.replace("3.5e-24", "nan"), {}, "line 2: the ASD must be positive"),
        (PLAIN.replace("4.0", "-4.0"), {}, "line 1: the ASD must be positive"),
        (PLAIN.replace("3.5e-24", "n/a"), {}, "line 2: the ASD must be positive, but is n/a"),
        (PLAIN.replace("3.5e-24", "3.5e-24/rtHz"), {}, "line 2: column 2 is '3.5e-24/rtHz', not a plain number"),
        ("10.5;4.0e-22\n" + PLAIN, {}, "line 1 has 1 cells"),
        ("10 4e-22\n20 3e-24 1e-23\n30 3e-24 1e-23\n", {"column": 2}, "line 1 has 2 cells in a table of 3"),
        ("10 4e-22\n1,000 3e-24\n", {}, "line 2: the mark in '1,000' may separate thousands"),
        ("10.5 100.0 1000.25\n4.0e-22 3.5e-24 6.0e-24\n", {}, "line 1: the frequencies run along a row"),
        (PLAIN + "2000", {}, "line 4 has 1 cells in a table of 2 columns"),
        (PLAIN.replace("1000.25", "1,000"), {}, "line 3.*thousands"),
        (PLAIN + PLAIN, {}, "line 4: 10.5 is out of order"),
        ("10 1.5\n20 2.5\n", {}, "ASD of strain"),
        (PLAIN.replace("100.0", "#REF!"), {}, "line 2: column 1 is '#REF!'"),
        (PLAIN.replace("100.0", "nan"), {}, "line 2: the frequency is nan"),
        ("4.0e-22\n3.5e-24\n", {}, "has one column"),
        ("", {}, "no rows"),
        (b"PK\x03\x04\0\0\0", {}, "not a text file"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, "truncated"),
    ],
)
def test_a_bad_file_gets_one_line_with_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


def test_a_small_file_that_unzips_past_the_limit_is_refused(read):
    with pytest.raises(InputError, match="limit of 64 MB"):
        read(gzip.compress(b" " * 65 * 2**20, 1))


def test_a_column_is_chosen_by_number_or_name(read):
    text = "# f\tH1 (1/Hz)\tL1 (1/Hz)\t\n10\t1e-44\t2e-44\n20\t3e-46\t4e-46\n"
    with pytest.raises(InputError, match=r"2 \(H1 \(1/Hz\)\), 3 \(L1 \(1/Hz\)\)"):
        read(text, "psd")
    for column in (3, "3", "L1 (1/Hz)"):
        assert read(text, "psd", column=column).psd.tolist() == [2e-44, 4e-46]


def test_a_curve_is_a_power_law_between_its_points_and_sets_the_band():
    curve = pickle.loads(pickle.dumps(NoiseCurve([30, 3000], [1e-44, 1e-48])))
    np.testing.assert_allclose(curve(np.array([10.0, 300.0, 3000.0])), [np.inf, 1e-46, 1e-48], rtol=1e-12)
    detector = AdvancedLIGO("H1", noise=curve)
    assert (detector.f_low, detector.f_high) == (30, 3000)


@pytest.mark.parametrize(
    ("name", "quantity", "column", "band", "row"),
    [
        ("aLIGO_ZERO_DET_high_P_psd.txt", "psd", None, (9, 8192), (9.0204711, 4.7241704e-42)),
        ("aLIGODesign.txt", "asd", None, (5, 5000), (5.0115, 1.9462e-20**2)),
        ("aLIGODesign.csv", "asd", None, (5, 5000), (5.0115, 1.9462e-20**2)),
        ("ET-0000A-18_ETDSensitivityCurveTxtFile.txt", "asd", 4, (1, 1e4), (1.0030759, 3.5445436e-17**2)),
        ("kagra_10Mpc.txt", "asd", "strain(/rtHz)", (1, 1e4), (9908, 2.3082e-21**2)),
        ("GWTC1_GW150914_PSDs.dat", "psd", 3, (20, 1023.875), (20.125, 1.067127e-43)),
        ("GW170608_H1_ASD.txt", "asd", None, (30, 1023.9375), (1023.875, 8.622043493e-24**2)),
        ("LPA.txt", "asd", None, (1e-5, 1), (1, 5.610393518e-19**2)),
    ],
)
def test_published_curves(shared_data, name, quantity, column, band, row):
    curve = read_noise_curve(shared_data / "noise" / name, quantity, column=column)
    np.testing.assert_allclose([curve.f_min, curve.f_max, curve(row[0])], [*band, row[1]], rtol=1e-8)


def test_a_sky_averaged_curve_becomes_one_channels_psd(read):
    assert read(PLAIN, sky_averaged="two channels").psd / ASD**2 == pytest.approx(3 / 10)
    assert read(PLAIN, sky_averaged="one channel").psd / ASD**2 == pytest.approx(3 / 20)


def test_the_published_lisa_sensitivity_matches_ours_where_there_is_no_confusion(shared_data):
    curve = read_noise_curve(shared_data / "noise" / "LPA.txt", "asd", sky_averaged="one channel")
    frequencies = np.array([2e-5, 1e-4, 1e-2])
    np.testing.assert_allclose(curve(frequencies), LISA().psd(frequencies), rtol=0.06)


@pytest.mark.parametrize(
    "header",
    [
        "f H1 L1\nHz 1/rtHz 1/rtHz",
        "f H1 L1\n-- -- --",
        "f H1 L1\n5 NA NA",
        "f H1 L1\n# 5 1e-21 2e-21",
        "# f (Hz) H1 (1/rtHz) L1 [strain / rtHz]",
        '"f","H1","L1"',
    ],
)
def test_a_column_is_found_by_its_name_whatever_comes_with_it(read, header):
    curve = read(f"{header}\n10 1e-22 2e-22\n20 3e-23 4e-23\n", column="L1")
    assert curve.psd.tolist() == [2e-22**2, 4e-23**2]


@pytest.mark.parametrize(("delimiter", "missing"), [(",", ""), ("\t", ""), (";", "#N/A"), (" ", "NA")])
@pytest.mark.parametrize("order", [("f", "H1", "V1"), ("f", "V1", "H1")])
def test_rows_that_one_detector_lacks_are_kept_for_the_others(read, delimiter, missing, order):
    columns = {"f": ["10", "20", "30"], "H1": ["1e-22", "2e-23", "3e-24"], "V1": [missing, "5e-23", "6e-24"]}
    text = "\n".join(map(delimiter.join, [order, *zip(*map(columns.get, order), strict=True)]))
    assert read(text, column="H1").psd.tolist() == [1e-22**2, 2e-23**2, 3e-24**2]
    assert read(text, column="V1").frequencies.tolist() == [20, 30]


@pytest.mark.parametrize(
    ("above", "message"),
    [
        ("5 4.Oe-22\n", "line 1 is skipped as a title"),
        ("~5 4e-22\n", "line 1 is skipped as a title"),
        ("f [mHz], ASD\n", "in mHz"),
        ("f ASD\nkHz 1/rtHz\n", "in kHz"),
    ],
)
def test_a_doubtful_line_above_the_rows_is_reported(read, above, message):
    with pytest.warns(ChirpbandWarning, match=message):
        assert read(above + PLAIN).frequencies.tolist() == FREQUENCIES


@pytest.mark.parametrize(("level", "message"), [(3e-24, "size of an ASD"), (3e-6, "scale factor"), (1e-94, "twice")])
def test_values_that_cannot_be_a_psd_are_reported_once(level, message):
    def below_2_khz(frequencies):
        if frequencies.max() > 2000:
            raise ValueError("outside the interpolation range")
        return np.full_like(frequencies, level)

    for noise in (lambda: NoiseCurve([10, 4096], [level, level]), lambda: below_2_khz):
        with pytest.warns(ChirpbandWarning, match=message) as caught:
            assert AdvancedLIGO("H1", noise=noise()).psd([100.0]) / level == pytest.approx(1)
        assert len(caught) == 1


def test_a_band_may_differ_from_the_curves_by_rounding_and_no_more():
    curve = NoiseCurve([51 * 0.1, 100 * 2.3], [1e-47, 1e-47])
    assert curve.f_min > 5.1 and curve.f_max < 230
    assert AdvancedLIGO("H1", noise=curve, f_low=5.1, f_high=230).psd([5.1, 230]) / 1e-47 == pytest.approx(1)
    with pytest.raises(InputError, match=r"f_low is 5\.0999999 Hz, but the noise curve covers only 5\.1 to 230 Hz"):
        AdvancedLIGO("H1", noise=curve, f_low=5.0999999)
