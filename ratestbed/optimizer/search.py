"""The wide search under the rate limit: many starts and decoding orders, then variations of the best.

Every order is tried for up to four users. For more, single users are moved within the order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ratestbed.optimizer.orders import MAX_USERS_FOR_ALL_ORDERS
from ratestbed.optimizer.problem import Points, Problem
from ratestbed.optimizer.refine import Ranked, lifted, raise_least_rate, raise_objective, ranked
from ratestbed.optimizer.sqp import Effort
from ratestbed.optimizer.starts import favouring_each, in_fairest_order, in_other_orders, shaken, spread

Climber = Callable[[Problem, Points, Effort], Ranked]

_WIDE = Effort(iterations=60, tolerance=1e-6, cull_every=7)
_FINE = Effort(iterations=150, cull_every=20, survivors=1, max_multiplier=1e4)
_BATCH_ENTRIES = 40_000
"""Starts × elements × users. It bounds the time of one step on a large array."""
_MAX_STARTS = 144
_WORTH_ANOTHER_ROUND = 1e-4
_BARELY_FEASIBLE = 0.1
"""The share of starts that end feasible."""
_NEAR_MISS = 0.995
"""A least rate of this share of the limit is worth more tries."""


def search(problem: Problem, seeds: Points, rng: np.random.Generator) -> Ranked:
    """Return the highest value that is found under the rate limit, or else the highest least rate."""
    rough = replace(problem, field=problem.field.stand_in())
    starts = _first_starts(rough, seeds, rng)
    wide = raise_objective(rough, starts, _WIDE)
    best = wide
    if not problem.objective.sums_rates:  # the highest least rate is also the nearest miss
        return _polished(problem, _varied(rough, wide, raise_objective, rng), raise_objective)
    if wide.feasible[0]:
        best = _polished(problem, _varied(rough, wide, raise_objective, rng), raise_objective)
        if best.feasible[0] and wide.feasible.mean() > _BARELY_FEASIBLE:
            return best
    # So little is feasible that the search starts again from inside it.
    inside = _fairest(problem, rough, starts, rng)
    if inside.feasible[0]:
        inside = _polished(problem, inside, raise_objective)
        if rough.field is problem.field:
            inside = _varied(problem, inside, raise_objective, rng, _FINE)
    return best if wide.feasible[0] and best.beats(inside) else inside


def feasible_start(problem: Problem, seeds: Points, rng: np.random.Generator) -> Ranked:
    """Return the points with the highest least rate that is found."""
    rough = replace(problem, field=problem.field.stand_in())
    return _fairest(problem, rough, _first_starts(rough, seeds, rng), rng)


def _fairest(problem: Problem, rough: Problem, starts: Points, rng: np.random.Generator) -> Ranked:
    """Raise the least rate on the cheap stand-in `rough`, with more tries after a near miss."""
    best = raise_least_rate(rough, starts, _WIDE)
    for _ in range(3):
        if best.feasible[0]:
            break
        best = _varied(rough, best, raise_least_rate, rng)
        if best.scores[0] < _NEAR_MISS * problem.min_rate_nats:
            break
    return _polished(problem, best, raise_least_rate)


def _polished(problem: Problem, rough: Ranked, climber: Climber) -> Ranked:
    """Return the leading points after a fine climb, unless they were better before it."""
    before = ranked(problem, rough.points[:3])
    after = climber(problem, rough.points[:3], _FINE)
    return (before if before.beats(after) else after).after(rough)


def _batch_size(problem: Problem) -> int:
    """Return how many starts are moved at once."""
    return max(3, min(_MAX_STARTS, _BATCH_ENTRIES // (problem.field.elements * problem.field.users)))


def _first_starts(problem: Problem, seeds: Points, rng: np.random.Generator) -> Points:
    """Return starts that suit the scheme: the seeds in many decoding orders, and random ones."""
    size = _batch_size(problem)
    turns = problem.field.turns
    if problem.access == "tdma":
        variants = max(1, min(4, size // problem.field.users)) if turns else 1
        return lifted(problem, favouring_each(problem, variants, rng))
    if problem.access == "sdma":
        starts = Points.at(problem, np.concatenate([seeds.boresights[:8], spread(problem, 28, rng)])[:size])
        # Without SIC it can pay to starve some users, which equal powers would seldom lead to.
        starved = rng.random(starts.powers_mw.shape) < 0.3
        uneven = replace(starts, powers_mw=starts.powers_mw * np.where(starved, 0.02, 1))
        return Points.joined(starts if turns else starts[:1], uneven)
    distinct = Points.at(problem, seeds.boresights[: max(1, size // 48)])
    starts = in_other_orders(in_fairest_order(problem, distinct), min(size, 24 if turns else size), rng)
    if not turns or size <= len(starts):
        return starts
    others = Points.at(problem, spread(problem, size - len(starts), rng))
    return Points.joined(starts, replace(others, orders=rng.permuted(others.orders, axis=1)))


def _varied(
    problem: Problem, best: Ranked, climber: Climber, rng: np.random.Generator, effort: Effort = _WIDE
) -> Ranked:
    """Climb again from variations of the best point, for as long as that pays."""
    size = _batch_size(problem)
    reorders = problem.access == "noma" and (
        problem.field.turns or problem.field.users > MAX_USERS_FOR_ALL_ORDERS
    )
    for _ in range(4 if size > 20 else 0):
        variations = []
        if reorders:
            variations.append(in_other_orders(best.points[:1], size // 2, rng))
        if problem.field.turns:
            variations.append(shaken(problem, best.points, size // 4, rng))
        if not variations:
            break
        trial = climber(problem, Points.joined(*variations), effort)
        if not trial.beats(best, by=_WORTH_ANOTHER_ROUND):
            break
        best = trial.after(best)
    return best
