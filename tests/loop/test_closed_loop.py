"""`close_loop` on a rig that shares no code with the twin."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.loop.lobes import Lobes
from ratestbed.loop.map_fit import MapFit
from ratestbed.loop.survey import STRAIGHT_AHEAD, short_tour, survey_poses
from ratestbed.model.geometry import angle_between_deg, cone_points, to_angles
from ratestbed.twin.oracle import oracle
from sim.free_rig import FreeRig, unit_vectors

SCENARIO = load_bench(None).scenario


def share_of_oracle(rig):
    return rig.true_ee() / oracle(rig, rig.scenario).ee_bps_hz_per_w


@pytest.mark.parametrize(
    "options", [{}, {"direct_to_echo_db": 0}, {"wandering_phase": True}, {"offset_m": 0.1}], ids=str
)
def test_it_finds_the_optimum_and_leaves_the_rig_there(options):
    rig = FreeRig(SCENARIO, seed=11, **options)
    result = ratestbed.close_loop(rig, SCENARIO)
    assert share_of_oracle(rig) > 0.99
    assert result.moves == rig.moves <= 16
    assert rig.boresights == pytest.approx(unit_vectors(result.zenith_deg, result.azimuth_deg))
    assert rig.powers_mw == pytest.approx(result.powers_mw)
    assert result.rates_bps_hz == pytest.approx(rig.true_rates(result.decoding_order), abs=0.1)
    assert result.ee_bps_hz_per_w > 1.02 * result.ee_fixed_bps_hz_per_w


@pytest.mark.parametrize("max_moves", [1, 2, 3, 4, 7])
def test_a_small_budget_is_kept_and_never_does_harm(max_moves):
    rig = FreeRig(SCENARIO, seed=12, error=0)
    result = ratestbed.close_loop(rig, SCENARIO, max_moves=max_moves)
    assert rig.moves <= max_moves
    assert rig.true_ee() >= result.ee_fixed_bps_hz_per_w * (1 - 1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"nx": 1, "ny": 1, "users": [{}]},
        {"nx": 2, "ny": 1, "min_rate_bps_hz": 0},
        {"max_zenith_deg": 0},
        {"max_zenith_deg": 10},
        {"max_zenith_deg": 90},
        {"directivity": 0},
        {"nx": 4, "ny": 4, "users": [{}] * 8},
        {"circuit_power_dbm": -10},
    ],
    ids=str,
)
def test_other_scenarios(changes):
    rig = FreeRig(SCENARIO.changed(**changes), seed=13)
    assert ratestbed.close_loop(rig, rig.scenario).status == "complete"
    assert share_of_oracle(rig) > 0.98


@pytest.mark.parametrize("seed", range(4))
def test_a_binding_rate_limit_holds_in_truth(seed):
    rig = FreeRig(SCENARIO.changed(min_rate_bps_hz=4.5, circuit_power_dbm=-5), seed)
    result = ratestbed.close_loop(rig, rig.scenario)
    assert result.status == "complete"
    assert 4.5 <= rig.true_rates(result.decoding_order).min() < 4.8


def test_an_impossible_rate_limit_names_the_users_and_the_shortfall():
    rig = FreeRig(SCENARIO.changed(min_rate_bps_hz=14, users=[{"name": "Ada"}, {}]), seed=14)
    result = ratestbed.close_loop(rig, rig.scenario)
    assert result.status == "rate-limit-not-met"
    assert (
        f"Ada gets {result.rates_bps_hz[0]:.3f} bit/s/Hz, {14 - result.rates_bps_hz[0]:.3g} short"
        in result.message
    )


def test_a_silent_user_is_named_and_the_others_are_served():
    rig = FreeRig(SCENARIO, seed=15, error=0)
    rig.amplitudes[:, 2] = 0
    result = ratestbed.close_loop(rig, SCENARIO)
    assert "user 2 gets 0.000" in result.message
    assert "Nothing is heard" in result.message
    assert rig.true_ee() > 0.99 * oracle(rig, SCENARIO.changed(min_rate_bps_hz=0)).ee_bps_hz_per_w


@pytest.mark.parametrize("dropped", range(9, 19))
def test_one_sounding_in_which_a_user_drops_out_does_no_harm(dropped):
    class Dropping(FreeRig):
        count = itertools.count()

        def sound(self):
            sounding = super().sound()
            sounding.channel[:, 1] *= next(self.count) != dropped
            return sounding

    rig = Dropping(SCENARIO.changed(nx=2, users=[{}, {}], min_rate_bps_hz=4.5, circuit_power_dbm=-5), seed=19)
    result = ratestbed.close_loop(rig, rig.scenario)
    assert (result.status, result.message) == ("complete", "")
    assert share_of_oracle(rig) > 0.97


def test_a_baseline_that_misses_the_limit_is_marked():
    rig = FreeRig(SCENARIO.changed(users=[{}], min_rate_bps_hz=0), seed=4, error=0)
    free = ratestbed.close_loop(rig, rig.scenario)
    bound = ratestbed.close_loop(rig, rig.scenario.changed(min_rate_bps_hz=free.rates_bps_hz[0] - 0.1))
    assert (free.fixed_rate_limit_met, bound.fixed_rate_limit_met, bound.status) == (True, False, "complete")


def test_a_room_that_changes_under_the_loop_is_doubted():
    class Fading(FreeRig):
        def sound(self):
            self.amplitudes *= 0.7 if self.moves > 10 else 1
            return super().sound()

    assert "The map predicted an EE of" in ratestbed.close_loop(Fading(SCENARIO, seed=20), SCENARIO).message


def test_a_stuck_mount_and_a_deaf_antenna_are_left_out():
    class Broken(FreeRig):
        def point(self, zenith_deg, azimuth_deg):
            super().point(zenith_deg * (np.arange(9) != 5), azimuth_deg)

    rig = Broken(SCENARIO, seed=16, error=0.003)
    rig.amplitudes[1] = 0
    result = ratestbed.close_loop(rig, SCENARIO)
    assert result.dead_elements == (1, 5)
    assert "Element 5 failed and is left out" in result.message


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failure_turns_the_transmitters_off(mocker, failure):
    rig = FreeRig(SCENARIO, seed=17)
    mocker.patch.object(rig, "point", side_effect=[None, None, failure])
    with pytest.raises(failure):
        ratestbed.close_loop(rig, SCENARIO)
    assert not rig.powers_mw.any()


@pytest.mark.parametrize(
    ("sounding", "message"),
    [
        (ratestbed.Sounding(np.ones((4, 9)), 1.0), "one row per element"),
        (ratestbed.Sounding(np.ones((9, 4)), -80.0), "must be positive, and in mW"),
        (ratestbed.Sounding(np.full((9, 4), np.nan), 1.0), "no user is heard"),
    ],
)
def test_an_unusable_sounding_is_explained(mocker, sounding, message):
    with pytest.raises(ratestbed.RatestbedError, match=message):
        ratestbed.close_loop(mocker.Mock(**{"sound.return_value": sounding}), SCENARIO)


def test_the_map_predicts_poses_that_it_never_saw():
    rig, poses = FreeRig(SCENARIO, seed=18), survey_poses(16, 9, 60)
    fit = MapFit(poses, rig.channel(poses), SCENARIO.array, Lobes.expected(SCENARIO, None))
    fresh = np.repeat(cone_points(40, 50)[:, None], 9, axis=1)
    error = fit.channel_map(1.0).channel(fresh) - rig.channel(fresh)
    assert np.linalg.norm(error) < 0.2 * np.linalg.norm(rig.channel(fresh))
    assert np.median(fit.prior.lobes.axis_phase_rad) == pytest.approx(2 * np.pi * 0.04 / 0.125, abs=0.75)


@given(st.integers(0, 30), st.integers(1, 12), st.floats(1, 90))
def test_survey_poses_stay_in_the_cone(moves, elements, max_zenith_deg):
    poses = survey_poses(moves, elements, max_zenith_deg)
    assert poses.shape == (moves, elements, 3)
    assert (to_angles(poses)[0] <= max_zenith_deg).all()


def test_the_survey_tour_is_nearly_the_shortest():
    def length_deg(points):
        stops = np.vstack([STRAIGHT_AHEAD, points])
        return angle_between_deg(stops[:-1], stops[1:]).sum()

    points = cone_points(7, 60)[1:]
    shortest_deg = min(length_deg(points[list(order)]) for order in itertools.permutations(range(6)))
    assert length_deg(short_tour(points)) <= 1.1 * shortest_deg < length_deg(points)
    assert sorted(map(tuple, short_tour(points))) == sorted(map(tuple, points))
