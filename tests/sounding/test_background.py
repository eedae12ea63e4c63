"""The noise and the foreign carriers, from samples whose noise is known."""

import numpy as np
import pytest

from ratestbed.sounding.background import measure_background
from ratestbed.sounding.samples import ROUNDING_NOISE, is_overloaded

RATE_HZ = 4_000_000
TIME = np.arange(65536)


def noise(seed, variance=100.0):
    return np.random.default_rng(seed).normal(0, np.sqrt(variance / 2), (len(TIME), 2)) @ [1, 1j]


def test_the_noise_has_no_bias_and_the_stated_error():
    found = [measure_background(noise(seed), RATE_HZ, 1e6) for seed in range(40)]
    ratios = np.array([each.noise for each in found]) / 100
    assert ratios.mean() == pytest.approx(1, abs=0.004)
    assert ratios.std() == pytest.approx(found[0].relative_error, rel=0.3)
    assert not any(each.carriers for each in found)


def test_dc_spurs_and_bursts_are_not_noise():
    samples = noise(0) + 30 + 5 * np.exp(2j * np.pi * 300e3 / RATE_HZ * TIME)
    samples[5000:9000] += noise(1, 1e4)[:4000]
    samples[20000:20400] = 2047
    found = measure_background(samples, RATE_HZ, 1e6)
    assert found.noise == pytest.approx(100, rel=0.03)
    assert found.carriers[0].frequency_hz == pytest.approx(300e3, abs=1e3)
    assert found.carriers[0].power == pytest.approx(25, rel=0.3)


def test_a_sloping_floor_is_averaged_over_the_links_band():
    frequencies_hz = np.fft.fftfreq(len(TIME), 1 / RATE_HZ)
    shape = 10 ** (-np.abs(frequencies_hz) / 2e6)
    samples = np.fft.ifft(np.fft.fft(noise(0)) * np.sqrt(shape))
    expected = 100 * shape[np.abs(frequencies_hz) < 0.5e6].mean()
    assert measure_background(samples, RATE_HZ, 1e6).noise == pytest.approx(expected, rel=0.04)


def test_a_silent_converter_still_has_its_rounding_noise():
    assert measure_background(np.full(len(TIME), 8 + 0j), RATE_HZ, 1e6).noise == ROUNDING_NOISE


def test_only_steady_clipping_is_an_overload():
    steady = np.clip(2500 * np.cos(0.3 * TIME), -2048, 2047) + 0j
    assert is_overloaded(steady)
    assert not is_overloaded(np.where(TIME < 30000, steady, 0.1 * steady))
    assert not is_overloaded(0.9 * steady)
