"""The estimator, on samples that the twin had no part in."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratestbed.errors import DeviceError
from ratestbed.sounding.plan import PASSBAND_SHARE, SoundingSettings, plan_pilots
from ratestbed.sounding.samples import is_clipped
from sim.synthetic import captures, estimate, excess_over_limit_db


def plan_for(users, **changes):
    return plan_pilots(SoundingSettings(**changes), users, 2.4e9)


PLAN = plan_for(4)
OFFSETS_HZ = np.array([120e3, -120e3, 0.0, 37_123.4])  # the first two as close as they can come


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def channel(rng):
    return rng.uniform(1, 5, (9, 4)) * np.exp(2j * np.pi * rng.random((9, 4)))


@given(st.integers(1, 16), st.floats(0.3e9, 3e9))
def test_no_pilot_can_meet_dc_a_carrier_an_image_or_another_pilot(users, carrier_hz):
    plan = plan_pilots(SoundingSettings(), users, carrier_hz)
    assert plan.max_offset_hz >= 50e-6 * carrier_hz
    assert np.diff([0, *plan.tones_hz]).min() > 2 * plan.search_hz
    assert plan.tones_hz[-1] + plan.search_hz < PASSBAND_SHARE * plan.sample_rate_hz
    pilot = plan.pilot(users - 1)
    assert pilot[0] / pilot[-1] == pytest.approx(pilot[1] / pilot[0])  # no jump where the buffer repeats


@pytest.mark.parametrize(
    ("users", "changes", "cure"),
    [
        (8, {"sample_rate_hz": 2_000_000}, "Raise sounding.sample_rate_hz"),
        (60, {}, "fewer users"),
        (8, {"samples": 1024}, "cannot tell the pilots apart"),
    ],
)
def test_a_band_too_narrow_is_refused(users, changes, cure):
    with pytest.raises(ValueError, match=cure):
        plan_for(users, **changes)


@pytest.mark.parametrize(("snr_db", "reference_db"), [(-5, 0), (10, 10), (10, -10), (40, 0)])
def test_the_error_is_within_1_db_of_the_noise_limit(snr_db, reference_db, rng):
    assert abs(excess_over_limit_db(PLAN, snr_db, reference_db, 8, rng)[1]) < 1


@settings(max_examples=15)
@given(st.integers(1, 8), st.integers(1, 5), st.integers(0, 2**32))
def test_any_channel_is_found_within_its_stated_error(users, elements, seed):
    plan, rng = plan_for(users), np.random.default_rng(seed)
    channel = 10 ** rng.uniform(-1, 1.5, (elements, users)) * np.exp(
        2j * np.pi * rng.random((elements, users))
    )
    offsets_hz, powers_mw = rng.uniform(-120e3, 120e3, users), rng.uniform(0.1, 1, users)
    reference = np.sqrt(powers_mw) * 5 + 0j
    found = estimate(
        plan, captures(plan, channel * np.sqrt(powers_mw), reference, offsets_hz, rng), powers_mw
    )
    assert (np.abs(found.channel - channel) ** 2 / found.error_variance).max() < 25
    assert found.details["offsets_hz"] == pytest.approx(offsets_hz, abs=20)


def test_a_weak_user_beside_a_strong_one(channel, rng):
    channel[:, 0] *= 300
    channel[:, 1] *= 0.3
    found = estimate(PLAN, captures(PLAN, channel, np.array([900, 3, 3, 3 + 0j]), OFFSETS_HZ, rng))
    assert np.abs(found.channel - channel)[:, 1].max() < 0.06


def test_a_crystal_that_drifts_fast_costs_no_level(channel, rng):
    found = estimate(PLAN, captures(PLAN, 10 * channel, np.full(4, 30 + 0j), OFFSETS_HZ, rng, drift_hz_s=8e3))
    assert np.abs(found.channel) == pytest.approx(np.abs(10 * channel), rel=0.01)


@pytest.mark.parametrize("level", [1, 100])
def test_a_missing_user_gives_a_zero_column_and_its_name(channel, rng, level):
    present = level * np.array([1, 0, 1, 1 + 0j])
    found = estimate(PLAN, captures(PLAN, channel * present, 3 * present, OFFSETS_HZ, rng))
    assert found.channel.any(0).tolist() == [True, False, True, True]
    assert [warning[:19] for warning in found.warnings] == ["user 1 is not heard"]


def test_a_user_who_is_off_is_not_missed(channel, rng):
    powers_mw = np.array([1, 0, 1, 1.0])
    found = estimate(
        PLAN, captures(PLAN, channel * powers_mw, 3 * powers_mw + 0j, OFFSETS_HZ, rng), powers_mw
    )
    assert not found.channel[:, 1].any()
    assert not found.warnings


def test_a_faded_reference_is_named_and_spoils_no_magnitude(channel, rng):
    found = estimate(PLAN, captures(PLAN, channel, np.array([3, 3, 0.02, 3 + 0j]), OFFSETS_HZ, rng))
    assert "hears user 2 too weakly" in found.warnings[0]
    assert np.abs(found.channel) == pytest.approx(np.abs(channel), abs=0.05)
    assert found.error_variance[:, 2].min() > 100 * found.error_variance[:, 0].max()


def test_a_dead_reference_is_an_error(channel, rng):
    with pytest.raises(DeviceError, match="reference antenna's cable"):
        estimate(PLAN, captures(PLAN, channel, np.zeros(4, complex), OFFSETS_HZ, rng))


def test_a_burst_of_interference_is_named_and_kept_out_of_the_noise(channel, rng):
    samples = captures(PLAN, channel, np.full(4, 3 + 0j), OFFSETS_HZ, rng)
    samples[0, 4] += rng.normal(0, 5, (2, PLAN.samples))
    found = estimate(PLAN, samples)
    assert "1 of 9 captures were hit by interference" in found.warnings[0]
    assert found.noise_mw == pytest.approx(1, rel=0.04)


@pytest.mark.parametrize(("value", "clipped"), [(2047, True), (-2048j, True), (2040 - 2040j, False)])
def test_clipping_is_seen_on_either_rail(value, clipped):
    assert is_clipped(np.array([0, value, 0], dtype=complex)) is clipped


def with_phase_noise(samples, rng):
    """0.4 degrees within 30 kHz, and a spur 48 dB down that lies 264 kHz above each signal."""
    time = np.arange(PLAN.samples)
    knots = rng.normal(0, np.radians(0.5), (9, PLAN.samples // 64 + 1))
    phases = np.array([np.interp(time, 64 * np.arange(len(row)), row) for row in knots])[:, None]
    return samples * np.exp(1j * phases) * (1 + 0.004 * np.exp(2j * np.pi * 0.066 * time))


@pytest.mark.parametrize("unplugged", range(4))
def test_phase_noise_and_spurs_of_the_others_are_not_an_unplugged_user(channel, rng, unplugged):
    is_plugged = np.arange(4) != unplugged
    samples = captures(PLAN, 60 * channel * is_plugged, 150 * is_plugged + 0j, OFFSETS_HZ, rng)
    assert estimate(PLAN, with_phase_noise(samples, rng)).channel.any(0).tolist() == is_plugged.tolist()


def test_a_sloping_floor_is_not_a_user_and_sets_each_users_error(channel, rng):
    is_plugged = np.array([0, 1, 1, 1])
    samples = captures(PLAN, channel * is_plugged, 30 * is_plugged + 0j, OFFSETS_HZ, rng, noise=0)
    shape = 10 ** (1.2 - 4 * np.abs(np.fft.fftfreq(PLAN.samples)))
    noise = rng.normal(0, np.sqrt(0.5), (*samples.shape, 2)) @ [1, 1j]
    found = estimate(PLAN, samples + np.fft.ifft(np.fft.fft(noise) * np.sqrt(shape)))
    assert found.channel.any(0).tolist() == [False, True, True, True]
    expected = 10 ** (1.2 - 4 * PLAN.tones_hz / PLAN.sample_rate_hz) / PLAN.samples
    assert found.error_variance.mean(0)[1:] == pytest.approx(expected[1:], rel=0.15)
