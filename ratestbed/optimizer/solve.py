"""`optimize`: builds the problem, runs a method, and checks its answer from the definitions."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.random import default_rng

from ratestbed.errors import InputError
from ratestbed.model.arrays import Floats
from ratestbed.model.channel import ChannelModel, FormulaChannel, LineOfSight, PatternChannel
from ratestbed.model.gain import ElementPatterns
from ratestbed.model.geometry import to_angles, to_boresights
from ratestbed.model.rates import mmse_beamformers
from ratestbed.model.scenario import Scenario
from ratestbed.optimizer.allocate import Allocation, scored
from ratestbed.optimizer.bound import upper_bound
from ratestbed.optimizer.choices import Method, Scheme, access_of, method_named, scheme_named
from ratestbed.optimizer.fast import solve_fast
from ratestbed.optimizer.fields import (
    Field,
    FixedField,
    FormulaField,
    ModelField,
    clipped_to_cone,
    normalised,
)
from ratestbed.optimizer.problem import Found, Points, Problem, all_powers_zero
from ratestbed.optimizer.proof import why_infeasible
from ratestbed.optimizer.solution import Solution, Status

MAX_CONVEX_LINKS = 4096


class WarmStart(Protocol):
    @property
    def zenith_deg(self) -> Floats: ...
    @property
    def azimuth_deg(self) -> Floats: ...
    @property
    def powers_mw(self) -> Floats: ...


def optimize(
    scenario: Scenario,
    method: str = "fast",
    scheme: str = "ra-noma",
    *,
    channel: ChannelModel | None = None,
    patterns: ElementPatterns | None = None,
    warm_start: WarmStart | None = None,
    seed: int = 0,
) -> Solution:
    """The boresights and powers with the highest energy efficiency.

    `method` is "fast", "sca" or "paper". `scheme` is "ra-noma", "ra-sdma", "ra-tdma", "ia-noma", "fa-noma"
    or "ra-tdma-per-slot". The channel is the paper's formula, unless `patterns` gives a fitted pattern per
    element or `channel` a measured map. `warm_start` is an earlier setting, such as a Solution.
    """
    method, scheme = method_named(method), scheme_named(scheme)
    solver, started_s = _solver(method, scenario), time.perf_counter()
    whole = Problem(_field(scenario, scheme, channel, patterns), scenario.link, access_of(scheme))
    slots = whole.field.exact_aims if scheme == "ra-tdma-per-slot" else None
    problem = whole if slots is None else _slot_by_slot(whole, slots)
    warm = None if warm_start is None else _warm_point(problem, warm_start)
    found = solver(problem, warm, default_rng(seed)) if problem.heard.any() else all_powers_zero(problem)

    point, limit_deg = found.point, whole.field.max_zenith_deg
    zenith_deg, azimuth_deg = _angles(
        point.boresights[0] if slots is None else slots[point.shares.argmax()], limit_deg
    )
    scaled = problem.field.channel(to_boresights(zenith_deg, azimuth_deg))
    result = scored(scaled, scenario.link, problem.access, point)
    status, verdict = _verdict(whole, result, scenario.user_names)
    interfering_mw = result.powers_mw * (problem.access != "tdma")
    order = result.decoding_order if problem.access == "noma" else None
    slot_angles_deg = (None, None) if slots is None else _angles(slots, limit_deg)
    return Solution(
        status=status,
        message="; ".join(filter(None, [verdict, found.note])),
        method=method,
        scheme=scheme,
        zenith_deg=zenith_deg,
        azimuth_deg=azimuth_deg,
        powers_mw=result.powers_mw,
        rates_bps_hz=result.rates_bps_hz,
        decoding_order=result.decoding_order,
        ee_bps_hz_per_w=result.ee_bps_hz_per_w,
        beamformers=mmse_beamformers(scaled, interfering_mw, 1.0, order),
        history=np.array(found.history),
        power_histories=tuple(map(np.array, found.power_histories)),
        time_shares=result.time_shares,
        slot_zenith_deg=slot_angles_deg[0],
        slot_azimuth_deg=slot_angles_deg[1],
        solve_s=time.perf_counter() - started_s,
        _bound=partial(upper_bound, whole, result.powers_mw),
    )


def _solver(
    method: Method, scenario: Scenario
) -> Callable[[Problem, Points | None, np.random.Generator], Found]:
    if method == "fast":
        return solve_fast
    if scenario.element_count * scenario.user_count > MAX_CONVEX_LINKS:
        raise InputError(f"elements × users is over the limit of {MAX_CONVEX_LINKS} for {method}. Use fast")
    # cvxpy takes a second to import.
    from ratestbed.optimizer.bcd.paper import solve_paper
    from ratestbed.optimizer.bcd.sca import solve_sca

    return solve_sca if method == "sca" else solve_paper


def _slot_by_slot(problem: Problem, slots: Floats) -> Problem:
    """With all antennas aimed at each slot's user, only the powers and time shares are left to find."""
    columns = [problem.field.channel(aims)[:, user] for user, aims in enumerate(slots)]
    return replace(problem, field=FixedField(np.stack(columns, axis=1)))


def _angles(boresights: Floats, max_zenith_deg: float) -> tuple[Floats, Floats]:
    zenith_deg, azimuth_deg = to_angles(boresights)
    return np.minimum(zenith_deg, max_zenith_deg), azimuth_deg  # rounding may pass the rim


def _verdict(problem: Problem, result: Allocation, names: list[str]) -> tuple[Status, str]:
    if result.feasible:
        return "ok", ""
    weakest, limit = int(result.rates_bps_hz.argmin()), problem.link.min_rate_bps_hz
    rate = result.rates_bps_hz[weakest]
    miss = (
        f"At the nearest miss, {names[weakest]} gets {rate:.4g} bit/s/Hz, which is {limit - rate:.3g} short"
    )
    proof = why_infeasible(problem, names)
    if proof:
        return "infeasible", f"no setting gives every user {limit:g} bit/s/Hz: {proof}. {miss}"
    return (
        "not-found",
        f"no setting was found that gives every user {limit:g} bit/s/Hz, but one may exist. {miss}",
    )


def _field(
    scenario: Scenario, scheme: Scheme, channel: ChannelModel | None, patterns: ElementPatterns | None
) -> Field:
    max_zenith_deg = 0.0 if scheme == "fa-noma" else scenario.array.max_zenith_deg
    if channel is not None and patterns is not None:
        raise InputError("a measured channel already holds the patterns. Give `channel` or `patterns`")
    if channel is not None and scheme == "ia-noma":
        raise InputError(
            "ia-noma needs isotropic antennas, which a measured map lacks. Choose another scheme"
        )
    if channel is None and not scenario.users_are_placed:
        index = [user.position_m for user in scenario.users].index(None)
        raise InputError(f"users[{index}] has no position. Add position_m = [x, y, z] to it")
    if scheme == "ia-noma":
        return FixedField(normalised(LineOfSight(scenario).isotropic, scenario.link.noise_mw))
    if patterns is not None:
        if len(patterns.peak_gain) != scenario.element_count:
            raise InputError(
                f"there are patterns for {len(patterns.peak_gain)} elements, but the scenario has "
                f"{scenario.element_count}. Use the calibration of this array"
            )
        channel = PatternChannel(scenario, patterns)
    field: Field
    if channel is None:
        field = FormulaField(FormulaChannel(scenario), max_zenith_deg)
    else:
        field = ModelField(channel, scenario, max_zenith_deg)
    return field if field.turns else FixedField(field.channel(field.forward))


def _warm_point(problem: Problem, start: WarmStart) -> Points:
    field = problem.field
    parts = [np.asarray(part, dtype=float) for part in (start.zenith_deg, start.azimuth_deg, start.powers_mw)]
    shapes = [(field.elements,), (field.elements,), (field.users,)]
    if [part.shape for part in parts] != shapes or not np.isfinite(np.concatenate(parts)).all():
        raise InputError(
            f"warm_start needs finite angles for {field.elements} elements and powers for {field.users} "
            "users. Use a setting of this array"
        )
    boresights = clipped_to_cone(to_boresights(parts[0], parts[1]), field.max_zenith_deg)
    return Points.at(problem, boresights[None], np.clip(parts[2], 0, problem.link.max_power_mw))
