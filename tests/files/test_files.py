import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ratestbed
from ratestbed.bench.file import BenchFile, load_bench
from ratestbed.files.tomlfile import parse_toml, validate
from ratestbed.files.writing import csv_text, json_line, new_folder, write_whole

CLEAN = """[array]
nx = 3
ny = 2
spacing_m = 0.0625
directivity = 4
max_zenith_deg = 60

[link]
wavelength_m = 0.125
noise_dbm = -80
max_power_dbm = 0
min_rate_bps_hz = 0.2

[[users]]
name = "Zoë, 5° – True"  # a note
position_m = [12.0, -5.0, 53.0]
"""


@pytest.fixture
def load(tmp_path):
    def loaded(content):
        (tmp_path / "s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return ratestbed.load_scenario(tmp_path / "s.toml")

    return loaded


def test_defaults_fill_what_the_paper_leaves_open(load):
    scenario = load(CLEAN.replace("spacing_m = 0.0625\n", ""))
    assert scenario.element_positions_m[1] - scenario.element_positions_m[0] == pytest.approx([0, 0.0625, 0])
    assert (scenario.aperture_m2, scenario.link.circuit_power_mw) == pytest.approx((0.0012434, 10), rel=1e-4)


SAVED_OTHERWISE = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "empty rows": "\n \n" + CLEAN.replace("\n", "\n\n"),
    "letter case": CLEAN.replace("[link]", "[LINK]").replace("nx", "Nx").replace("users", "Users"),
    "unicode minus": CLEAN.replace("-", "−"),
    "degree sign": CLEAN.replace("= 60", "= 60°"),
    "no-break space": CLEAN.replace(" = ", "\u00a0= "),
    "quoted number": CLEAN.replace("= 0.125", '= "0.125"'),
    "title line": "Room 12, Tuesday\n" + CLEAN,
    "decimal comma": CLEAN.replace("0.125", "0,125").replace("0.2", "0,2"),
}


@pytest.mark.parametrize("name", SAVED_OTHERWISE)
def test_a_file_as_people_save_it_gives_the_clean_result(load, name):
    assert load(SAVED_OTHERWISE[name]) == load(CLEAN)
    assert load(CLEAN).user_names == ["Zoë, 5° – True"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "max_zenith_deg",
            "max_zenit_deg",
            "array: unknown key 'max_zenit_deg'. Did you mean 'max_zenith_deg'",
        ),
        ("[link]", "[links]", "Did you mean 'link'"),
        ("position_m", "position", r"users\[0\]: unknown key 'position'. Did you mean 'position_m'"),
        ("noise_dbm = -80\n", "", r"link.noise_dbm is missing. Add it \(the noise power .* in dBm"),
        ("= -80", "= nan", "link.noise_dbm = nan: it should be a finite number"),
        ("= -80", "= 80", "link.noise_dbm = 80: .*in dBm, not mW"),
        ("53.0", "inf", r"users\[0\].position_m\[2\] = inf"),
        ("0.125", "125", "link.wavelength_m = 125: .*in metres, not mm"),
        ("0.0625", "-0.0625", "array.spacing_m = -0.0625: it should be greater than 0"),
        ("= 60", "= 120", "array.max_zenith_deg = 120: .* 90"),
        ("nx = 3", "nx = 2.5", "array.nx = 2.5"),
        ("nx = 3", "nx = true", "nx needs a number"),
        ("nx = 3", "nx = 3\nNX = 4", "given twice"),
        ("nx = 3", "nx = 3\nnx = 4", "line 3: .*given twice"),
        ("nx = 3", "nx = 100000000", "over the limit of 4096"),
        ("nx = 3", "nx = 1,000", "line 2: .*comma in a number"),
        ("12.0, -5.0, 53.0", "12,5, 53", "line 16: .* may hold decimal commas"),
        ("12.0, -5.0, 53.0", "12,0,-5,0,53,0", "has 6 numbers. Write decimals with a point"),
        ("12.0, -5.0, 53.0", "12; -5; 53", "line 16: .*semicolon"),
        ("12.0, -5.0, 53.0", "0, 0.03125, 0", "lies on an antenna"),
        ("= -80", "= -80 dBm", "line 10: .*bare number"),
        ('"Zoë, 5° – True"', "“Zoë”", "curly quotes"),
        ('"Zoë, 5° – True"', "Zoe", "Put text in quotes"),
        ("Zoë", "a\\nb", "control character"),
        ("[link]", "The link\n[link]", "line 8: .*Start a title or a note with #"),
        ("[array]", "nx: 3\n[array]", "line 1: .*not `key = value`"),
        ("[[users]]", "[users]", r"\[\[name\]\] for tables"),
        ("[array]", "format_version = 2\n[array]", "needs a newer ratestbed"),
        ("nx = 3", "nx = " + "[" * 5000, "nested deeper than the limit"),
        ("nx = 3", "a." * 5000 + "a = 1", "nested deeper than the limit"),
        ("nx = 3", "nx = " + "9" * 5000, "s.toml"),
        ("[[users]]", "[[users]]\n" * 65, "at most 64"),
        ("[array]", "#" * 1_000_001, "over the size limit of 1 MB"),
        ("[array]", "\0\1\2", "not a text file"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_bad_input_is_named(load, old, new, message):
    with pytest.raises(ratestbed.InputError, match=message) as error:
        load(CLEAN.replace(old, new))
    assert "s.toml" in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("= 60", "= 1.047", "max_zenith_deg"),
        ("0.125", "2.4", "wavelength_m"),
        ("53.0", "53000", "position_m"),
    ],
)
def test_a_likely_wrong_unit_is_named(load, caplog, old, new, key):
    load(CLEAN.replace(old, new))
    assert key in caplog.text


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(ratestbed.InputError, match="no such file"):
        ratestbed.load_scenario(tmp_path / "none.toml")
    with pytest.raises(ratestbed.InputError, match="is a folder"):
        ratestbed.load_scenario(tmp_path)


def test_a_scenario_is_no_bench(load, tmp_path):
    load(CLEAN)
    with pytest.raises(ratestbed.InputError, match=r"Add a line \[twin\]"):
        load_bench(tmp_path / "s.toml")


@settings(max_examples=400)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.text("[]{}=.,;\"'#\\\n -+e019xé−°", max_size=6))
@pytest.mark.slow
def test_any_damage_gives_a_bench_or_a_message(at, removed, inserted):
    try:
        outcome = validate(
            BenchFile, parse_toml(CLEAN[:at] + inserted + CLEAN[at + removed :], "s"), "s"
        ).user_count
    except ratestbed.InputError as error:
        outcome = str(error).startswith("s")
    assert outcome


def test_nothing_is_overwritten(tmp_path):
    write_whole(tmp_path / "a", "first")
    with pytest.raises(ratestbed.InputError, match="never overwritten"):
        write_whole(tmp_path / "a", "second")
    with pytest.raises(ratestbed.InputError, match="never overwritten"):
        new_folder(tmp_path, "run")
    assert (tmp_path / "a").read_text() == "first"
    assert len({new_folder(None, "run", tmp_path) for _ in range(3)}) == 3


def test_a_failed_write_leaves_the_old_file_alone(tmp_path, mocker):
    write_whole(tmp_path / "a", "first")
    mocker.patch("os.fsync", side_effect=OSError(28, "No space left on device"))
    with pytest.raises(ratestbed.RatestbedError, match="No space left"):
        write_whole(tmp_path / "a", "second", replace=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_csv_keeps_text_as_text_and_numbers_as_numbers():
    rows = list(csv.reader(io.StringIO(csv_text(["name", "x"], [["=1+1", -2.5], ['a,"b"', 3]]))))
    assert rows[1:] == [["'=1+1", "-2.5"], ['a,"b"', "3"]]


def test_json_has_no_nan():
    assert json_line({"x": [float("nan"), 1.0]}) == '{"x": [null, 1.0]}'
