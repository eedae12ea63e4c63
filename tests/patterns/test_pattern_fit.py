import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ratestbed.errors import InputError
from ratestbed.model.geometry import angle_between_deg, cone_points, to_angles, to_boresights
from ratestbed.patterns.api import fit_pattern
from ratestbed.patterns.data import Sphere, make_cut, wrapped_deg
from ratestbed.patterns.fit import fit_cut
from ratestbed.patterns.summary import fit_patterns

TURN = np.arange(360.0)


def beam_db(angle_deg, p, floor_db=-25):
    floor = 10 ** (floor_db / 10)
    return 10 * np.log10((1 - floor) * np.maximum(np.cos(np.radians(angle_deg)), 0) ** (2 * p) + floor)


@given(p=st.floats(0.6, 200), axis_deg=st.floats(-180, 180), floor_db=st.floats(-40, -10))
def test_planted_values_come_back(p, axis_deg, floor_db):
    fit = fit_cut(make_cut("", TURN, 7 + beam_db(TURN - axis_deg, p, floor_db)))
    assert fit.beam.p == pytest.approx(p, rel=0.01)
    assert (fit.beam.peak_db, fit.beam.floor_db) == pytest.approx((7, floor_db), abs=0.1)
    assert abs(wrapped_deg(fit.beam.offset_deg - axis_deg)) < 0.01
    assert beam_db(fit.hpbw_deg / 2, p, floor_db) == pytest.approx(-3.01, abs=0.1)
    assert not fit.warnings


@pytest.mark.parametrize("seed", range(8))
def test_noise_and_outliers_do_not_move_the_fit(seed):
    level_db = beam_db(TURN - 3, 4) + np.random.default_rng(seed).normal(0, 0.5, 360)
    level_db[[10, 150, 345]] += [12, 35, -15]
    fit = fit_cut(make_cut("", TURN, level_db))
    assert fit.beam.p == pytest.approx(4, rel=0.07)
    assert fit.hpbw_deg == pytest.approx(47, rel=0.07)
    assert "Left out" in fit.warnings[0]


@pytest.mark.parametrize("rounding_db", [0.001, 1])
def test_fine_steps_do_not_narrow_the_beam(rounding_db):
    angle_deg = np.arange(-40, 40, 0.05)
    level_db = beam_db(angle_deg, 4) + np.random.default_rng(0).normal(0, 0.15, len(angle_deg))
    fit = fit_cut(make_cut("", angle_deg, rounding_db * np.round(level_db / rounding_db)))
    assert fit.hpbw_deg == pytest.approx(47.1, rel=0.02)


def test_the_boresight_of_a_skewed_beam_lies_midway_between_its_half_power_points():
    angle_deg = np.arange(-88.0, 89, 4)
    fit = fit_cut(make_cut("", angle_deg, beam_db(angle_deg, np.where(angle_deg < 0, 8, 2), -60)))
    left_deg, right_deg = np.degrees(np.arccos(0.5 ** (0.5 / np.array([8, 2]))))
    assert fit.boresight_deg == pytest.approx((right_deg - left_deg) / 2, abs=0.05)


def test_a_readers_warning_reaches_the_result_once():
    assert fit_cut(make_cut("", TURN, beam_db(TURN, 4), warnings=("Left out 1",))).warnings == ("Left out 1",)


def test_the_python_result_has_the_commands_keys_and_values(cli, tmp_path):
    path = table(tmp_path / "horn.txt", beam_db(TURN - 10, 4))
    [printed] = cli("calibrate", "fit", path, "--json", "--no-plots").json["cuts"]
    for fit in (fit_pattern(str(path)), fit_pattern(list(TURN), beam_db(TURN - 10, 4))):
        assert vars(fit.cuts[0]) == printed | {"warnings": ()}


@pytest.mark.parametrize("levels", [None, [1, 2], TURN * 1j, ["a"] * 360, TURN * np.nan])
def test_bad_arrays_are_refused(levels):
    with pytest.raises(InputError, match="equally long"):
        fit_pattern(TURN, levels)


def test_a_shoulder_narrows_the_window():
    level_db = np.maximum(beam_db(TURN, 12), beam_db(TURN, 0.7) - 6.5)
    fit = fit_cut(make_cut("", TURN, level_db))
    assert fit.beam.p == pytest.approx(12, rel=0.03)
    assert fit.beam.window_db < 10
    assert "not cos^(2p)" in fit.warnings[0]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ["flat", "noise", "fading", "walk", "ramp", "null", "dipole"])
def test_no_beam_never_gives_a_confident_p(kind, seed):
    rng = np.random.default_rng(seed)
    angle_deg = TURN[:: (1, 5, 10)[seed % 3]]
    noise = rng.normal(size=(2, len(angle_deg)))
    level_db = {
        "flat": 0.2 * noise[0],
        "noise": 3 * noise[0],
        "fading": 10 * np.log10((noise**2).sum(0)),
        "walk": 2 * np.sin(np.radians(angle_deg)) + 0.2 * noise[0],
        "ramp": -angle_deg / 20,
        "null": -beam_db(angle_deg, 4),
        "dipole": np.maximum(beam_db(angle_deg, 1), beam_db(angle_deg - 180, 1)),
    }[kind]
    assert fit_cut(make_cut("", angle_deg, level_db)).warnings


def sphere(directions, rotation, p_x, p_y):
    x, y, z = rotation.inv().apply(directions).T
    p = (p_x * x**2 + p_y * y**2 + 1e-30) / (x**2 + y**2 + 1e-30)
    return Sphere("", *to_angles(directions), 9 + beam_db(np.degrees(np.arccos(np.clip(z, -1, 1))), p))


GRID = to_boresights(*np.meshgrid(np.arange(0, 181, 5), np.arange(0, 360, 5))).reshape(-1, 3)


@pytest.mark.parametrize("directions", [GRID, cone_points(3000, 180)], ids=["grid", "scattered"])
@pytest.mark.parametrize(
    "turns", [(0, 0, 0), (0, 90, 0), (270, 90, 0), (0, 180, 0), (123, 37, 0), (358, 71, 40)]
)
def test_principal_cuts_pass_through_the_beam_wherever_it_points(directions, turns):
    rotation = Rotation.from_euler("ZYZ", turns, degrees=True)
    fits = fit_patterns([sphere(directions, rotation, 3, 9)])
    [whole] = fits.spheres
    assert sorted(cut.beam.p for cut in fits.cuts) == pytest.approx([3, 9], rel=0.03)
    assert [cut.beam.peak_db for cut in fits.cuts] == pytest.approx([9, 9], abs=0.1)
    assert sorted(whole.plane_p) == pytest.approx([3, 9], rel=0.03)
    assert 3 < whole.p < 9
    assert angle_between_deg(to_boresights(whole.theta_deg, whole.phi_deg), rotation.apply([0, 0, 1])) < 0.2


def table(path, level_db):
    np.savetxt(path, np.column_stack([TURN, level_db]))
    return path


def test_the_command_prints_cuts_and_never_overwrites_its_plots(cli, tmp_path):
    path = table(tmp_path / "horn.txt", beam_db(TURN - 10, 4))
    [cut] = cli("calibrate", "fit", path, "--json", "--out", "plots").json["cuts"]
    assert (cut["p"], cut["offset_deg"], cut["window_db"]) == pytest.approx((4, 10, 10), rel=1e-3)
    assert {"name", "hpbw_deg", "peak_db", "rms_db", "warnings"} <= set(cut)
    assert sorted(plot.name for plot in tmp_path.glob("plots/00-*")) == [
        "00-cut.csv",
        "00-cut.pdf",
        "00-cut.png",
    ]
    assert cli("calibrate", "fit", path, "--out", "plots").code == 2


def test_the_fit_is_printed_where_no_plots_can_be_written(cli, tmp_path):
    (tmp_path / "results").write_text("in the way")
    outcome = cli("calibrate", "fit", table(tmp_path / "horn.txt", beam_db(TURN, 4)))
    assert outcome.code == 0
    assert "47." in outcome.out
    assert "no plots" in outcome.err


def test_the_command_refuses_a_file_with_no_beam(cli, tmp_path):
    outcome = cli("calibrate", "fit", table(tmp_path / "flat.txt", np.full(360, -40)))
    assert outcome.code == 2
    assert "No beam" in outcome.err
