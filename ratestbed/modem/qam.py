"""Gray-coded square QAM with a mean power of 1."""

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.modem.code import Bits

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def _levels(axis_bits: int) -> Floats:
    """List the amplitudes along I or Q, indexed by the bits that they carry."""
    count = 2**axis_bits
    places = np.arange(count)
    levels = np.empty(count)
    levels[places ^ (places >> 1)] = 2 * places - (count - 1)
    return np.asarray(levels / np.sqrt(2 * np.mean(levels**2)))


def modulate(bits: Bits, modulation: str) -> Complexes:
    """Map the bits along the last axis to symbols. Each symbol takes its I bits first."""
    axis_bits = BITS_PER_SYMBOL[modulation] // 2
    labels = bits.reshape(*bits.shape[:-1], -1, 2, axis_bits) @ 2 ** np.arange(axis_bits)
    amplitudes = _levels(axis_bits)[labels]
    return np.asarray(amplitudes[..., 0] + 1j * amplitudes[..., 1])


def demodulate(symbols: Complexes, noise_variance: Floats, modulation: str) -> Floats:
    """Give each bit's log-likelihood ratio, which is positive for a 0, by the max-log rule."""
    axis_bits = BITS_PER_SYMBOL[modulation] // 2
    levels = _levels(axis_bits)
    amplitudes = np.stack([symbols.real, symbols.imag], axis=-1)
    distances = (amplitudes[..., None] - levels) ** 2
    llrs = np.empty((*amplitudes.shape, axis_bits))
    for bit in range(axis_bits):
        is_one = (np.arange(len(levels)) >> bit) % 2 == 1
        llrs[..., bit] = distances[..., is_one].min(-1) - distances[..., ~is_one].min(-1)
    llrs /= noise_variance[..., None, None]
    return llrs.reshape(*symbols.shape[:-1], -1)
