"""Powers for the pose that the rig is at, confirmed by a sounding at those powers."""

from collections.abc import Callable

import numpy as np

from ratestbed.loop.change import in_phase_with
from ratestbed.loop.probe import Reading
from ratestbed.model.arrays import Floats
from ratestbed.model.scenario import LinkBudget
from ratestbed.optimizer.allocate import Allocation, best_powers, evaluate

CLEAR_OF_LIMIT_BPS_HZ = 0.3
REPEATS = 4
ATTEMPTS = 4
MARGIN_DEVIATIONS = 3.0
MAX_MARGIN_STEP_BPS_HZ = 0.3
"""So that one wild sounding cannot drive every power to its top."""


def with_margin(link: LinkBudget, margin_bps_hz: float) -> LinkBudget:
    """A link that asks for a little more, so that a measurement's error does not break the limit."""
    if link.min_rate_bps_hz == 0:
        return link
    return link.model_copy(update={"min_rate_bps_hz": link.min_rate_bps_hz + margin_bps_hz})


def achieved(sounding: Reading, link: LinkBudget, scheme: str, plan: Allocation) -> Allocation:
    return evaluate(sounding.channel, sounding.noise_mw, link, plan.powers_mw, scheme, plan.time_shares)


def confirm(
    sound: Callable[[Floats | None], Reading], first: Reading, link: LinkBudget, scheme: str
) -> Allocation:
    """`first` is of this pose at full power, like `sound(None)`. The rig is left at the returned powers.

    Where the rate limit binds, the best powers meet it exactly, and noise would break it half the time.
    So the scatter of the rates is measured, and the powers are planned for a limit that much higher.
    """
    channel, noise_mw, margin_bps_hz = first.channel, first.noise_mw, 0.0
    plan = best_powers(channel, noise_mw, link, scheme)
    if (
        link.min_rate_bps_hz > 0
        and abs(plan.rates_bps_hz.min() - link.min_rate_bps_hz) < CLEAR_OF_LIMIT_BPS_HZ
    ):
        repeats = [first, *(sound(None) for _ in range(REPEATS - 1))]
        channel = np.mean([in_phase_with(repeat.channel, channel) for repeat in repeats], axis=0)
        noise_mw = float(np.mean([repeat.noise_mw for repeat in repeats]))
        rates = np.sort([achieved(repeat, link, scheme, plan).rates_bps_hz for repeat in repeats])
        near_limit = rates.mean(0) < rates.mean(0).min() + CLEAR_OF_LIMIT_BPS_HZ
        scatter_bps_hz = float(rates.std(0, ddof=1)[near_limit].max())
        margin_bps_hz = min(MARGIN_DEVIATIONS * scatter_bps_hz + 1e-6, MAX_MARGIN_STEP_BPS_HZ)
        plan = best_powers(channel, noise_mw, with_margin(link, margin_bps_hz), scheme)
    for _ in range(ATTEMPTS):
        fresh = sound(plan.powers_mw)
        outcome = evaluate(fresh.channel, fresh.noise_mw, link, fresh.powers_mw, scheme, plan.time_shares)
        if outcome.rates_bps_hz.min() >= link.min_rate_bps_hz + margin_bps_hz / 4 or not plan.feasible:
            break
        short_bps_hz = link.min_rate_bps_hz + margin_bps_hz - outcome.rates_bps_hz.min()
        margin_bps_hz += min(1.2 * short_bps_hz, MAX_MARGIN_STEP_BPS_HZ)
        plan = best_powers(channel, noise_mw, with_margin(link, margin_bps_hz), scheme)
    return outcome
