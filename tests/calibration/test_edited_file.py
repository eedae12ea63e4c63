"""A calibration file after someone has edited it."""

import re
from pathlib import Path

import pytest

from ratestbed.bench.file import load_bench
from ratestbed.calibration.file import load_calibration_for
from ratestbed.errors import InputError

EXAMPLE = Path(__file__).parents[2] / "calibration/example-simulated.toml"


def load_edited(folder, old, new):
    text, count = re.subn(old, new, EXAMPLE.read_text(encoding="utf-8"), count=1, flags=re.M)
    assert count == 1
    (folder / "edited.toml").write_text(text, encoding="utf-16")
    return load_calibration_for(folder / "edited.toml", load_bench(None))


def test_a_bare_number_is_used_and_marked_assumed(tmp_path, caplog):
    calibration = load_edited(tmp_path, r"^zero_deg = \[.*", "zero_deg = [1.5, -2]")
    assert calibration.corrections().zero_deg[0].tolist() == [1.5, -2]
    assert all(value.assumed for value in calibration.elements[0].zero_deg)
    assert not caplog.records


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("^p = .*", "p = 9", "not the mean of p_x and p_y"),
        ("^p_x = .*", "p_x = 9", "does not fit its pattern_db"),
        ("^port_phase_deg.*", "", "no port_phase_deg"),
    ],
)
def test_an_edit_that_misses_its_aim_gets_a_warning(tmp_path, caplog, old, new, warning):
    load_edited(tmp_path, old, new)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("^frequency_hz.*", "frequency_hz = 2.4", "in hertz"),
        ("^p_x = .*", "p_x = true", "number"),
        ("(?s).*", "", "no calibration"),
    ],
)
def test_a_wrong_edit_is_refused_with_its_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_edited(tmp_path, old, new)
