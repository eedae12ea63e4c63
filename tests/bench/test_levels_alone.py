"""Benches that measure no phases: a meter behind the antenna, and one chain behind a switch."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import ratestbed
from ratestbed.calibration.estimate.result import calibrate
from ratestbed.errors import InputError
from ratestbed.sounding.levels import steady_level
from sim.benches import QUIET_ROOM, Simulated, write_bench
from sim.calibration_twins import CalibrationTwin, Setup

STILL = {"people": {"crossings_per_minute": 0}}
PAIR = {"nx": 2, "ny": 1}
ONE_CHAIN = {"array": PAIR, "receiver": {"chains": 1}, "sounding": {"sounder": "pluto"}}


def meter(kind, nx=1, **table):
    return {
        "array": {"nx": nx, "ny": 1},
        "sounding": {"sounder": "meter"},
        "switch": {"kind": "scpi", "settle_s": 0.03} if nx > 1 else {},
        "instruments": {"meter": {"kind": kind, **table}},
    }


def test_bursts_in_most_readings_do_not_raise_a_level():
    readings = itertools.cycle([9.0, 1.01, 3.0, 30.0, 0.99, 1.2, 5.0, 1.0, 2.0, 1.0])
    assert steady_level(lambda: next(readings)).mw == pytest.approx(1.0)


@pytest.mark.parametrize("kind", ["analyser", "power-meter"])
@pytest.mark.parametrize("seed", range(2))
def test_a_meter_gives_each_users_level_without_its_floor_and_the_wifi(tmp_path, kind, seed):
    twin = Simulated(write_bench(tmp_path, STILL, users=2, **meter(kind, loss_db=3)), seed)
    sounding = twin.sound([1.0, 0.5])
    truth = np.abs(twin.world.channel())
    assert not sounding.has_phase
    assert sounding.channel.real == pytest.approx(truth, abs=0.03 * truth.max())
    assert twin.air.radiated_mw() == pytest.approx([1.0, 0.5], rel=0.1)


def test_a_user_who_never_stands_out_of_the_floor_is_named(tmp_path):
    room = STILL | {"radios": {"unplugged_users": [1]}}
    sounding = Simulated(write_bench(tmp_path, room, users=2, **meter("power-meter")), 0).sound()
    assert sounding.channel.any(0).tolist() == [True, False]
    assert "user 1 does not stand out" in sounding.warnings[0]


@pytest.mark.parametrize("tables", [ONE_CHAIN, meter("analyser", nx=2)])
def test_users_who_send_at_once_are_refused_with_the_reason(cli, tmp_path, tables):
    path = write_bench(tmp_path, QUIET_ROOM, users=2, **tables)
    with ratestbed.open_bench(path) as bench:
        with pytest.raises(InputError, match="levels alone, which do not decide the rates"):
            bench.run(out=tmp_path / "run")
        assert not bench.twin.radiated_mw().any()
    assert 'link.scheme = "ra-tdma"' in " ".join(cli("doctor", path, "--no-move").out.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("users", "tables"), [(2, ONE_CHAIN | {"link": {"scheme": "ra-tdma"}}), (1, meter("power-meter"))]
)
def test_where_levels_decide_the_loop_gains_and_reports_the_truth(tmp_path, users, tables):
    """A receiver follows the rise of the noise, and a meter's rates are those of the stated noise."""
    room = STILL | {"changes": [{"noise_db": 3}]}
    with ratestbed.open_bench(write_bench(tmp_path, room, users, **tables), seed=2) as bench:
        result = bench.run(out=tmp_path / "run").result
    is_assumed = tables["sounding"]["sounder"] == "meter"
    assert result["noise_measured"] is not is_assumed
    assert ("The noise was not measured" in (tmp_path / "run/report.html").read_text("utf-8")) is is_assumed
    assert result["ee_true_bps_hz_per_w"] > 0.97 * result["ee_oracle_bps_hz_per_w"]
    assert result["ee_bps_hz_per_w"] == pytest.approx(result["ee_true_bps_hz_per_w"], rel=0.015)


def test_init_lets_the_users_of_a_meter_take_turns(cli):
    assert cli("init", "--simulated", "--receiver", "analyser", "--nx", 2, "--ny", 1, "--users", 2).code == 0
    assert ratestbed.load_scenario("bench.toml").scheme == "ra-tdma"
    assert cli("doctor", "bench.toml", "--no-move").code == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables", [meter("power-meter"), {"array": PAIR, "sounding": {"sounder": "parallel"}}]
)
def test_a_calibration_with_no_switch_finds_the_servos_zeros(tables):
    twin = CalibrationTwin(Setup(4, tables, STILL | {"echoes": {"direct_to_echo_db": 25}}, {"poses": 48}), 3)
    error_deg, ci95_deg = twin.errors(calibrate(twin.sweep(), Path()))["zero_deg"]
    assert np.abs(error_deg).max() < 1.5
    assert (np.abs(error_deg) < 1.5 * ci95_deg).all()
