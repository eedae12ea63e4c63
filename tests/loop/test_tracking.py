import numpy as np
import pytest

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.bench.motors import BenchMotors
from ratestbed.bench.rig import open_rig
from ratestbed.loop.bearings import Bearings, direction_change
from ratestbed.loop.lobes import Lobes
from ratestbed.loop.tracking import Policy, Tracker
from ratestbed.model.channel import LineOfSight
from ratestbed.model.geometry import angle_between_deg, cone_points, to_boresights
from ratestbed.twin.inprocess import simulate
from ratestbed.twin.oracle import TrueChannel, oracle, true_score
from sim.benches import write_bench

ONE_USER = load_bench(None).changed(users=[{}])
LEFT, RIGHT = {"position_m": [-2.5, 0, 3.5]}, {"position_m": [3, 0.5, 3]}
WALKER = LEFT | {"walks": [{"from_s": 14, "until_s": 24, "velocity_m_s": [0.5, 0, 0]}]}


class Tracked:
    def __init__(self, folder, users, until_s, horizon_s=60, **tables):
        self.bench = load_bench(write_bench(folder, {"users": users}, users=len(users), **tables))
        twin, self.cycles = simulate(self.bench, 5), []
        with open_rig(self.bench, twin) as rig:
            self.motors = BenchMotors(rig.mounts, rig.servo_meter)
            spent_before_j = twin.world.servos.energy_j()
            tracker = Tracker(
                rig, self.bench.scenario, rig.clock, self.motors, Policy(0.5, horizon_s), self.note
            )
            while rig.clock.now_s() < until_s:
                tracker.cycle()
            self.true_ee = true_score(twin.world, range(len(users)))[0]
            self.energy_ratio = self.motors.energy_j() / (twin.world.servos.energy_j() - spent_before_j)
        self.world = twin.world

    def note(self, finding):
        kind, fields = finding.kind, dict(finding)
        if kind == "cycle":
            self.cycles.append(fields)

    @property
    def share_of_oracle(self):
        return self.true_ee / oracle(TrueChannel(self.world), self.bench.scenario).ee_bps_hz_per_w

    def count(self, action):
        return sum(cycle["action"] == action for cycle in self.cycles)


def test_magnitudes_alone_give_the_bearing():
    boresights, user = cone_points(9, 45), to_boresights(35, 200)
    bearings = Bearings(ONE_USER, Lobes.expected(ONE_USER, None))
    for _ in range(3):
        bearings.update(boresights, 1j * np.maximum(boresights @ user, 0.1)[:, None] ** 4, elapsed_s=1)
    looks = cone_points(800, 60)
    power = bearings.expected_power(np.repeat(looks[:, None], 9, axis=1))[:, 0, 0]
    assert angle_between_deg(looks[power.argmax()], user) < 5


def test_phases_tell_which_way_a_user_goes():
    rng = np.random.default_rng(0)
    cables, places_rad = (
        np.exp(2j * np.pi * rng.random(9)),
        ONE_USER.element_positions_m[:, :2] * 2 * np.pi / 0.125,
    )
    before, after = (
        cables * LineOfSight(ONE_USER.changed(users=[{"position_m": place_m}])).isotropic[:, 0]
        for place_m in ([0, 0, 10], [0.3, -0.1, 10])
    )
    assert direction_change(before, after, places_rad) == pytest.approx([0.03, -0.01], abs=1e-3)
    assert not direction_change(before, before * cables, places_rad).any()


def test_a_still_room_costs_no_motion(tmp_path):
    tracked = Tracked(tmp_path, [LEFT, RIGHT], 20)
    assert tracked.count("hold") == len(tracked.cycles) > 10
    assert not tracked.motors.is_measured
    assert tracked.energy_ratio == pytest.approx(1, abs=0.15)


def test_a_walker_is_followed_without_a_new_survey(tmp_path):
    tracked = Tracked(tmp_path, [WALKER], 28, instruments={"supply": {"servo_channel": 1}})
    assert tracked.share_of_oracle > 0.92
    assert (tracked.count("survey"), tracked.motors.is_measured) == (0, True)
    assert tracked.energy_ratio == pytest.approx(1, abs=0.1)


def test_no_move_is_made_that_cannot_pay_within_the_horizon(tmp_path):
    tracked = Tracked(tmp_path, [WALKER], 28, horizon_s=0.1)
    assert tracked.count("move") == 0
    assert tracked.share_of_oracle < 0.7


def test_a_long_horizon_pays_for_a_new_survey_once_the_room_is_still(tmp_path):
    tracked = Tracked(tmp_path, [WALKER], 52, horizon_s=1e5)
    assert tracked.count("survey") == 1
    assert tracked.count("surveying") > 10
    assert tracked.share_of_oracle > 0.99
    assert not tracked.cycles[-1]["stale"].any()


def test_a_user_who_joins_is_found_and_one_who_leaves_is_dropped(tmp_path):
    tracked = Tracked(
        tmp_path,
        [LEFT | {"absent": [{"from_s": 20}]}, RIGHT | {"absent": [{"until_s": 16}]}],
        28,
        link={"min_rate_bps_hz": 0},
    )
    assert tracked.cycles[0]["heard"].tolist() == [True, False]
    assert tracked.cycles[-1]["heard"].tolist() == [False, True]
    assert tracked.share_of_oracle > 0.95


def test_the_command_names_a_user_who_is_not_heard(cli, tmp_path, mocker):
    mocker.patch("ratestbed.reports.by_command.write_tracking_report")
    bench = write_bench(tmp_path, {"users": [{}, {"absent": [{}]}]}, users=2)
    result = cli("track", bench, "--duration-s", 1, "--json").json
    assert result["unheard_share"] == [0, 1]
    assert "user 1 was not heard 100.0% of the time" in result["message"]


def test_the_command_reports_both_kinds_of_ee(cli, tmp_path):
    result = cli("track", "--duration-s", 3, "--out", "t", "--json").json
    cycles = [event for event in ratestbed.load_run("t").events if event["kind"] == "cycle"]
    assert result["ee_bps_hz_per_w"] == pytest.approx(
        np.mean([cycle["ee_bps_hz_per_w"] for cycle in cycles]), rel=1e-3
    )
    link_w, holding_w = 1e-3 * cycles[0]["power_mw"], 18 * 0.05
    assert result["ee_with_motors_bps_hz_per_w"] == pytest.approx(
        result["ee_bps_hz_per_w"] * link_w / (link_w + holding_w), rel=0.01
    )
    assert "EE with motors (modelled)" in (tmp_path / "t/report.html").read_text()
    assert cli("track", "--horizon-s", "nan").code == 2
