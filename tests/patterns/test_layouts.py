"""Every layout gives its planted beam or asks, says how it was read, and suggests only flags that work."""

import json
import re
import shlex

import numpy as np
import openpyxl
import pytest
import scipy.io

from ratestbed.errors import InputError
from ratestbed.patterns.api import fit_pattern
from tests.patterns.pattern_forms import AMBIGUOUS, ANGLES, ONE, db, rows
from tests.patterns.table_layouts import (
    DOUBTFUL,
    EDX,
    LAYOUTS,
    NSMA_HEAD,
    PHIS,
    THETAS,
    fields,
    grasp,
    matrix,
    nsma,
    oval_db,
    packed,
)

ASKING = DOUBTFUL | {name: (text, ONE) for name, (text, _) in AMBIGUOUS.items() if name != "--frequency"}


def saved(folder, text):
    (folder / "pattern.txt").write_text(text, encoding="utf-8")
    return folder / "pattern.txt"


def directivities(path, **keywords):
    return [cut.p for cut in fit_pattern(path, **keywords).cuts]


def suggestions(message):
    return [shlex.split(flags) for flags in re.findall(r"`(--[^`]+)`", message)]


def followed(cli, path, *flags):
    """The cuts of a file, or those that each suggestion gives. Every suggestion must work."""
    command = ["calibrate", "fit", path, "--json", "--no-plots", *flags]
    first = cli(*command)
    outcomes = [cli(*command, *more) for more in suggestions(first.err)] if first.code else [first]
    assert outcomes, first.err
    assert [outcome.code for outcome in outcomes] == [0] * len(outcomes), first.err
    return [outcome.json["cuts"] for outcome in outcomes]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_planted_p(tmp_path, layout):
    text, expected = LAYOUTS[layout]
    assert directivities(saved(tmp_path, text)) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("layout", ASKING)
@pytest.mark.slow
def test_every_suggestion_works_and_one_gives_the_planted_p(cli, tmp_path, layout):
    text, expected = ASKING[layout]
    path = saved(tmp_path, text)
    with pytest.raises(InputError, match="Run it again"):
        fit_pattern(path)
    assert pytest.approx(expected, rel=0.03) in [[cut["p"] for cut in cuts] for cuts in followed(cli, path)]


def test_the_reading_accounts_for_every_column_and_line(cli, tmp_path):
    text = "Horn 3\nNo,Theta [rad],Phase,P [mW],Temp,Remark\n" + rows("{i},{r:.4f},{z},{w:.6f},21,") + "End\n"
    reading = cli("calibrate", "fit", saved(tmp_path, text), "--json", "--no-plots").json["reading"]
    assert [(use["place"], use["role"], use["unit"]) for use in reading["columns"]] == [
        ("column 0", "skip", ""),
        ("column 1", "angle", "rad"),
        ("column 2", "phase", "deg"),
        ("column 3", "level", "linear power"),
        ("column 4", "skip", ""),
    ]
    assert reading["notes"] == [
        "These lines are no part of a table: 1, 75",
        "The heading 'Remark' stands over no data",
    ]
    printed = cli("calibrate", "fit", tmp_path / "pattern.txt", "--no-plots").out
    assert re.search(r"column 4 +Temp +left out", printed)


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        (fields("{z:.1f},{im:.6f},{a},{re:.6f}"), {"columns": "skip,imag,angle,real"}, [4]),
        ("a,b,c\n" + rows("{a},{w:.6f},{l:.2f}"), {"columns": "angle,power,attenuation"}, [4, 4]),
        (fields("{a},{d:.2f},{z:.0f},{d:.2f},{z:.0f}"), {"columns": "angle,db+phase*2"}, [4, 4]),
        (rows("{a},{d:.2f},{z},{n:.2f}"), {"level_column": "1,3"}, [4, 8]),
        ("Azimuth,dB,Elevation,dB\n" + rows("{a},{d:.2f},{a},{n:.2f}"), {"angle_column": 2}, [8]),
        ("Azimuth,dB,Elevation,dB\n" + rows("{a},{d:.2f},{a},{n:.2f}"), {"level_column": 3}, [8]),
        ("Angle,Amp 2.3,2.4\n" + rows("{a},{d:.2f},{n:.2f}"), {"frequency": 2.4e9}, [8]),
        ("H\n" + rows("{a} {d:.2f}") + "V\n" + rows("{a} {n:.2f}"), {"table": "v"}, [8]),
        (matrix(None, theta_down=False), {"matrix": "phi,theta=0:10"}, [4, 8]),
    ],
    ids=range(9),
)
def test_flags_describe_a_table(tmp_path, text, keywords, expected):
    assert directivities(saved(tmp_path, text), **keywords) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "text",
    [
        "Angle,H pol (dB),V pol (dB)\n" + rows("{a},{d:.3f},{d:.3f}"),
        "Pol,Angle,dB\n" + rows("H,{a},{d:.3f}") + rows("V,{a},{d:.3f}", ANGLES[::-1]),
    ],
    ids=["columns", "rows"],
)
def test_two_polarisations_in_one_cut_are_added_on_request(tmp_path, text):
    apart = fit_pattern(saved(tmp_path, text))
    assert len(apart.cuts) == 2
    assert suggestions(" ".join(apart.reading.notes)) == [["--sum-polarisations"]]
    [total] = fit_pattern(saved(tmp_path, text), sum_polarisations=True).cuts
    assert (total.p, total.peak_db) == pytest.approx((4, 3.01), abs=0.02)


@pytest.mark.parametrize(
    ("layout", "peak_dbi"), [("nsma", 12.15), ("nsma linear", 12.15), ("edx in dB", 15.5), ("atoll", 17.5)]
)
def test_a_vendors_gain_becomes_dbi(tmp_path, layout, peak_dbi):
    cut = fit_pattern(saved(tmp_path, LAYOUTS[layout][0])).cuts[0]
    assert cut.peak_is_dbi
    assert cut.peak_db == pytest.approx(peak_dbi, abs=0.02)


@pytest.mark.parametrize(
    "text",
    [
        grasp(0)[:-300],
        EDX + "1, 37\n0\n90, -3\n",
        NSMA_HEAD.format("DBR") + nsma("H", rows("{a},{d:.2f}", ANGLES[:50])),
        f"Name,Pattern\nA,{packed(4)[:900]}",
    ],
    ids=["grasp", "edx", "nsma", "atoll"],
)
def test_a_truncated_vendors_file_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="cut short"):
        fit_pattern(saved(tmp_path, text))


THETA_GRID, PHI_GRID = np.meshgrid(THETAS, PHIS)
OVAL_DB = oval_db(THETA_GRID, PHI_GRID)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"az": ANGLES, "gain_dBi": db(ANGLES), "f0": 2.4e9, "note": "horn"}, [4]),
        ({"scan": {"angle": ANGLES, "s21": 10 ** (db(ANGLES) / 20) * np.exp(1j * ANGLES)}}, [4]),
        ({"data": np.column_stack([ANGLES, db(ANGLES)])}, [4]),
        ({"data": np.vstack([ANGLES, db(ANGLES)])}, [4]),
        ({"theta": THETAS, "phi": PHIS, "G": OVAL_DB}, [4, 8]),
        ({"TH": THETA_GRID, "PH": PHI_GRID, "gain": OVAL_DB}, [4, 8]),
        ({"freq": [2e9, 3e9], "angle": ANGLES, "dB": np.vstack([db(ANGLES), db(ANGLES, 8)])}, [4, 8]),
    ],
    ids=["vectors", "struct", "columns", "rows", "matrix", "meshgrid", "frequencies"],
)
def test_matlab_variables(tmp_path, variables, expected):
    scipy.io.savemat(tmp_path / "pattern.mat", variables, do_compression=True)
    assert directivities(tmp_path / "pattern.mat") == pytest.approx(expected, rel=0.02)


def test_a_workbook_with_a_far_stray_cell_is_refused_before_it_fills_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="XFD1000000"):
        fit_pattern(tmp_path / "book.xlsx")


def test_a_large_workbook_is_not_sent_back_for_its_frequency(tmp_path, mocker):
    mocker.patch("ratestbed.patterns.readers.source._LARGE_SHEET_ROWS", 900)
    book = openpyxl.Workbook()
    book.active.append(["Frequency (GHz)", "Angle", "Gain (dBi)"])
    for gigahertz in range(1, 14):
        for angle in ANGLES.tolist():
            book.active.append([gigahertz, angle, db(angle, gigahertz)])
    book.save(tmp_path / "book.xlsx")
    fit = fit_pattern(tmp_path / "book.xlsx")
    assert [(cut.name, round(cut.p)) for cut in fit.cuts] == [("7 GHz", 7)]
    assert "--frequency 7GHz" in fit.reading.warnings[0]


def matches(cuts, expected):
    return len(cuts) == len(expected) and all(
        cut["p"] == pytest.approx(right["p"], rel=0.02)
        and cut["hpbw_deg"] == pytest.approx(right["hpbw_deg"], rel=0.02)
        and abs((cut["offset_deg"] - right["peak_deg"] + 180) % 360 - 180) < 0.5
        for cut, right in zip(cuts, expected, strict=True)
    )


@pytest.mark.slow
def test_the_reference_faults(cli, shared):
    folder = shared / "pattern-faults"
    for name, entry in json.loads((folder / "expected.json").read_text()).items():
        assert any(matches(cuts, entry["cuts"]) for cuts in followed(cli, folder / name)), name
        flags = entry.get("tried_with", "").split()
        if flags and name != "stray-cell.xlsx":  # Its flag chooses one of its two cuts.
            assert any(matches(cuts, entry["cuts"]) for cuts in followed(cli, folder / name, *flags)), name
