"""Pattern files give the planted beam, or a message that names the cause."""

import json
import pickle

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratestbed.errors import InputError
from ratestbed.patterns.readers import Choices, read_cuts, read_patterns
from ratestbed.patterns.summary import fit_patterns
from tests.patterns.pattern_forms import AMBIGUOUS, ANGLES, FORMS, db, grid, rows


def saved(folder, text, encoding="utf-8"):
    (folder / "pattern").write_bytes(text.encode(encoding))
    return folder / "pattern"


def directivities(path, choices=None):
    return [cut.beam and cut.beam.p for cut in fit_patterns(read_patterns(path, choices or Choices())).cuts]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_planted_p(tmp_path, form):
    text, expected = FORMS[form]
    assert directivities(saved(tmp_path, text)) == pytest.approx(expected, rel=0.02)
    windows = saved(tmp_path, text.replace("\n", "\r\n"), "utf-16")
    assert directivities(windows) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, option):
    text, choices = AMBIGUOUS[option]
    with pytest.raises(InputError, match=option):
        read_cuts(saved(tmp_path, text))
    assert directivities(saved(tmp_path, text), choices) == pytest.approx([4], rel=0.02)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no pattern"),
        ("HORIZONTAL 360\n" + rows("{a} {l:.2f}"), "cut short"),
        ("0 180 19\n0 330 13\n" + grid("{v} 0 0 0"), "cut short"),
        ("0 180 999999\n0 330 999999\n1 0 0 0\n", "cut short"),
        ("angle,dB\n" + rows("{a},{d:.2f}").replace(".", ","), "decimal points"),
        ("NUMERICAL ELECTROMAGNETICS CODE\n", "RP card"),
        ("# GHz S RI R 50\n1 0 0\n", "folder"),
        (rows("{a},({l:.2f})"), "minus sign"),
        ((rows("{a}") + ";" + rows("({l:.2f})")).replace("\n", ",").replace(";", "\n"), "minus sign"),
        ("Angle,Level\n" + rows("{a},{w:.1%}"), "plain numbers"),
        ("1," * 6000, "limit"),
    ],
    ids=lambda value: value[:12],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_cuts(saved(tmp_path, text))


@pytest.mark.parametrize("cell", ["", "NaN", "oops", "inf"])
@pytest.mark.parametrize("row", [0, 36])
def test_a_bad_cell_is_left_out_with_a_warning(tmp_path, cell, row):
    lines = rows("{a},{d:.3f}").split("\n")
    lines[row] = f"{ANGLES[row]},{cell}"
    [cut] = read_cuts(saved(tmp_path, "\n".join(lines)))
    assert ANGLES[row] not in cut.angle_deg
    assert len(cut.angle_deg) == 71
    assert "Left out 1" in cut.warnings[0]


@pytest.mark.parametrize(
    ("gain", "peak_dbi"), [("GAIN 10 dBi", 10), ("GAIN 10 dBd", 12.15), ("GAIN 10,5", 12.65)]
)
def test_msi_gain_becomes_dbi(tmp_path, gain, peak_dbi):
    [cut] = read_cuts(saved(tmp_path, f"{gain}\nHORIZONTAL 72\n" + rows("{a} {l:.2f}")))
    assert cut.level_db.max() == pytest.approx(peak_dbi)


def test_two_patterns_with_nothing_between_them_are_not_averaged_silently(tmp_path):
    [cut] = read_cuts(saved(tmp_path, rows("{a},{d:.3f}") + rows("{a},{n:.3f}")))
    assert "two patterns" in cut.warnings[0]


def test_a_workbook_gives_each_sheet_that_holds_a_pattern(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the measurement"])
    for title, p in (("E", 4), ("H", 8)):
        sheet = book.create_sheet(title)
        for row in [
            ["Chamber 2"],
            [],
            [None, "Angle (°)", "S21 (dB)"],
            *([None, int(a), db(a, p)] for a in ANGLES),
        ]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert [cut.name for cut in read_cuts(tmp_path / "book.xlsx")] == ["E", "H"]
    assert directivities(tmp_path / "book.xlsx") == pytest.approx([4, 8], rel=0.02)


def workbook_of(tmp_path, levels):
    book = openpyxl.Workbook()
    for row in [("Angle (deg)", "Gain (dB)"), *zip(map(int, ANGLES), levels, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_a_workbook_may_hold_full_width_digits(tmp_path):
    wide = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
    path = workbook_of(tmp_path, [f"{db(a, 4):.2f}".translate(wide) for a in ANGLES])
    assert directivities(path) == pytest.approx([4], rel=0.02)


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-"])
def test_a_workbook_with_an_accountants_negatives_is_refused(tmp_path, form):
    levels = [level if level >= 0 else form.format(-level) for level in (7 + db(a, 4) for a in ANGLES)]
    with pytest.raises(InputError, match=r"sheet 'Sheet': line 2: .* minus sign"):
        read_cuts(workbook_of(tmp_path, levels))


def test_all_spoilt_rows_at_both_ends_are_counted(tmp_path):
    levels = ["low"] * 3 + [db(a, 4) for a in ANGLES[3:-2]] + ["low"] * 2
    [cut] = read_cuts(workbook_of(tmp_path, levels))
    assert cut.warnings == ("Left out 5 lines that lack a number, first line 2",)
    assert len(cut.angle_deg) == len(ANGLES) - 5


@pytest.mark.parametrize(
    "name",
    [
        lambda a: f"horn2_2.4GHz_{a}deg.s2p",
        lambda a: f"run1-{a % 360:03}.S2P",
        lambda a: f"az-{a}.s2p",
        lambda a: f"scan{(a + 60) // 10:02}_angle_{a}.s2p",
        lambda a: f"az_{a:.1f}".replace("-", "m").replace(".", "p") + ".s2p",
    ],
)
def test_touchstone_files_by_angle(tmp_path, name):
    for a in range(-60, 91, 10):
        lines = (f"{ghz} -20 0 {db(a - 10, p) - 40} 10 -90 0 -20 0\n" for ghz, p in ((2.4, 4), (2.5, 8)))
        (tmp_path / name(a)).write_text("! a note\n# GHz S DB R 50\n" + "".join(lines))
    assert [cut.name for cut in read_cuts(tmp_path)] == ["2.4 GHz S21", "2.5 GHz S21"]
    [cut] = fit_patterns(read_patterns(tmp_path, Choices(frequency="2.5"))).cuts
    assert (cut.beam.p, cut.beam.offset_deg, cut.beam.peak_db) == pytest.approx((8, 10, -40), rel=0.01)


def test_a_pickle_named_as_touchstone_is_not_loaded(tmp_path, mocker):
    for angle in range(0, 50, 10):
        (tmp_path / f"{angle}.s2p").write_bytes(pickle.dumps({"a": 1}, protocol=0))
    load = mocker.spy(pickle, "load")
    with pytest.raises(InputError, match="Touchstone"):
        read_cuts(tmp_path)
    load.assert_not_called()


SPLINTERS = [
    "",
    "\n",
    ",",
    ";",
    "\t",
    " ",
    '"',
    "-",
    "nan",
    "inf",
    "1e308",
    "-1e308",
    "0",
    "x",
    "#",
    "\n1 2 3\n",
    "Phi",
]


@given(
    form=st.sampled_from(list(FORMS)),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 300), st.sampled_from(SPLINTERS)), max_size=5),
)
@pytest.mark.slow
def test_damage_gives_a_result_or_a_message(tmp_path_factory, form, edits):
    text = FORMS[form][0]
    for share, length, splinter in edits:
        place = int(share**2 * len(text))
        text = text[:place] + splinter + text[place + length :]
    path = saved(tmp_path_factory.mktemp("fuzz"), text)
    try:
        outcome = all(p is None or p > 0 for p in directivities(path))
    except InputError as error:
        outcome = str(error).startswith(str(path))
    assert outcome


def test_real_files(shared):
    for entry in json.loads((shared / "patterns/expected.json").read_text()):
        fits = fit_patterns(read_patterns(shared / "patterns" / entry["file"])).cuts
        for fit, expected in zip(fits[: len(entry["cuts"])], entry["cuts"], strict=True):
            assert fit.hpbw_deg == pytest.approx(expected["hpbw_deg"], rel=0.05), entry["file"]
            assert expected["p_range"][0] <= fit.beam.p <= expected["p_range"][1], entry["file"]
