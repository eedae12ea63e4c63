"""`close_loop` on a rig that shares no code with the twin."""

import itertools

import numpy as np
import pytest

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.model.geometry import to_boresights
from ratestbed.search.closed_loop.surveyor import Surveyor
from sim import lab_rig
from sim.lab_oracle import best_ee_at, fixed_ee, oracle_ee, true_ee, true_rates
from sim.lab_rig import LabRig, unit_vectors

SCENARIO = load_bench(None).scenario
SMALL = SCENARIO.changed(nx=2, ny=2, users=[{}, {}])
EXACT_DB = -200


def share_of_oracle(rig):
    return true_ee(rig) / oracle_ee(rig)


def test_it_finds_the_optimum_and_leaves_the_rig_there():
    rig = LabRig(SCENARIO, seed=10)
    result = ratestbed.close_loop(rig, SCENARIO, max_moves=40)
    assert share_of_oracle(rig) > 0.995
    assert result.moves == rig.moves <= 12
    assert rig.boresights == pytest.approx(unit_vectors(result.zenith_deg, result.azimuth_deg))
    assert rig.powers_mw == pytest.approx(result.powers_mw)
    assert result.rates_bps_hz == pytest.approx(true_rates(rig, result.decoding_order), abs=0.1)
    gain = 100 * (true_ee(rig) / fixed_ee(rig) - 1)
    assert result.gain_percent == pytest.approx(gain, abs=1.5 * result.gain_ci95_percent)
    assert (result.gain_significant, result.message) == (True, "")
    assert "gain_percent" in result._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "least_share"),
    [
        (lab_rig.Bursts, 0.99),
        (lab_rig.Noisy, 0.99),
        (lab_rig.ElementPhases, 0.99),
        (lab_rig.UserPhases, 0.99),
        (lab_rig.Crossing, 0.99),
        (lab_rig.FarPhaseCentre, 0.98),
    ],
)
def test_it_holds_under_a_trouble_that_it_is_not_told_of(kind, least_share):
    rig = kind(SCENARIO, seed=13)
    result = ratestbed.close_loop(rig, SCENARIO)
    assert share_of_oracle(rig) > least_share
    assert result.ee_bps_hz_per_w == pytest.approx(true_ee(rig), rel=0.01)
    assert result.ee_fixed_bps_hz_per_w == pytest.approx(fixed_ee(rig), rel=0.02)
    assert result.stuck_elements + result.dead_elements == ()


def test_soundings_are_spent_only_where_they_are_needed():
    quiet = LabRig(SMALL, seed=3)
    noisy = lab_rig.Noisy(SMALL, seed=3)
    for rig in (quiet, noisy):
        ratestbed.close_loop(rig, SMALL, max_moves=4)
    assert quiet.soundings < 40 < 150 < noisy.soundings


def test_the_same_soundings_give_the_same_moves():
    first, second = (ratestbed.close_loop(lab_rig.Bursts(SMALL, seed=5), SMALL, 5) for _ in range(2))
    np.testing.assert_equal(first.as_dict(), second.as_dict())


@pytest.mark.parametrize(("max_moves", "least_share"), [(3, 0.96), (4, 0.98), (6, 0.99)])
def test_a_small_budget_is_used_well(max_moves, least_share):
    rig = LabRig(SCENARIO, seed=16)
    ratestbed.close_loop(rig, SCENARIO, max_moves=max_moves)
    assert max_moves - 1 <= rig.moves <= max_moves
    assert share_of_oracle(rig) > least_share
    assert true_ee(rig) > 1.01 * fixed_ee(rig)


@pytest.mark.parametrize("max_moves", [1, 2])
def test_a_blind_move_is_not_made_and_no_gain_is_claimed(max_moves):
    rig = LabRig(SCENARIO, seed=12)
    result = ratestbed.close_loop(rig, SCENARIO, max_moves=max_moves)
    assert (rig.moves, result.gain_significant) == (1, False)
    assert "is not significant" in result.message


@pytest.mark.slow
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
    rig = LabRig(SCENARIO.changed(**changes), seed=13)
    assert ratestbed.close_loop(rig, rig.scenario).status == "complete"
    assert share_of_oracle(rig) > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_binding_rate_limit_holds_in_truth(seed):
    rig = LabRig(SCENARIO.changed(min_rate_bps_hz=4.5, circuit_power_dbm=-5), seed)
    result = ratestbed.close_loop(rig, rig.scenario)
    assert result.status == "complete"
    assert 4.5 <= true_rates(rig, result.decoding_order).min() < 4.8


@pytest.mark.slow
def test_an_impossible_rate_limit_names_the_users_and_the_shortfall():
    rig = LabRig(SCENARIO.changed(min_rate_bps_hz=14, users=[{"name": "Ada"}, {}]), seed=14)
    result = ratestbed.close_loop(rig, rig.scenario, max_moves=4)
    assert result.status == "rate-limit-not-met"
    assert (
        f"Ada gets {result.rates_bps_hz[0]:.3f} bit/s/Hz, {14 - result.rates_bps_hz[0]:.3g} short"
        in result.message
    )


@pytest.mark.slow
def test_a_silent_user_is_named_and_the_others_are_served():
    rig = LabRig(SCENARIO, seed=15)
    rig.amplitudes[:, 2] = 0
    result = ratestbed.close_loop(rig, SCENARIO)
    assert "user 2 gets 0.000" in result.message
    assert "Nothing is heard" in result.message
    rig.scenario = SCENARIO.changed(min_rate_bps_hz=0)
    assert share_of_oracle(rig) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("dropped", [2, 45, 80])
def test_one_sounding_in_which_a_user_drops_out_does_no_harm(dropped):
    class Dropping(LabRig):
        count = itertools.count()

        def sound(self):
            sounding = super().sound()
            sounding.channel[:, 1] *= next(self.count) != dropped
            return sounding

    rig = Dropping(SCENARIO.changed(nx=2, users=[{}, {}], min_rate_bps_hz=4.5, circuit_power_dbm=-5), seed=19)
    result = ratestbed.close_loop(rig, rig.scenario)
    assert (result.status, result.message) == ("complete", "")
    assert share_of_oracle(rig) > 0.97


@pytest.mark.slow
def test_a_baseline_that_misses_the_limit_is_marked():
    rig = LabRig(SCENARIO.changed(users=[{}], min_rate_bps_hz=0), seed=4, error_db=EXACT_DB)
    free = ratestbed.close_loop(rig, rig.scenario)
    bound = ratestbed.close_loop(rig, rig.scenario.changed(min_rate_bps_hz=free.rates_bps_hz[0] - 0.1))
    assert (free.fixed_rate_limit_met, bound.fixed_rate_limit_met, bound.status) == (True, False, "complete")


def test_a_room_that_changes_under_the_loop_is_doubted():
    class Fading(LabRig):
        def sound(self):
            self.amplitudes *= 0.9 if self.moves > 4 else 1
            return super().sound()

    assert "a better setting may exist" in ratestbed.close_loop(Fading(SMALL, seed=20), SMALL, 5).message


@pytest.mark.slow
def test_a_stuck_mount_and_a_deaf_antenna_are_told_apart():
    class Broken(LabRig):
        def point(self, zenith_deg, azimuth_deg):
            super().point(zenith_deg * (np.arange(9) != 5), azimuth_deg)

    rig = Broken(SCENARIO, seed=16, error_db=-40)
    rig.amplitudes[1] = 0
    result = ratestbed.close_loop(rig, SCENARIO)
    assert (result.dead_elements, result.stuck_elements) == ((1,), (5,))
    assert "Element 1 failed and is left out" in result.message
    assert "The mount of element 5 does not seem to move" in result.message


@pytest.mark.parametrize(("seed", "axis"), [(4, "pan"), (1, "tilt"), (7, "tilt")])
@pytest.mark.slow
def test_an_element_with_one_stuck_axis_is_named_and_stays_in_use(seed, axis):
    rig = lab_rig.StuckAxis(SCENARIO, seed)
    result = ratestbed.close_loop(rig, SCENARIO)
    assert (result.stuck_elements, result.dead_elements) == ((rig.stuck_element,), ())
    assert f"The {axis} axis of element {rig.stuck_element} seems stuck" in result.message
    assert share_of_oracle(rig) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_mount_is_blamed_for_an_antenna_that_the_map_cannot_explain(mocker, seed):
    # Every axis of every mount is suspected in turn, so only the proof can keep them from being named.
    mocker.patch("ratestbed.search.closed_loop.mount_check.SUSPICION", -np.inf)
    rig = lab_rig.SlidingPhaseCentre(SMALL, seed)
    result = ratestbed.close_loop(rig, SMALL, max_moves=11)
    assert result.stuck_elements + result.dead_elements == ()
    assert true_ee(rig) > 0.999 * fixed_ee(rig)


@pytest.mark.parametrize("scenario", [SMALL, SCENARIO], ids=["4 elements", "9 elements"])
def test_mounts_that_all_stand_still_are_named_and_the_transmitters_are_not(scenario):
    rig = lab_rig.NoServoSupply(scenario, seed=2)
    result = ratestbed.close_loop(rig, scenario)
    assert "No mount seems to move" in result.message
    assert "transmitter" not in result.message
    assert (result.dead_elements, result.gain_significant, result.zenith_deg.any()) == ((), False, False)
    assert result.ee_bps_hz_per_w == pytest.approx(fixed_ee(rig), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1003, 1005, 2002, 2011, 2022])
def test_one_antenna_behind_a_screen_looks_all_round(seed):
    rig = lab_rig.Screened(SCENARIO.changed(nx=1, ny=1, users=[{}], min_rate_bps_hz=0), seed)
    ratestbed.close_loop(rig, rig.scenario)
    assert share_of_oracle(rig) > 0.97


def test_two_soundings_of_one_element_that_agree_by_chance_do_not_end_the_averaging():
    class Lucky(lab_rig.Noisy):
        def sound(self):
            if self.soundings == 1:
                self.soundings += 1
                self.last = ratestbed.Sounding(1.0001 * self.last.channel, self.noise_mw)
            else:
                self.last = super().sound()
            return self.last

        def point(self, zenith_deg, azimuth_deg):
            counts.append(self.soundings)
            super().point(zenith_deg, azimuth_deg)
            self.soundings = 0

    counts = []
    rig = Lucky(SCENARIO.changed(nx=1, ny=1, users=[{}]), seed=1)
    ratestbed.close_loop(rig, rig.scenario, max_moves=5)
    assert min(counts[1:]) > 20


def test_an_antenna_that_hears_the_same_wherever_it_looks_away_is_not_called_stuck():
    class HighFloor(LabRig):
        def pattern(self, cosine):
            return np.maximum(np.maximum(cosine, 0) ** self.directivity, 0.3)

    rig = HighFloor(SCENARIO.changed(directivity=10, min_rate_bps_hz=0), seed=24)
    rig.amplitudes[:, 1:] *= 0.1
    assert ratestbed.close_loop(rig, rig.scenario, max_moves=11).stuck_elements == ()


def test_the_last_move_is_not_risked_on_a_map_that_has_turned_wild(mocker):
    calm = LabRig(SCENARIO, seed=16)
    ratestbed.close_loop(calm, SCENARIO, max_moves=6)
    assert calm.moves == 5
    fit_map = Surveyor.fit_map

    def wild_at_last(loop):
        channel_map = fit_map(loop)
        if rig.moves == 5:
            channel_map.ray_amplitudes = 2 * np.roll(channel_map.ray_amplitudes, 17, axis=1)
        return channel_map

    mocker.patch.object(Surveyor, "fit_map", wild_at_last)
    rig = LabRig(SCENARIO, seed=16)
    ratestbed.close_loop(rig, SCENARIO, max_moves=6)
    assert share_of_oracle(rig) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_map_that_predicts_nothing_leaves_the_rig_at_the_best_pose_measured(seed):
    class Patternless(LabRig):
        """Its level has nothing to do with that of any other pose."""

        def channel(self, boresights):
            key = np.abs(1e3 * boresights.round(3)).round().astype(int).ravel()
            return super().channel(boresights) * np.random.default_rng(key).uniform(0.3, 1)

        def point(self, zenith_deg, azimuth_deg):
            super().point(zenith_deg, azimuth_deg)
            seen.append(best_ee_at(self, self.boresights))

    seen = []
    rig = Patternless(SMALL, seed)
    ratestbed.close_loop(rig, SMALL, max_moves=10)
    assert true_ee(rig) > 0.99 * max(seen)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"objective": "max-min"}, {"scheme": "ra-tdma"}], ids=str)
def test_it_follows_the_scheme_and_the_objective(changes):
    rig = LabRig(SMALL.changed(**changes), seed=8)

    def value_at(boresights):
        sounding = ratestbed.Sounding(rig.channel(boresights), rig.noise_mw)
        return ratestbed.evaluate(sounding, rig.scenario).objective_value

    ratestbed.close_loop(rig, rig.scenario)
    best = ratestbed.optimize(rig.scenario, channel=rig).objective_value
    for_noma_ee = value_at(ratestbed.optimize(SMALL, channel=rig).boresights)
    assert value_at(rig.boresights) > 0.99 * best > for_noma_ee


def test_someone_who_lingers_in_a_path_is_remarked_on():
    rig = lab_rig.Lingering(SMALL, seed=2003)
    message = ratestbed.close_loop(rig, SMALL, max_moves=11).message
    assert f"The channel of user {rig.crossed_user} seems to have changed" in message
    assert f"user {1 - rig.crossed_user}" not in message


@pytest.mark.slow
def test_a_turret_that_does_not_swivel_is_named():
    class Turret(LabRig):
        def point(self, zenith_deg, azimuth_deg):
            super().point(zenith_deg, azimuth_deg)
            leans_backwards = self.boresights[2, 0] < 0
            self.boresights[2] = to_boresights(zenith_deg[2], 60 + 180 * leans_backwards)

    assert ratestbed.close_loop(Turret(SCENARIO, seed=1), SCENARIO).stuck_elements == (2,)


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failure_turns_the_transmitters_off(mocker, failure):
    rig = LabRig(SCENARIO, seed=17)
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
