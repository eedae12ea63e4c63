"""The snapshot estimator, on samples that the twin had no part in."""

from dataclasses import replace

import numpy as np
import pytest

from ratestbed.sounding.background import Carrier
from ratestbed.sounding.estimate import without_load_row
from ratestbed.sounding.slots import LockError, Schedule
from ratestbed.sounding.snapshot import WeakPilots, estimate_snapshot, estimator
from sim import stepped
from sim.stepped import Burst, Faults, aligned, random_phases

PLAN = stepped.snapshot_plan(4)
OFFSETS_HZ = np.array([120e3, -120e3, 0.0, 37_123.4])  # the first two as close as they can come
TIGHT = Faults(isolation_db=200)


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.fixture
def channel(rng):
    return rng.uniform(1, 3, (9, 4)) * random_phases(rng, 9, 4)


def capture(channel, rng, faults=TIGHT):
    at_ports = stepped.through_switch(channel, faults, rng)
    return stepped.stepped_capture(PLAN, at_ports, OFFSETS_HZ, faults, rng)


def estimate(channel, rng, faults=TIGHT):
    return stepped.estimate(PLAN, capture(channel, rng, faults), len(channel))


def errors_in_variances(found, channel):
    return np.abs(aligned(found.counts[:-1], channel) - channel) ** 2 / found.error_variance[:-1]


@pytest.mark.parametrize("snr_db", [0, 10])
def test_the_error_is_within_2_db_of_the_noise_limit(snr_db, rng):
    error_db, limit_db = stepped.channel_error_db(snr_db, TIGHT, 5, rng, shared_leakage=0.7)
    assert -0.5 < error_db - limit_db < 2


@pytest.mark.parametrize("level", [0.3, 3, 20])
def test_the_error_variance_is_that_of_the_errors(channel, rng, level):
    ratios = [errors_in_variances(estimate(level * channel, rng), level * channel) for _ in range(4)]
    assert np.mean(ratios) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("clock_error", [-0.005, 0.005])
def test_the_clock_and_the_offsets_are_found(channel, rng, clock_error):
    found = estimate(channel, rng, replace(TIGHT, clock_error=clock_error))
    assert found.details["slot_error_ppm"] == pytest.approx(1e6 * clock_error, abs=100)
    assert found.offsets_hz == pytest.approx(OFFSETS_HZ, abs=10)


@pytest.mark.parametrize("element", range(9))
def test_a_single_live_element_stays_in_its_row(element, rng):
    channel = np.zeros((9, 4), dtype=complex)
    channel[element, 2] = 0.5
    found = estimate(channel, rng)
    assert found.heard.tolist() == [False, False, True, False]
    assert np.flatnonzero(np.abs(found.counts[:, 2]) > 0.1).tolist() == [element]


@pytest.mark.slow
def test_awkward_captures_never_lock_wrongly():
    outcomes = [stepped.lock_trial(seed)[1] for seed in range(100_000, 100_090)]
    assert "wrong" not in outcomes
    assert outcomes.count("right") > 75


@pytest.mark.parametrize(
    "burst",
    [
        Burst(3e-3, 100e-6, level_db=70),
        Burst(3e-3, 4e-3, level_db=20),
        Burst(3e-3, 1e-3, level_db=2),
        Burst(3e-3, 1e-3, level_db=30, frequency_hz=600e3),
        Burst(3e-3, 1e-3, level_db=6, frequency_hz=PLAN.tones_hz[2]),
    ],
    ids=["clips", "long", "faint", "narrow", "on a pilot"],
)
def test_a_burst_is_left_out(channel, rng, burst):
    found = estimate(channel, rng, replace(TIGHT, bursts=(burst,)))
    assert found.details["rejected_share"] > 0.8 * burst.duration_s / 16.4e-3
    assert errors_in_variances(found, channel).max() < 10
    assert found.error_variance.max() < 2 / 5500


def test_a_wandering_phase_costs_no_level(channel, rng):
    found = estimate(channel, rng, replace(TIGHT, wander_deg=40))
    assert np.linalg.norm(found.counts) == pytest.approx(np.linalg.norm(channel), rel=0.006)


def test_an_unplugged_user_is_not_heard_beside_strong_ones(channel, rng):
    for user in range(4):
        is_plugged = np.arange(4) != user
        assert estimate(30 * channel * is_plugged, rng).heard.tolist() == is_plugged.tolist()


def test_a_user_40_db_under_the_others_is_heard(channel, rng):
    channel *= [10, 10, 10, 0.1]
    found = estimate(channel, rng)
    assert found.heard.all()
    assert errors_in_variances(found, channel)[:, 3].max() < 10


def test_noise_alone_is_nobody(rng):
    assert not estimate(np.zeros((9, 4)), rng).heard.any()


@pytest.mark.parametrize("plugged", [[1, 1, 0, 1], [1, 1, 1, 1], [0, 0, 0, 0]])
def test_a_known_foreign_carrier_is_not_a_user_and_hides_none(channel, rng, plugged):
    samples = capture(0.3 * channel * plugged, rng)
    samples += 20 * np.exp(2j * np.pi * 850.3e3 / 4e6 * np.arange(PLAN.samples))
    found = estimate_snapshot(samples, PLAN, Schedule(9), 200, np.ones(4, bool), (Carrier(850e3, 400),))
    assert found.heard.tolist() == [bool(each) for each in plugged]
    assert found.offsets_hz[found.heard] == pytest.approx(OFFSETS_HZ[found.heard], abs=10)


def test_shared_leakage_is_subtracted(channel, rng):
    found = estimate(channel, rng, Faults(isolation_db=25, shared_leakage=1))
    plain, corrected = (without_load_row(found, share) for share in (0, 1))
    assert np.linalg.norm(aligned(plain.counts, channel) - channel) > 0.1 * np.linalg.norm(channel)
    # What is left is each element's own leak, which is a constant factor on its row.
    assert np.linalg.norm(aligned(corrected.counts, channel) - channel) < 0.065 * np.linalg.norm(channel)
    assert corrected.leakage_db == pytest.approx(-25 + 10 * np.log10(9), abs=4)
    assert (corrected.error_variance > 1.3 * plain.error_variance).all()


def test_a_switch_that_stands_still_is_refused(rng):
    samples = stepped.stepped_capture(PLAN, np.ones((10, 4)), OFFSETS_HZ, TIGHT, rng)
    with pytest.raises(LockError, match="not stepping"):
        stepped.estimate(PLAN, samples, 9)


@pytest.mark.parametrize("elements", [7, 8, 10])
def test_a_switch_on_another_schedule_is_refused(channel, rng, elements):
    with pytest.raises(LockError):
        stepped.estimate(PLAN, capture(channel, rng), elements)


def test_a_pilot_too_weak_to_place_the_rows_is_refused(rng):
    with pytest.raises(WeakPilots, match="too weak"):
        estimate(np.full((9, 4), [0.04, 0, 0, 0]), rng)


def test_a_capture_full_of_bursts_is_refused(channel, rng):
    bursts = tuple(Burst(start_s, 0.4e-3, 40) for start_s in np.arange(0, 16e-3, 0.55e-3))
    with pytest.raises(LockError, match="interference"):
        estimate(channel, rng, replace(TIGHT, bursts=bursts))


@pytest.mark.parametrize("slots", [0.25, 1, 10.5])
def test_the_last_check_catches_a_false_lock_by_itself(channel, rng, mocker, slots):
    find_lock = estimator.find_lock

    def shifted(*arguments):
        lock = find_lock(*arguments)
        start = lock.clock.start + slots * lock.clock.slot_samples
        return replace(lock, clock=replace(lock.clock, start=start))

    mocker.patch.object(estimator, "find_lock", shifted)
    with pytest.raises(LockError):
        estimate(channel, rng)


def test_a_faint_burst_beside_a_weak_pilot_is_not_taken_for_it(channel, rng):
    channel *= [1, 1, 0.05, 1]
    burst = Burst(5e-3, 1.2e-3, level_db=5, frequency_hz=PLAN.tones_hz[2] - 12e3)
    found = estimate(channel, rng, replace(TIGHT, bursts=(burst,)))
    assert found.offsets_hz == pytest.approx(OFFSETS_HZ, abs=20)
