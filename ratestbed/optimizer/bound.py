"""An upper bound on the objective, so that a user sees how much a better solver could still gain.

For the EE, a branch and bound over the powers combines up to eight ceilings, and uses that the sum rate must
be at least K·Rmin. The sum rate's bound is a ceiling at Pmax, and the least rate is at most the mean rate of
any group of users. TDMA's bound is the Lagrange dual of turning anew for each slot.
"""

import math
from dataclasses import replace

import numpy as np

from ratestbed.model.arrays import Floats
from ratestbed.model.scenario import LinkBudget
from ratestbed.optimizer.ceiling import SumRateCeiling, SumRateCut, groups, power_terms
from ratestbed.optimizer.fields import FormulaField
from ratestbed.optimizer.problem import LN2, VALUE_UNIT, Problem

_MAX_CUTS = 8
_SPLITS_PER_CUT = 6
_WEIGHTS = np.geomspace(1, 8, 12)
_ROUNDING = 1e-9


def upper_bound(problem: Problem, powers_mw: Floats, objective: str = "ee") -> float:
    """Return a value of an objective, in its own unit, that no setting within the limits exceeds.

    It holds whatever `powers_mw` are, and is tightest if they are near the best.
    """
    if not problem.heard.any():
        return 0.0
    problem = replace(problem, link=problem.link.model_copy(update={"objective": objective}))
    ceiling = SumRateCeiling(problem.field)
    gains = (problem.best_gains if isinstance(problem.field, FormulaField) else ceiling.gains)[problem.heard]
    if problem.objective.counts_power:
        return VALUE_UNIT * _ee_bound(problem, ceiling, gains, powers_mw) * (1 + _ROUNDING)
    return _rate_bound(problem, ceiling, gains) / LN2 * (1 + _ROUNDING)


def _rate_bound(problem: Problem, ceiling: SumRateCeiling, gains: Floats) -> float:
    """Return a bound in nats on the sum rate or the least rate. Power is free, so all of it is counted."""
    max_power_mw = problem.link.max_power_mw
    sums_rates = problem.objective.sums_rates
    alone = np.log1p(gains * max_power_mw)
    if problem.access == "tdma" and sums_rates:
        spare_time = max(1 - (problem.min_rate_nats / alone).sum(), 0)
        return float(len(alone) * problem.min_rate_nats + spare_time * alone.max())
    if problem.access == "tdma":
        return float(1 / (1 / alone).sum())
    heard = np.flatnonzero(problem.heard)
    if sums_rates:
        return min(float(alone.sum()), ceiling.at_full_power(heard, max_power_mw))
    # In every group of users, the least rate is at most the mean.
    means = [ceiling.at_full_power(heard[group], max_power_mw) / len(group) for group in groups(len(heard))]
    return min([float(alone.min()), *means])


def _ee_bound(problem: Problem, ceiling: SumRateCeiling, gains: Floats, powers_mw: Floats) -> float:
    """Return a bound on the EE, in the solvers' unit."""
    link = problem.link
    streams = min(problem.field.elements, len(gains))
    if problem.access == "tdma":
        return _tdma_bound(gains, link)
    most_mw = link.max_power_mw * len(gains) / streams
    return min(
        _branched_bound(problem, ceiling, gains, powers_mw),
        # Every user with all the antennas aimed at it, and no interference.
        _parallel_bound(gains, _least_powers_mw(gains, link), link.max_power_mw, link),
        # The power of all users, spread evenly over as many streams as the array can carry.
        _parallel_bound(np.full(streams, gains.max()), 0.0, most_mw, link),
    )


def _least_powers_mw(gains: Floats, link: LinkBudget) -> Floats:
    """Return the power that each user would need for the rate limit, with no interference."""
    return np.minimum(math.expm1(link.min_rate_bps_hz * LN2) / gains, link.max_power_mw)


def _parallel_bound(gains: Floats, least_mw: Floats | float, most_mw: float, link: LinkBudget) -> float:
    """Return the highest EE of links that do not disturb each other, by bisection from above."""
    low = 0.0
    high = float(gains.max())
    for _ in range(200):
        ee = (low + high) / 2
        powers_mw = np.clip(1 / ee - 1 / gains, least_mw, most_mw)
        reachable = np.log1p(powers_mw * gains).sum() > ee * (powers_mw.sum() + link.circuit_power_mw)
        if reachable:
            low = ee
        else:
            high = ee
        if high - low < 1e-10 * high:
            break
    return high


def _box_bounds(
    cuts: list[SumRateCut], low_mw: Floats, high_mw: Floats, link: LinkBudget
) -> tuple[Floats, Floats]:
    """Return the lowest ceiling that any cut puts on the EE in each box of powers, and where it is met."""
    # The sum rate S is at least K·Rmin, so S ≤ S + μ·(S - K·Rmin). Each cut is tried with several 1 + μ.
    needed = low_mw.shape[1] * link.min_rate_bps_hz * LN2
    weights = np.tile(_WEIGHTS, len(cuts))
    constants = np.repeat([cut.constant for cut in cuts], len(_WEIGHTS)) - (1 - 1 / weights) * needed
    knees_mw = np.repeat([cut.knees_mw for cut in cuts], len(_WEIGHTS), axis=0)
    low_mw = low_mw[:, None, :]
    high_mw = high_mw[:, None, :]
    powers_mw = high_mw * np.ones_like(knees_mw)
    at_low = power_terms(low_mw, knees_mw)
    for _ in range(7):  # Dinkelbach. Each user's best power is the box's edge or its one local maximum.
        rate = constants + power_terms(powers_mw, knees_mw).sum(-1)
        ee = np.maximum(rate / (powers_mw.sum(-1) + link.circuit_power_mw), 1e-300)[..., None]
        peak_mw = np.clip((1 + np.sqrt(np.maximum(1 - 4 * ee * knees_mw, 0))) / (2 * ee), low_mw, high_mw)
        gain = power_terms(peak_mw, knees_mw) - at_low - ee * (peak_mw - low_mw)
        powers_mw = np.where(gain > 0, peak_mw, low_mw)
    surplus = constants + (power_terms(powers_mw, knees_mw) - ee * powers_mw).sum(-1)
    surplus = np.maximum(surplus - ee[..., 0] * link.circuit_power_mw, 0)
    bounds = weights * (ee[..., 0] + surplus / (low_mw.sum(-1) + link.circuit_power_mw))
    return bounds.min(1), powers_mw[np.arange(len(bounds)), bounds.argmin(1)]


def _branched_bound(problem: Problem, ceiling: SumRateCeiling, gains: Floats, powers_mw: Floats) -> float:
    """Return a bound by branching over the powers, since a cut is loose at powers far from its own."""
    link = problem.link
    users = np.flatnonzero(problem.heard)
    low_mw = _least_powers_mw(gains, link)[None]
    high_mw = np.full_like(low_mw, link.max_power_mw)
    floor_mw = 1e-3 * problem.first_powers_mw.max()
    cuts = []
    target_mw = powers_mw[users]
    is_small = problem.field.elements * len(users) <= 400
    for _ in range(_MAX_CUTS if is_small else 1):
        cuts.append(ceiling.cut(users, np.maximum(target_mw, floor_mw)))
        for _ in range(_SPLITS_PER_CUT):
            bounds, places_mw = _box_bounds(cuts, low_mw, high_mw, link)
            worst = int(bounds.argmax())
            target_mw = places_mw[worst]
            low_mw, high_mw = _split(low_mw, high_mw, worst, target_mw, powers_mw[users])
    return float(_box_bounds(cuts, low_mw, high_mw, link)[0].max())


def _split(
    low_mw: Floats, high_mw: Floats, box: int, place_mw: Floats, best_mw: Floats
) -> tuple[Floats, Floats]:
    """Halve a box between its ceiling's place and the best known powers, where they differ most."""
    near_mw = np.clip(best_mw, low_mw[box], high_mw[box])
    user = np.abs(place_mw - near_mw).argmax()
    middle_mw = (place_mw[user] + near_mw[user]) / 2
    low_mw = np.vstack([low_mw, low_mw[box]])
    high_mw = np.vstack([high_mw, high_mw[box]])
    low_mw[-1, user] = middle_mw
    high_mw[box, user] = middle_mw
    return low_mw, high_mw


def _tdma_bound(gains: Floats, link: LinkBudget) -> float:
    """Return the Lagrange dual of TDMA with all antennas aimed at each slot's user, which is convex."""

    def slot(weights: Floats, ee: float) -> tuple[Floats, Floats]:
        """Return what a unit of time is worth in each user's slot at this EE, and the rate in that slot."""
        powers_mw = np.clip(weights / ee - 1 / gains, 0, link.max_power_mw)
        rates = np.log1p(powers_mw * gains)
        return weights * rates - ee * powers_mw, rates

    def out_of_reach(ee: float) -> bool:
        """Return whether some multipliers prove that this EE cannot be reached."""
        # Any weights of 1 or more give a proof. The best ones make every slot worth the same.
        worth = slot(np.ones_like(gains), ee)[0].max() * np.geomspace(1, 20, 200)[:, None]
        weights = (1 + worth + ee * link.max_power_mw) / np.log1p(link.max_power_mw * gains) + 1
        for _ in range(12):
            value, rates = slot(weights, ee)
            weights = np.maximum(weights - (value - worth) / np.maximum(rates, 1e-12), 1)
        surplus = slot(weights, ee)[0].max(1) - (weights - 1).sum(1) * link.min_rate_bps_hz * LN2
        return bool(surplus.min() <= ee * link.circuit_power_mw)

    low = 0.0
    high = _parallel_bound(gains.max(keepdims=True), 0.0, link.max_power_mw, link)
    for _ in range(24):
        ee = (low + high) / 2
        if out_of_reach(ee):
            high = ee
        else:
            low = ee
    return high
