"""Repeated soundings and the figures made from them, against channels that are known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratestbed.bench.file import load_bench
from ratestbed.model.readings import Readings
from ratestbed.optimizer.allocate import evaluate
from ratestbed.search.measuring.phases import Wander
from ratestbed.search.measuring.probe import CheckedSounding
from ratestbed.search.measuring.repeats import Repeats
from ratestbed.search.scoring.score import scored

SCENARIO = load_bench(None).scenario
LINK = SCENARIO.link
POWERS_MW = np.ones(4)


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def repeats_of(channels, **readings):
    return Repeats(
        [
            CheckedSounding(channel, 0.02, powers_mw=POWERS_MW, readings=Readings(**readings))
            for channel in channels
        ]
    )


def true_and_scored(channel, repeats, scheme="ra-noma"):
    setting = evaluate(channel, 0.02, LINK, POWERS_MW, scheme)
    return setting, scored(repeats, setting, LINK.model_copy(update={"scheme": scheme}))


@given(st.integers(0, 1000), st.booleans(), st.booleans())
@pytest.mark.slow
def test_wandering_phases_are_recognised_and_a_burst_is_dropped(seed, users, elements):
    rng = np.random.default_rng(seed)
    channel = normal(rng, 9, 4)
    channels = channel + 0.03 * normal(rng, 6, 9, 4)
    channels *= np.exp(2j * np.pi * (users * rng.random((6, 1, 4)) + elements * rng.random((6, 9, 1))))
    channels[2, 5] += 4 * normal(rng, 4)
    repeats = repeats_of(channels)
    assert repeats.wander == Wander(users, elements)
    assert repeats.agreeing < 6
    assert repeats.variance.mean() == pytest.approx(0.03**2, rel=0.35)
    truth, score = true_and_scored(channel, repeats)
    assert score.ee_bps_hz_per_w == pytest.approx(truth.ee_bps_hz_per_w, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "users_wander"),
    [("ra-noma", False), ("ra-noma", True), ("ra-sdma", False), ("ra-tdma", False)],
)
def test_the_bias_of_noise_is_removed_and_the_interval_covers(scheme, users_wander):
    rng = np.random.default_rng(0)
    channel = normal(rng, 9, 4)
    plain, errors, covered = [], [], []
    for _ in range(150):
        channels = channel + 0.7 * normal(rng, 8, 9, 4)
        repeats = repeats_of(channels * np.exp(2j * np.pi * users_wander * rng.random((8, 1, 4))))
        truth, score = true_and_scored(channel, repeats, scheme)
        biased = evaluate(channels.mean(0), 0.02, LINK, POWERS_MW, scheme)
        plain.append(biased.ee_bps_hz_per_w - truth.ee_bps_hz_per_w)
        errors.append(score.ee_bps_hz_per_w - truth.ee_bps_hz_per_w)
        covered.append(abs(errors[-1]) < score.ee_ci95_bps_hz_per_w)
    assert abs(np.mean(errors)) < 0.35 * np.mean(plain)
    assert 0.9 <= np.mean(covered) < 1


def test_errors_that_all_repeats_share_widen_the_interval():
    channel = normal(np.random.default_rng(0), 9, 4)
    truth, score = true_and_scored(
        channel, repeats_of([channel] * 3, noise_relative_error=0.01, isolation_db=200)
    )
    noisier = evaluate(channel, 0.02 * 1.0196, LINK, POWERS_MW)
    assert score.ee_ci95_bps_hz_per_w == pytest.approx(
        truth.ee_bps_hz_per_w - noisier.ee_bps_hz_per_w, rel=0.02
    )

    rng = np.random.default_rng(1)
    leaky = [
        evaluate(channel + 0.03 * (normal(rng, 9, 9) * (1 - np.eye(9))) @ channel, 0.02, LINK, POWERS_MW)
        for _ in range(100)
    ]
    score = true_and_scored(channel, repeats_of([channel] * 3, isolation_db=30.5))[1]
    scatter = np.std([each.ee_bps_hz_per_w for each in leaky])
    assert score.ee_ci95_bps_hz_per_w == pytest.approx(1.96 * scatter, rel=0.25)


@given(st.integers(0, 2**32 - 1))
def test_a_steady_value_near_the_noise_is_not_taken_to_wander(seed):
    repeats = repeats_of(1 + normal(np.random.default_rng(seed), 64, 1, 1))
    assert repeats.wander == Wander()
    assert repeats.mean == pytest.approx(1, abs=0.45)


def test_phases_that_only_jitter_still_count_between_poses():
    rng = np.random.default_rng(0)
    by_user = np.exp(2j * np.pi * rng.random((6, 1, 2)))
    by_element = np.exp(0.05j * rng.normal(size=(6, 4, 1)))
    channels = normal(rng, 4, 2) * by_user * by_element + 1e-3 * normal(rng, 6, 4, 2)
    assert repeats_of(channels).wander == Wander(users=True)
