"""The rates and the EE of a setting with their intervals, and how many soundings those take."""

import math
from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Floats
from ratestbed.model.scenario import LinkBudget
from ratestbed.optimizer.allocate import ROUNDING, Allocation
from ratestbed.search.measuring.averaging import to_know_scatter
from ratestbed.search.measuring.repeats import Repeats
from ratestbed.search.scoring.figures import EE, OBJECTIVE, look_figures
from ratestbed.search.scoring.intervals import Intervals, mean_intervals

FEWEST_SOUNDINGS = 3
"""In one look. It takes three to tell which sounding a burst has hit."""
MOST_SOUNDINGS = 96
SUM_RATE_PRECISION = 0.006
"""The half-width of the interval that is aimed for, as a share of the sum rate."""
RATE_PRECISION_BPS_HZ = 0.015
MOST_FOR_RATES = 32
NEAR_LIMIT_BPS_HZ = 0.3
_NORMAL_95 = 1.96


@dataclass(frozen=True, eq=False, kw_only=True)
class Score(Allocation):
    """An allocation as it was measured. Each `ci95` is the half-width of a 95% interval."""

    rates_ci95_bps_hz: Floats
    ee_ci95_bps_hz_per_w: float
    objective_ci95: float

    @classmethod
    def of(cls, setting: Allocation, figures: Intervals, link: LinkBudget) -> "Score":
        """Return a setting with these measured figures in place of its own."""
        user_count = len(setting.powers_mw)
        rates = figures.values[:user_count]
        return cls(
            powers_mw=setting.powers_mw,
            decoding_order=setting.decoding_order,
            rates_bps_hz=rates,
            ee_bps_hz_per_w=float(figures.values[EE]),
            feasible=bool(rates.min() >= link.min_rate_bps_hz * (1 - ROUNDING)),
            time_shares=setting.time_shares,
            objective=link.objective,
            rates_ci95_bps_hz=figures.half_widths[:user_count],
            ee_ci95_bps_hz_per_w=float(figures.half_widths[EE]),
            objective_ci95=float(figures.half_widths[OBJECTIVE]),
        )


def scored(repeats: Repeats, setting: Allocation, link: LinkBudget) -> Score:
    """Return the score of a setting on one look, of two or more soundings."""
    return Score.of(setting, mean_intervals([look_figures(repeats, setting, link)]), link)


def wanted_for_score(repeats: Repeats, powers_mw: Floats, *, each_rate_matters: bool, looks: int = 1) -> int:
    """Return the number of soundings in each of `looks` looks that makes the interval narrow enough.

    It is worked out from the scatter of all entries, and not from that of the EE. Stopping when the
    EE's own scatter happens to be small would make the intervals too narrow.
    """
    snr_scale = powers_mw / repeats.noise_mw.mean()
    signals = repeats.mean * np.sqrt(snr_scale)
    system = np.eye(len(powers_mw)) + signals.conj().T @ signals
    sum_rate = np.linalg.slogdet(system)[1] / math.log(2)
    fewest = max(FEWEST_SOUNDINGS, to_know_scatter(repeats))
    if sum_rate <= 0:
        return fewest
    slopes = signals @ np.linalg.inv(system) / math.log(2)
    rate_variances = 2 * (np.abs(slopes) ** 2).sum(0) * repeats.variance * snr_scale
    for_sum = min(_NORMAL_95**2 * rate_variances.sum() / (SUM_RATE_PRECISION * sum_rate) ** 2, MOST_SOUNDINGS)
    for_rates = min(_NORMAL_95**2 * rate_variances.max() / RATE_PRECISION_BPS_HZ**2, MOST_FOR_RATES)
    return max(fewest, math.ceil(max(for_sum, for_rates * each_rate_matters) / looks))


def is_near_limit(setting: Allocation, link: LinkBudget) -> bool:
    """Return whether the least rate is so near the limit that a sounding's error could decide the matter."""
    distance_bps_hz = abs(setting.rates_bps_hz.min() - link.min_rate_bps_hz)
    return bool(link.min_rate_bps_hz > 0 and distance_bps_hz < NEAR_LIMIT_BPS_HZ)
