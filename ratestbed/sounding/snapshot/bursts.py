"""Finding the stretches of a capture that a burst hit, before anything else is known of it."""

import math

import numpy as np

from ratestbed.model.arrays import Bools, Complexes
from ratestbed.sounding.plan import PASSBAND_SHARE
from ratestbed.sounding.samples import ROUNDING_NOISE, clipped_samples, power_spectra

_BLOCK = 128
_BURST_RATIO = 3.0
_LEAST_SHARE = 0.05  # the switch's own edges spread less of a block's power than this


def clean_samples(samples: Complexes, cycle_samples: float) -> Bools:
    """Mark the samples of the blocks that neither clip nor hold a burst.

    No pilot lies below the carrier, so a rise of the power there is a wideband burst. A narrow burst shows
    as more power than the strongest slot of a usual cycle has.
    """
    block_count = len(samples) // _BLOCK
    blocks = samples[: block_count * _BLOCK].reshape(block_count, _BLOCK)
    spectra = power_spectra(blocks)
    below_carrier = spectra[:, -int(PASSBAND_SHARE * _BLOCK) : -_BLOCK // 16].mean(1)
    usual = np.quantile(below_carrier, 0.2) + ROUNDING_NOISE
    totals = spectra.mean(1)
    is_wide = (below_carrier > _BURST_RATIO * usual) & (below_carrier > _LEAST_SHARE * totals)
    cycle_blocks = math.ceil(cycle_samples / _BLOCK)
    cycle_peaks = totals[: block_count // cycle_blocks * cycle_blocks].reshape(-1, cycle_blocks).max(1)
    is_narrow = totals > _BURST_RATIO * np.quantile(cycle_peaks, 0.3)
    # The window hides the ends of a block, so the neighbours of a burst go too.
    is_hit = np.convolve(is_wide | is_narrow, np.ones(3), mode="same") > 0
    is_hit |= clipped_samples(blocks).any(1)
    is_clean = np.zeros(len(samples), dtype=bool)
    is_clean[: block_count * _BLOCK] = np.repeat(~is_hit, _BLOCK)
    return is_clean
