"""Random processes for the simulated receiver.

Fresh draws for every capture would take most of the twin's time, so each process is computed once
as a long periodic table, and a capture takes a stretch of it from a random place.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from ratestbed.model.arrays import Floats
from ratestbed.model.units import from_db

Samples = NDArray[np.complex64]

_TABLE_SAMPLES = 2**18
_DC_WANDER_HZ = 500.0


def _stretch(table: Samples, length: int, rng: np.random.Generator) -> Samples:
    """Take `length` samples of a periodic table, from a random place. The result must not be changed."""
    first = int(rng.integers(len(table)))
    if first + length <= len(table):
        return table[first : first + length]
    whole_periods, rest = divmod(first + length - len(table), len(table))
    return np.concatenate([table[first:], *[table] * whole_periods, table[:rest]])


def _gaussian(length: int, rng: np.random.Generator) -> Samples:
    """Draw complex white noise of power 1."""
    parts = rng.standard_normal(2 * length, dtype=np.float32)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)


@functools.cache
def _white_tables() -> tuple[Samples, Samples]:
    rng = np.random.default_rng(0)
    normal = _gaussian(_TABLE_SAMPLES, rng)
    normal /= math.sqrt(np.mean(np.abs(normal) ** 2))
    turns = _gaussian(_TABLE_SAMPLES, rng)
    turns /= np.abs(turns)
    return normal, turns


def white_noise(length: int, rng: np.random.Generator) -> Samples:
    """Make white noise of power 1. Stored noise, turned by stored random phases, is as good as new."""
    if length > _TABLE_SAMPLES:
        return _gaussian(length, rng)
    normal, turns = _white_tables()
    return _stretch(normal, length, rng) * _stretch(turns, length, rng)


@functools.lru_cache(maxsize=4)
def floor_shape(length: int, slope_db: float, band_share: float) -> NDArray[np.float32]:
    """Give the amplitude of a sloping noise floor in each FFT bin.

    Its mean power is 1 over the `band_share` of the sample rate that lies around the carrier.
    """
    in_band = np.linspace(-band_share / 2, band_share / 2, 101)
    power = from_db(-slope_db * np.fft.fftfreq(length)) / from_db(-slope_db * in_band).mean()
    return np.asarray(np.sqrt(power), dtype=np.float32)


def _shaped_table(amplitudes: Floats, seed: int) -> Samples:
    """Make a table of power 1 whose spectrum has these amplitudes and random phases."""
    turns = np.exp(2j * np.pi * np.random.default_rng(seed).random(_TABLE_SAMPLES))
    table = np.fft.ifft(amplitudes * turns, norm="forward") / np.linalg.norm(amplitudes)
    return np.asarray(table, dtype=np.complex64)


@functools.lru_cache(maxsize=4)
def _oscillator_table(rms_deg: float, corner_cycles: float, spur_db: float, spur_cycles: float) -> Samples:
    """Compute one period of phase noise, with the spur added."""
    low_pass = 1 / np.hypot(1, np.fft.fftfreq(_TABLE_SAMPLES) / corner_cycles)
    phase = _shaped_table(low_pass, seed=1).real
    phase = phase * (math.radians(rms_deg) / phase.std())
    spur_turns = round(spur_cycles * _TABLE_SAMPLES) * np.arange(_TABLE_SAMPLES) / _TABLE_SAMPLES
    spur = math.sqrt(from_db(spur_db)) * np.exp(2j * np.pi * spur_turns)
    return np.asarray(np.exp(1j * phase) + spur, dtype=np.complex64)


def oscillator_errors(
    length: int,
    rng: np.random.Generator,
    rms_deg: float,
    corner_cycles: float,
    spur_db: float,
    spur_cycles: float,
) -> Samples:
    """Make the factor that adds phase noise and a spur to a signal. Frequencies are in cycles a sample."""
    return _stretch(_oscillator_table(rms_deg, corner_cycles, spur_db, spur_cycles), length, rng)


@functools.lru_cache(maxsize=4)
def _wander_table(rate_hz: int) -> Samples:
    frequencies_hz = np.fft.fftfreq(_TABLE_SAMPLES) * rate_hz
    return _shaped_table(1 / (1 + (frequencies_hz / _DC_WANDER_HZ) ** 2), seed=2)


def dc_wander(length: int, rng: np.random.Generator, rate_hz: int) -> Samples:
    """Make a slow wander of power 1."""
    return _stretch(_wander_table(rate_hz), length, rng)
