import numpy as np
import pytest

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.bench.rig import BenchRig
from ratestbed.model.channel import LineOfSight
from ratestbed.model.geometry import angle_between_deg, cone_points, to_boresights
from ratestbed.optimizer.allocate import evaluate
from ratestbed.search.mapping.lobes import Lobes
from ratestbed.search.tracking.bearings import Bearings, direction_change
from ratestbed.search.tracking.tracker import Policy, Tracker
from ratestbed.twin.inprocess import simulate
from ratestbed.twin.oracle import TrueChannel, oracle, true_score
from sim.benches import write_bench

pytestmark = pytest.mark.slow

ONE_USER = load_bench(None).changed(users=[{}])
LEFT, RIGHT = {"position_m": [-2.5, 0, 3.5]}, {"position_m": [3, 0.5, 3]}
WALKER = LEFT | {"walks": [{"from_s": 14, "until_s": 24, "velocity_m_s": [0.5, 0, 0]}]}


class Tracked:
    def __init__(self, folder, users, until_s, horizon_s=60, room=None, **tables):
        room = {"users": users} | (room or {})
        self.bench = load_bench(write_bench(folder, room, users=len(users), **tables))
        twin = simulate(self.bench, 5)
        self.world = twin.world
        self.cycles = []
        with BenchRig(self.bench, twin).connect() as rig:
            self.motors = rig.meter_motors()
            spent_before_j = twin.world.servos.energy_j()
            tracker = Tracker(
                rig, self.bench.scenario, rig.clock, self.motors, Policy(0.5, horizon_s), self.note
            )
            self.first_pose = tracker.probe.boresights
            self.first_powers_mw = twin.world.air.radiated_mw()
            while rig.clock.now_s() < until_s:
                tracker.cycle()
            self.true_ee = true_score(twin.world, range(len(users)))[0]
            self.energy_ratio = self.motors.energy_j() / (twin.world.servos.energy_j() - spent_before_j)

    def note(self, finding):
        if finding.kind == "cycle":
            self.cycles.append(dict(finding) | {"time_s": self.world.clock.now_s()})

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
    rays = cone_points(800, 80)
    assert angle_between_deg(rays[bearings.power_on(rays)[0].argmax()], user) < 6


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


@pytest.mark.parametrize("azimuth_deg", [0, 100, 230])
def test_calibrated_phases_give_a_bearing_that_magnitudes_cannot(azimuth_deg):
    # All elements look one way, so the magnitudes fit a whole ring of directions alike.
    boresights = np.tile([0.0, 0.0, 1.0], (9, 1))
    cables = np.exp(2j * np.pi * np.random.default_rng(0).random((9, 1)))

    def channel(direction):
        scenario = ONE_USER.changed(users=[{"position_m": (10 * direction).tolist()}])
        return cables * LineOfSight(scenario).isotropic * direction[2] ** 4

    bearings = Bearings(ONE_USER, Lobes.expected(ONE_USER, None))
    start = to_boresights(0, 0)
    bearings.update(cone_points(9, 45), (cone_points(9, 45) @ start)[:, None] ** 4 * channel(start), 1)
    bearings.calibrate(start[None], channel(start))
    for zenith_deg in range(0, 31, 3):
        user = to_boresights(zenith_deg, azimuth_deg)
        bearings.update(boresights, channel(user), elapsed_s=0.5)
    rays = cone_points(800, 80)
    assert angle_between_deg(rays[bearings.power_on(rays)[0].argmax()], user) < 6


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


def test_a_blockage_is_marked_and_the_frozen_setting_is_estimated(tmp_path):
    blocked = RIGHT | {"blocked": [{"from_s": 18, "until_s": 23, "loss_db": 20}]}
    nobody_passes = {"people": {"crossings_per_minute": 0}}  # that would rightly be marked too
    tracked = Tracked(tmp_path, [WALKER, blocked], 28, room=nobody_passes)
    errors = []
    for cycle in tracked.cycles:
        if abs(cycle["time_s"] - 18) > 0.6 and abs(cycle["time_s"] - 23) > 0.6:
            assert cycle["blocked"][1] == (18 < cycle["time_s"] < 23)
        channel = TrueChannel(tracked.world, cycle["time_s"]).channel(tracked.first_pose, coupled=True)
        link = tracked.bench.link
        frozen = evaluate(channel, link.noise_mw, link, tracked.first_powers_mw)
        errors.append(cycle["ee_frozen_bps_hz_per_w"] / frozen.ee_bps_hz_per_w - 1)
    first, last = tracked.cycles[0], tracked.cycles[-1]
    assert first["frozen_measured_share"] == 1 > last["frozen_measured_share"]
    assert first["zenith_deg"].tolist() != last["zenith_deg"].tolist()
    assert np.median(np.abs(errors)) < 0.03
    assert last["ee_bps_hz_per_w"] > 1.05 * last["ee_frozen_bps_hz_per_w"]


def test_someone_who_passes_costs_no_motion(tmp_path):
    tracked = Tracked(tmp_path, [LEFT | {"blocked": [{"from_s": 18, "until_s": 18.9}]}, RIGHT], 22)
    assert any(cycle["stale"][0] for cycle in tracked.cycles)
    assert tracked.count("move") == 0


def test_no_move_is_made_that_cannot_pay_within_the_horizon(tmp_path):
    tracked = Tracked(tmp_path, [WALKER], 28, horizon_s=0.1)
    assert tracked.count("move") == 0
    assert tracked.share_of_oracle < 0.7


def test_a_long_horizon_pays_for_a_new_survey_once_the_room_is_still(tmp_path):
    tracked = Tracked(tmp_path, [WALKER], 75, horizon_s=1e5)  # someone who passes restarts the wait
    assert tracked.count("survey") == 1
    assert tracked.count("surveying") > 4
    assert tracked.share_of_oracle > 0.98
    assert not tracked.cycles[-1]["stale"].any()


def test_a_user_who_joins_is_found_and_one_who_leaves_is_dropped(tmp_path):
    tracked = Tracked(
        tmp_path,
        [LEFT | {"absent": [{"from_s": 31}]}, RIGHT | {"absent": [{"until_s": 16}]}],
        37,
        link={"min_rate_bps_hz": 0},
    )
    assert tracked.cycles[0]["heard"].tolist() == [True, False]
    assert tracked.cycles[-1]["heard"].tolist() == [False, True]
    assert tracked.count("survey") == 1
    assert tracked.share_of_oracle > 0.95


def test_the_command_names_a_user_who_is_not_heard(cli, tmp_path, mocker):
    mocker.patch("ratestbed.procedures.reporting.write_report_files")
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
