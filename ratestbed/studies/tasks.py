"""A study as small tasks. Each depends on the plan alone, so where and when it runs changes no number."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ratestbed.model.arrays import Floats
from ratestbed.model.scenario import Scenario
from ratestbed.optimizer.choices import Scheme
from ratestbed.optimizer.solution import Solution
from ratestbed.optimizer.solve import optimize
from ratestbed.studies.plan import StudyPlan

CONVERGENCE = "convergence"

Task = tuple[str, float, int]
"""The swept key or CONVERGENCE, its value, and the drop."""
Outcome = dict[str, Any]
"""Of one solve: its scheme, method, status and EE; in a convergence task also its histories and message."""


@dataclass(frozen=True, eq=False)
class _Start:
    zenith_deg: Floats
    azimuth_deg: Floats
    powers_mw: Floats


def tasks_of(plan: StudyPlan) -> list[Task]:
    points = [(CONVERGENCE, 0.0)] if plan.convergence else []
    points += [(key, value) for key, values in plan.sweeps.items() for value in values]
    return [(key, value, drop) for drop in range(plan.drops) for key, value in points]


def converging_schemes(plan: StudyPlan) -> list[Scheme]:
    """Those that the paper draws, or else whichever were asked for."""
    drawn: list[Scheme] = [scheme for scheme in plan.schemes if scheme in ("ra-noma", "ra-sdma", "ra-tdma")]
    return drawn or list(plan.schemes)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def run_task(task: Task, plan_json: str) -> tuple[Task, list[Outcome]]:
    plan, (key, value, drop) = StudyPlan.model_validate_json(plan_json), task
    # Threads would change the order of sums, and with it the last digits.
    with _thread_pools().limit(limits=1):
        if key == CONVERGENCE:
            scenario = plan.setup.scenario(plan.seed, drop)
            return task, [one for scheme in converging_schemes(plan) for one in _converge(scenario, scheme)]
        scenario = plan.setup.changed({key: value}, f"--sweep {key}").scenario(plan.seed, drop)
        return task, [_outcome(optimize(scenario, plan.method, scheme)) for scheme in plan.schemes]


def _outcome(solution: Solution) -> Outcome:
    return {name: getattr(solution, name) for name in ("scheme", "method", "status", "ee_bps_hz_per_w")}


def _converge(scenario: Scenario, scheme: Scheme) -> list[Outcome]:
    """Both versions of the paper's algorithm, from the same start, and `fast` as their yardstick."""
    forward_deg = np.zeros(scenario.element_count)
    start = _Start(forward_deg, forward_deg, np.full(scenario.user_count, scenario.link.max_power_mw))
    outcomes = [_outcome(optimize(scenario, "fast", scheme))]
    for method in ("paper", "sca"):
        solution = optimize(scenario, method, scheme, warm_start=start)
        details = {
            "message": solution.message,
            "history": solution.history.tolist(),
            "first_power_history": next(iter(solution.power_histories), np.empty(0)).tolist(),
        }
        outcomes.append(_outcome(solution) | details)
    return outcomes
