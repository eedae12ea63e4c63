"""Proofs that no setting keeps the rate limit. Without one, a miss is only `not-found`.

- A user misses the limit even alone at Pmax, with all antennas aimed at it. Not on a map.
- Under TDMA, the slots would take more than the whole frame. Not on a map.
- A group of users cannot reach the sum of their limits, by ceiling.py. On the formula or fixed antennas.
- Under SDMA, K·(1 - 2^-Rmin) ≥ N, which MMSE without SIC cannot reach.
- With fixed antennas, the least powers that reach the limit pass Pmax in every order. Up to six NOMA users.
"""

import itertools
import math

import numpy as np

from ratestbed.model.arrays import Complexes
from ratestbed.optimizer.access import rates_nats
from ratestbed.optimizer.ceiling import MAX_USERS_TO_ENUMERATE, SumRateCeiling, groups
from ratestbed.optimizer.fields import FormulaField
from ratestbed.optimizer.problem import LN2, Points, Problem

_SAFELY_BELOW = 1 - 1e-7


def why_infeasible(problem: Problem, names: list[str]) -> str | None:
    """Return a proof in one sentence, or None if none is found."""
    if problem.min_rate_nats == 0:
        return None
    return _one_by_one(problem, names) or _too_many_streams(problem) or _together(problem, names)


def _one_by_one(problem: Problem, names: list[str]) -> str | None:
    """Try to prove it from the rate that each user would get alone, with all antennas aimed at it."""
    ceilings = problem.field.gain_ceilings
    limit = problem.link.min_rate_bps_hz
    if ceilings is None:
        return None
    alone = np.log1p(ceilings.sum(0) * problem.link.max_power_mw) / LN2
    if alone.min() < limit * _SAFELY_BELOW:
        return (
            f"even alone and at full power, {names[alone.argmin()]} gets at most {alone.min():.4g} bit/s/Hz"
        )
    time_needed = (limit / alone).sum()
    if problem.access == "tdma" and time_needed * _SAFELY_BELOW > 1:
        return f"even at full power, the users need {time_needed:.1%} of the time"
    return None


def _too_many_streams(problem: Problem) -> str | None:
    """Try to prove it for SDMA: behind MMSE filters alone, Σ SINR/(1 + SINR) is less than N."""
    elements = problem.field.elements
    users = problem.field.users
    if problem.access == "sdma" and -users * math.expm1(-problem.min_rate_nats) >= elements:
        return f"without SIC, {elements} elements cannot separate {users} users at this rate"
    return None


def _together(problem: Problem, names: list[str]) -> str | None:
    """Try to prove it from a ceiling on the sum rate of a group of users, or from the powers needed."""
    field = problem.field
    if problem.access == "tdma" or (field.turns and not isinstance(field, FormulaField)):
        return None
    ceiling = SumRateCeiling(field)
    for group in groups(field.users):
        most = ceiling.at_full_power(group, problem.link.max_power_mw)
        if most + 1e-9 < len(group) * problem.min_rate_nats * _SAFELY_BELOW:
            who = "all users" if len(group) == field.users else " and ".join(names[user] for user in group)
            return f"even at full power, {who} together get at most {most / LN2:.4g} bit/s/Hz"
    if not field.turns and _needs_too_much_power(problem, field.channel(field.forward)):
        return "the least powers that would reach it are over the power limit"
    return None


def _needs_too_much_power(problem: Problem, channel: Complexes) -> bool:
    """Return whether a fixed channel needs more than the highest power in every decoding order.

    Raising each power to just what it needs never passes the least feasible powers. So if one passes the
    limit on the way, no feasible powers exist for that order.
    """
    users = problem.field.users
    link = problem.link
    if problem.access == "noma" and users > MAX_USERS_TO_ENUMERATE:
        return False
    orders = np.array(
        list(itertools.permutations(range(users))) if problem.access == "noma" else [range(users)]
    )
    sinr = math.expm1(problem.min_rate_nats)
    ones = np.ones(orders.shape)
    powers_mw = ones * sinr / problem.best_gains
    hopeless = np.zeros(len(orders), dtype=bool)
    channels = np.broadcast_to(channel, (len(orders), *channel.shape))
    for _ in range(users if problem.access == "noma" else 200):
        rates = rates_nats(problem.access, channels, Points(np.empty(0), powers_mw, orders, ones))
        powers_mw = powers_mw * sinr / np.maximum(np.expm1(rates), 1e-100)
        hopeless |= powers_mw.max(1) * _SAFELY_BELOW > link.max_power_mw
        if hopeless.all():
            return True
        powers_mw = np.minimum(powers_mw, link.max_power_mw)
    return False
