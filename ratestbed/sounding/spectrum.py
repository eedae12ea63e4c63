"""From the captures' spectra: the noise floor, and where each pilot is."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from ratestbed.model.arrays import Bools, Complexes, Floats, Ints
from ratestbed.sounding.plan import PASSBAND_SHARE, PilotPlan

Spectra = NDArray[np.float32]

_FALSE_ALARM_SIGMAS = 6.0  # one in 1e9 for each bin
_SPUR_RATIO = 1e-8  # a line this far under the strongest is taken for a spur of it
_SKIRT_BINS = 16
_OUTLIER_RATIO = 8.0


@functools.cache
def _window(samples: int) -> NDArray[np.float32]:
    """Hann, scaled so that white noise has its variance in every bin."""
    window = 1 - np.cos(2 * np.pi * np.arange(samples) / samples)
    return np.asarray(window / np.linalg.norm(window), dtype=np.float32)


def power_spectra(samples: Complexes) -> Spectra:
    from scipy.fft import fft

    lines = fft(samples.astype(np.complex64) * _window(samples.shape[-1]), overwrite_x=True)
    return np.asarray(lines.real**2 + lines.imag**2, dtype=np.float32)


def search_bins(plan: PilotPlan) -> Ints:
    """(K, width): the bins in which each user's tone may lie."""
    bin_hz = plan.sample_rate_hz / plan.samples
    reach = math.ceil(plan.search_hz / bin_hz)
    return np.round(plan.tones_hz / bin_hz).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)


def quiet_bins(plan: PilotPlan, peak_bins: Ints) -> Ints:
    """The flat part of the band, without DC, the carrier leaks, the tones and their images."""
    bins = np.fft.fftfreq(plan.samples, 1 / plan.samples)
    distance = np.abs(bins)
    turn_off = (distance < PASSBAND_SHARE * plan.samples) & (
        distance > plan.search_hz * plan.samples / plan.sample_rate_hz + _SKIRT_BINS
    )
    skirts = peak_bins[:, None] + np.arange(-_SKIRT_BINS, _SKIRT_BINS + 1)
    turn_off[skirts] = turn_off[-skirts] = False
    return np.flatnonzero(turn_off)


def noise_floors(spectra: Spectra) -> Floats:
    """The mean over the last axis, blind to spurs: bins far above the median are left out."""
    sample = spectra[..., ::4]
    middle = sample.shape[-1] // 2
    limits = np.partition(sample, middle)[..., middle, None] * np.float32(_OUTLIER_RATIO / math.log(2))
    kept = spectra <= limits
    share_kept = 1 - _OUTLIER_RATIO / math.expm1(_OUTLIER_RATIO)  # of the mean of an exponential variable
    means = (spectra * kept).sum(-1, dtype=np.float64) / kept.sum(-1)
    return np.asarray(np.maximum(means / share_kept, 1e-12), dtype=np.float64)


def _noise_peak(averages: int) -> float:
    """What a mean of unit exponential variables stays under (Wilson and Hilferty)."""
    return float((1 - 1 / (9 * averages) + _FALSE_ALARM_SIGMAS / (3 * math.sqrt(averages))) ** 3)


def find_tones(over_noise: Floats, averages: int, plan: PilotPlan) -> tuple[Floats, Bools]:
    """Each user's tone, in bins, and whether it is there, from a mean spectrum in units of the noise."""
    bins = search_bins(plan)
    peaks = bins[np.arange(len(bins)), over_noise[bins].argmax(1)]
    left, top, right = (over_noise[peaks + step] for step in (-1, 0, 1))
    heard = (top > _noise_peak(averages)) & (top > _SPUR_RATIO * top.max()) & (top >= np.maximum(left, right))
    left, top, right = (np.sqrt(np.maximum(level - 1, 1e-12)) for level in (left, top, right))
    return peaks + 2 * (right - left) / (left + 2 * top + right), heard  # exact for a Hann window
