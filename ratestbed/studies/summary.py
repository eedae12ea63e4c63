"""Means over the drops, with their confidence intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ratestbed.model.arrays import Floats
from ratestbed.studies.plan import StudyPlan
from ratestbed.studies.tasks import CONVERGENCE, Outcome, Task, converging_schemes

AllResults = Mapping[Task, list[Outcome]]
SHOWN_ITERATIONS = 15
_SAME_EE = 1e-4


@dataclass(frozen=True)
class SweepPoint:
    value: float
    scheme: str
    drops: int
    ee_bps_hz_per_w: float
    """The mean, in which a drop that misses the rate limit counts as 0: leaving it out would flatter."""
    ee_low_bps_hz_per_w: float
    ee_high_bps_hz_per_w: float
    ee_when_feasible_bps_hz_per_w: float | None
    infeasible_share: float
    not_found_share: float


@dataclass(frozen=True)
class IterationPoint:
    """Over the drops that ended feasible. A run that has stopped keeps its last value."""

    iteration: int
    method: str
    scheme: str
    drops: int
    ee_bps_hz_per_w: float
    ee_low_bps_hz_per_w: float
    ee_high_bps_hz_per_w: float


@dataclass(frozen=True)
class MethodRecord:
    method: str
    scheme: str
    drops: int
    feasible_share: float
    broke_off_share: float
    ee_fell_share: float
    median_iterations: float
    mean_share_of_fast: float | None
    """Over the drops in which both are feasible."""
    least_share_of_fast: float | None


def mean_with_interval(samples: Floats) -> tuple[float, float, float]:
    """The mean and Student's 95% interval. One sample has no interval, so it stands for itself."""
    mean, count = float(samples.mean()), len(samples)
    half = float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / count**0.5) if count > 1 else 0.0
    return mean, mean - half, mean + half


def _outcomes(
    plan: StudyPlan, results: AllResults, key: str, value: float, scheme: str, method: str
) -> list[Outcome]:
    every = (outcome for drop in range(plan.drops) for outcome in results[key, value, drop])
    return [outcome for outcome in every if (outcome["scheme"], outcome["method"]) == (scheme, method)]


def _share(flags: Sequence[bool]) -> float:
    return sum(flags) / len(flags)


def _feasible_ee(outcomes: list[Outcome]) -> Floats:
    return np.array([one["ee_bps_hz_per_w"] if one["status"] == "ok" else np.nan for one in outcomes])


def sweep_points(plan: StudyPlan, results: AllResults, key: str) -> list[SweepPoint]:
    points = []
    for value in plan.sweeps[key]:
        for scheme in plan.schemes:
            outcomes = _outcomes(plan, results, key, value, scheme, plan.method)
            ee = _feasible_ee(outcomes)
            when_feasible = None if np.isnan(ee).all() else float(np.nanmean(ee))
            proven, open_ = (
                _share([one["status"] == miss for one in outcomes]) for miss in ("infeasible", "not-found")
            )
            interval = mean_with_interval(np.nan_to_num(ee))
            points.append(SweepPoint(value, scheme, len(ee), *interval, when_feasible, proven, open_))
    return points


def iteration_points(
    plan: StudyPlan, results: AllResults, history: str, methods: Sequence[str]
) -> list[IterationPoint]:
    points = []
    for method in methods:
        for scheme in converging_schemes(plan):
            outcomes = _outcomes(plan, results, CONVERGENCE, 0.0, scheme, method)
            runs = [one[history] for one in outcomes if one["status"] == "ok" and one[history]]
            for iteration in range(max(SHOWN_ITERATIONS + 1, *map(len, runs)) if runs else 0):
                ee = np.array([run[min(iteration, len(run) - 1)] for run in runs])
                points.append(IterationPoint(iteration, method, scheme, len(runs), *mean_with_interval(ee)))
    return points


def _fell(history: list[float]) -> bool:
    """After the first iteration, since the start itself may break the rate limit."""
    return bool((np.diff(history[1:]) < -_SAME_EE * history[-1]).any())


def method_records(plan: StudyPlan, results: AllResults) -> list[MethodRecord]:
    records = []
    for scheme in converging_schemes(plan):
        fast = _feasible_ee(_outcomes(plan, results, CONVERGENCE, 0.0, scheme, "fast"))
        for method in ("paper", "sca"):
            outcomes = _outcomes(plan, results, CONVERGENCE, 0.0, scheme, method)
            shares = _feasible_ee(outcomes)[fast > 0] / fast[fast > 0]
            shares = shares[np.isfinite(shares)]
            record = MethodRecord(
                method,
                scheme,
                len(outcomes),
                feasible_share=_share([one["status"] == "ok" for one in outcomes]),
                broke_off_share=_share(["subproblem" in one["message"] for one in outcomes]),
                ee_fell_share=_share([_fell(one["history"]) for one in outcomes]),
                median_iterations=float(np.median([len(one["history"]) - 1 for one in outcomes])),
                mean_share_of_fast=float(shares.mean()) if shares.size else None,
                least_share_of_fast=float(shares.min()) if shares.size else None,
            )
            records.append(record)
    return records
