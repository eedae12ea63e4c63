"""Powers, decoding order and time shares for one known channel, such as a fresh sounding."""

from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Complexes, Floats, Ints
from ratestbed.model.rates import ee_bps_hz_per_w, rates_bps_hz
from ratestbed.model.scenario import LinkBudget
from ratestbed.optimizer.choices import Access, access_of
from ratestbed.optimizer.fast import solve_fast
from ratestbed.optimizer.fields import FixedField, normalised
from ratestbed.optimizer.orders import fairest_order
from ratestbed.optimizer.problem import LN2, Points, Problem, all_powers_zero

ROUNDING = 1e-9
"""The share by which a limit may be passed and still count as kept."""


@dataclass(frozen=True, eq=False)
class Allocation:
    powers_mw: Floats
    decoding_order: Ints
    """First decoded first. Without SIC it only lists the users."""
    rates_bps_hz: Floats
    ee_bps_hz_per_w: float
    feasible: bool
    """Whether the rate and power limits are kept."""
    time_shares: Floats | None = None
    """For TDMA alone."""


def best_powers(channel: Complexes, noise_mw: float, link: LinkBudget, scheme: str = "ra-noma") -> Allocation:
    """The highest EE on a channel (N, K), or else the highest least rate. A user with no channel is off."""
    scaled = normalised(channel, noise_mw)
    problem = Problem(FixedField(scaled), link, access_of(scheme))
    found = (
        solve_fast(problem, None, np.random.default_rng(0))
        if problem.heard.any()
        else all_powers_zero(problem)
    )
    return scored(scaled, link, problem.access, found.point)


def evaluate(
    channel: Complexes,
    noise_mw: float,
    link: LinkBudget,
    powers_mw: Floats,
    scheme: str = "ra-noma",
    time_shares: Floats | None = None,
) -> Allocation:
    """These powers, decoded in the order with the highest least rate. Time shares are equal if not given."""
    scaled, access = normalised(channel, noise_mw), access_of(scheme)
    powers_mw = np.array(powers_mw, dtype=float)
    users = len(powers_mw)
    order = fairest_order(scaled, powers_mw) if access == "noma" else np.arange(users)
    shares = np.full(users, 1 / users) if time_shares is None else np.array(time_shares, dtype=float)
    return _from_definitions(scaled, link, access, powers_mw, order, shares)


def scored(scaled: Complexes, link: LinkBudget, access: Access, point: Points) -> Allocation:
    """A solver's point, on its channel divided by the noise amplitude."""
    return _from_definitions(scaled, link, access, point.powers_mw[0], point.orders[0], point.shares[0])


def _from_definitions(
    scaled: Complexes, link: LinkBudget, access: Access, powers_mw: Floats, order: Ints, shares: Floats
) -> Allocation:
    within = powers_mw.min() >= 0 and powers_mw.max() <= link.max_power_mw * (1 + ROUNDING)
    if access == "tdma":
        rates = shares * np.log1p(powers_mw * (np.abs(scaled) ** 2).sum(0)) / LN2
        ee = ee_bps_hz_per_w(rates, shares * powers_mw, link.circuit_power_mw)
        within = within and shares.min() >= 0 and shares.sum() <= 1 + ROUNDING
    else:
        rates = rates_bps_hz(scaled, powers_mw, 1.0, order if access == "noma" else None)
        ee = ee_bps_hz_per_w(rates, powers_mw, link.circuit_power_mw)
    feasible = bool(within and rates.min() >= link.min_rate_bps_hz * (1 - ROUNDING))
    return Allocation(powers_mw, order, rates, ee, feasible, shares if access == "tdma" else None)
