"""Bit error rates from textbooks and published tables. They share no code with the modem."""

import math

from scipy.special import erfc

DISTANCE_SPECTRA = {
    "1/2": (1, {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433}),
    "2/3": (2, {6: 3, 7: 70, 8: 285, 9: 1276, 10: 6160, 11: 27128}),
    "3/4": (3, {5: 42, 6: 201, 7: 1492, 8: 10469, 9: 62935}),
    "5/6": (5, {4: 92, 5: 528, 6: 8694, 7: 79453, 8: 792114}),
}
"""For the (133, 171) code: the puncturing period, and the bit errors of all paths at each Hamming distance.

The figures are those in ns-3's NistErrorRateModel, which credits rate 5/6 to Haccoun and Bégin.
"""


def qam_bit_error_rate(bits_per_symbol, snr_db):
    """The exact rate of Gray-coded square QAM, by summing over every level sent and every level decided."""
    levels = 2 ** (bits_per_symbol // 2)
    half_step = math.sqrt(3 * 10 ** (snr_db / 10) / (2 * (levels**2 - 1)))  # over the noise's rms
    errors = 0.0
    for sent in range(levels):
        for decided in range(levels):
            steps = abs(decided - sent)
            reaches = erfc((2 * steps - 1) * half_step) / 2
            passes = 0 if decided in (0, levels - 1) else erfc((2 * steps + 1) * half_step) / 2
            wrong_bits = (sent ^ sent >> 1 ^ decided ^ decided >> 1).bit_count()
            errors += wrong_bits * (reaches - passes)
    return errors / levels / (bits_per_symbol // 2)


def union_bound(code_rate, snr_db):
    """The first terms of the union bound for coded QPSK with soft decisions. It is tight under about 1e-3."""
    period, spectrum = DISTANCE_SPECTRA[code_rate]
    bit_snr = 10 ** (snr_db / 10) / 2
    return (
        sum(weight * erfc(math.sqrt(distance * bit_snr)) / 2 for distance, weight in spectrum.items())
        / period
    )
