"""A lab's own mounts and radio, in a world that shares no code with the twin."""

import dataclasses

import numpy as np
import pytest

import ratestbed

USERS_M = np.array([[1.5, 0.3, 4.0], [-1.2, -0.8, 3.5], [0.2, 1.5, 4.0]])
PAN_ERROR_DEG = np.array([4.0, -3.0])
SCENARIO = """
[array]
nx = 2
ny = 1
spacing_m = 0.3
directivity = 4
max_zenith_deg = 60
[link]
wavelength_m = 0.0107     # 28 GHz, where no Pluto works
noise_dbm = -85
max_power_dbm = 0
min_rate_bps_hz = 0
""" + "".join(f"[[users]]\nposition_m = {position}\n" for position in USERS_M.tolist())

pytestmark = pytest.mark.usefixtures("no_reports")


class Lab:
    """Both halves of a bench. Each mount pans a few degrees further than it is told."""

    def __init__(self):
        self.rng = np.random.default_rng(0)
        self.powers_mw = np.ones(3)
        self.moves_left = np.inf
        self.point(np.zeros(2), np.zeros(2))

    def point(self, zenith_deg, azimuth_deg):
        self.moves_left -= 1
        if self.moves_left < 0:
            raise KeyboardInterrupt
        zenith, azimuth = np.radians([zenith_deg, azimuth_deg])
        pan = np.arctan2(np.sin(zenith) * np.cos(azimuth), np.cos(zenith)) + np.radians(PAN_ERROR_DEG)
        tilt = np.arcsin(np.sin(zenith) * np.sin(azimuth))
        self.boresights = np.c_[np.cos(tilt) * np.sin(pan), np.sin(tilt), np.cos(tilt) * np.cos(pan)]

    def set_powers(self, powers_mw):
        self.powers_mw = powers_mw

    def sound(self):
        rays_m = USERS_M - np.array([[[-0.15, 0, 0]], [[0.15, 0, 0]]])
        distances_m = np.linalg.norm(rays_m, axis=-1)
        cosines = np.einsum("nkx,nx->nk", rays_m, self.boresights) / distances_m
        free_space = 0.0107 / (4 * np.pi * distances_m) * np.exp(-2j * np.pi * distances_m / 0.0107)
        error = 1e-6 * self.rng.normal(size=(2, 6)).view(complex)
        return ratestbed.Sounding(18**0.5 * np.maximum(cosines, 0) ** 4 * free_space + error, 10**-8.5)


@pytest.fixture
def lab():
    return Lab()


@pytest.fixture
def open_lab(lab, tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    return lambda **more: ratestbed.open_bench(tmp_path / "scenario.toml", mounts=lab, radio=lab, **more)


def test_a_run_is_recorded_and_resumed(lab, open_lab, cli, tmp_path):
    lab.moves_left = 3
    with open_lab() as bench:
        assert (bench.simulated, bench.twin, lab.powers_mw.any()) == (False, None, False)
        with pytest.raises(KeyboardInterrupt):
            bench.run(max_moves=8, out="run")
        assert not lab.powers_mw.any()
    refused = cli("resume", "run")
    assert (refused.code, "mounts=..., radio=..." in refused.err) == (2, True)
    assert cli("off", "run").code == 2
    lab.moves_left = np.inf
    with open_lab() as bench:
        run = bench.resume("run")
    assert run.result["ee_bps_hz_per_w"] > 1.03 * run.result["ee_fixed_bps_hz_per_w"]
    assert "ee_oracle_bps_hz_per_w" not in run.result
    assert run.counted.tolist().count(False) == 1  # the check of the room
    assert not lab.powers_mw.any()


def test_experiments_and_tracking_work(open_lab, tmp_path):
    with open_lab() as bench:
        plan = {"repeats": 1, "max_moves": 6, "schemes": ["ra-noma", "fa-noma"]}
        fixed, turned = bench.experiment(plan, out=tmp_path / "experiment").result["points"]
        tracked = bench.track(0.05, interval_s=0.01, out=tmp_path / "track").result
    assert turned["ee_bps_hz_per_w"] > fixed["ee_bps_hz_per_w"]
    assert tracked["ee_bps_hz_per_w"] == pytest.approx(turned["ee_bps_hz_per_w"], rel=0.03)


@pytest.mark.slow
def test_a_calibration_takes_the_positioners_error_out(lab, open_lab, tmp_path):
    with open_lab() as bench:
        sweep = bench.calibrate({"dwell_s": 0}, out=tmp_path / "sweep")
    with open_lab(calibration=ratestbed.load_calibration(sweep.result["file"])) as bench:
        bench.point(20, 0)
    assert np.degrees(np.arcsin(lab.boresights[:, 0])) == pytest.approx([20, 20], abs=0.5)


def test_the_powers_that_a_radio_says_it_sent_are_scored(lab, open_lab, tmp_path, mocker):
    sound = lab.sound
    mocker.patch.object(
        lab, "sound", side_effect=lambda: dataclasses.replace(sound(), powers_mw=lab.powers_mw / 2)
    )
    with open_lab() as bench:
        result = bench.run(lambda rig, scenario, max_moves: rig.set_powers(1), out=tmp_path / "run").result
        bench.set_powers(1)
    assert result["powers_mw"] == [0.5, 0.5, 0.5]
    assert not lab.powers_mw.any()


def test_the_twins_antennas_follow_a_labs_positioner(lab, small_bench):
    with ratestbed.open_bench(small_bench, mounts=lab) as bench:
        bench.point([40, 40], [0, 90])
    assert bench.twin.axes_deg() == pytest.approx(np.diag([40, 40]), abs=8)
    assert lab.boresights[1, 1] == pytest.approx(np.sin(np.radians(40)))


def test_a_radio_that_will_not_turn_off_is_reported_last(lab, open_lab, mocker):
    bench = open_lab()
    bench.set_powers(1)
    mocker.patch.object(lab, "set_powers", side_effect=OSError("unplugged"))
    with pytest.raises(ZeroDivisionError) as failure, bench:
        raise ZeroDivisionError
    assert "own radio may still be transmitting" in failure.value.__notes__[-1]


@pytest.mark.parametrize(
    ("returned", "message"),
    [(np.ones((2, 3)), "Return ratestbed.Sounding"), (ratestbed.Sounding(np.ones((3, 2)), 1), "one row per")],
)
def test_a_wrong_sounding_is_explained(lab, open_lab, mocker, returned, message):
    mocker.patch.object(lab, "sound", return_value=returned)
    with open_lab() as bench, pytest.raises(ratestbed.InputError, match=message):
        bench.sound()


@pytest.mark.parametrize(
    ("given", "message"), [({"mounts": 3}, "no method point"), ({"radio": Lab}, "the class")]
)
def test_an_unfit_object_is_refused(given, message):
    with pytest.raises(ratestbed.InputError, match=message):
        ratestbed.open_bench(**given)
