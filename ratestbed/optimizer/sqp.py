"""Sequential quadratic programming on many starts at once: maximise f(x) subject to c(x) ≥ 0.

scipy's SLSQP takes one start at a time, at a cost cubic in the number of variables. Here the starts
are one numpy batch, and the BFGS matrix is kept as its updates, so a step is linear in the variables.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ratestbed.model.arrays import Floats, Ints

Evaluate = Callable[[Floats, Ints], tuple[Floats, Floats]]
"""(x (B, n), which starts these are) to values (B, 1 + m), f first, and their slopes (B, 1 + m, n)."""

FEASIBLE_WITHIN = 1e-8
_LONGEST_STEP = 0.6
_PIVOTS = 8
_LARGEST = 1e12
_AT_ZERO = 0
_FREE = 1
_AT_CEILING = 2
"""The three states of a multiplier in `box_qp`."""


@dataclass(frozen=True)
class Effort:
    """Says how long a search may run, and how quickly it drops poor starts."""

    iterations: int = 150
    tolerance: float = 1e-8
    """Stop a start when a step promises less than this much of f."""
    cull_every: int = 10
    """After each so many iterations, the worse half of the starts is dropped."""
    survivors: int = 3
    max_multiplier: float = 100.0
    """The most of f that is given up for a unit of a constraint."""


@dataclass(frozen=True, eq=False)
class Reached:
    """Holds where each start ended, and how it got there."""

    x: Floats
    merits: Floats
    """(B,): f, less the price of any constraint that is still broken."""
    trace: Floats
    """(iterations + 1, B): f along the way, and NaN once a start has stopped."""


@dataclass(eq=False)
class _Batch:
    """Holds the state of the starts that are still running."""

    starts: Ints
    x: Floats
    values: Floats
    slopes: Floats
    multipliers: Floats
    prices: Floats
    trust: Floats
    diagonal: Floats
    steps: Floats
    partners: Floats
    """The inverse Hessian is diag(diagonal) + stepsᵀ·partners + partnersᵀ·steps."""

    def only(self, chosen: Ints) -> "_Batch":
        """Return the state of these starts alone."""
        return _Batch(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def scaled(self, rows: Floats, updates: int) -> Floats:
        """Return rows (B, r, n) times the inverse Hessian."""
        steps = self.steps[:, :updates]
        partners = self.partners[:, :updates]
        learnt = (rows @ steps.swapaxes(1, 2)) @ partners + (rows @ partners.swapaxes(1, 2)) @ steps
        return rows * self.diagonal[:, None, :] + learnt

    def merit(self, values: Floats) -> Floats:
        """Return f, less the price of the constraints that are broken."""
        return values[:, 0] + _dot(self.prices, np.minimum(values[:, 1:], 0))


def _dot(first: Floats, second: Floats) -> Floats:
    product: Floats = np.einsum("bi,bi->b", first, second)
    return product


def _combined(weights: Floats, rows: Floats) -> Floats:
    """Return the weighted sum of each start's rows."""
    return (weights[:, None, :] @ rows)[:, 0]


def box_qp(matrix: Floats, offset: Floats, guess: Floats, ceiling: float) -> Floats:
    """Minimise ½·λᵀ·matrix·λ + offsetᵀ·λ over 0 ≤ λ ≤ ceiling, by block pivoting from a guess."""
    if (offset >= 0).all():
        return np.zeros_like(offset)
    identity = np.eye(offset.shape[1])
    diagonal = np.einsum("bii->bi", matrix) * (1 + 1e-10) + 1e-14
    matrix = np.where(identity > 0, diagonal[:, :, None], matrix)
    state = None
    for _ in range(_PIVOTS):
        alone = guess - (_combined(guess, matrix) + offset) / diagonal
        before = state
        state = np.select([alone >= ceiling, alone > 0], [_AT_CEILING, _FREE], _AT_ZERO)
        if before is not None and (state == before).all():
            break
        free = state == _FREE
        targets = np.where(free, -offset, np.where(state == _AT_CEILING, ceiling, 0.0))
        guess = np.linalg.solve(np.where(free[:, :, None], matrix, identity), targets[..., None])[..., 0]
    return np.clip(guess, 0, ceiling)


def _learn(batch: _Batch, update: int, step: Floats, expected: Floats, change: Floats) -> None:
    """Make a BFGS update with Powell's damping. `expected` is the foreseen fall of the slope."""
    foreseen = _dot(step, expected)
    seen = _dot(step, change)
    kept = 0.8 * foreseen / np.maximum(foreseen - seen, 0.8 * np.abs(foreseen) + 1e-300)
    change = expected + kept[:, None] * (change - expected)
    curvature = _dot(step, change)
    is_usable = (curvature > 1e-18) & (foreseen > 0)
    inverse = np.where(is_usable, 1 / np.maximum(curvature, 1e-18), 0.0)[:, None]
    scaled = batch.scaled(change[:, None, :], update)[:, 0]
    batch.steps[:, update] = step
    batch.partners[:, update] = inverse * ((1 + inverse * _dot(change, scaled)[:, None]) / 2 * step - scaled)


def _advance(batch: _Batch, evaluate: Evaluate, iteration: int, effort: Effort) -> Floats:
    """Try one step for each start, and return how much merit the full steps promised."""
    scaled = batch.scaled(batch.slopes, iteration)
    # Along a ridge or across a kink the matrix can grow without end, or lose its sign. It then starts afresh.
    sizes = np.einsum("brn,brn->br", scaled, batch.slopes)
    lost = ((sizes > _LARGEST) | (sizes < 0)).any(1)
    if lost.any():
        batch.partners[lost] = 0
        scaled = batch.scaled(batch.slopes, iteration)
    products = scaled[:, 1:] @ batch.slopes.swapaxes(1, 2)
    offset = batch.values[:, 1:] + products[:, :, 0]
    batch.multipliers = box_qp(products[:, :, 1:], offset, batch.multipliers, effort.max_multiplier)
    wanted = np.minimum(1.2 * batch.multipliers, effort.max_multiplier)
    batch.prices = np.maximum(wanted, (batch.prices + wanted) / 2)
    weights = np.concatenate([np.ones((len(offset), 1)), batch.multipliers], axis=1)
    direction = _combined(weights, scaled)
    slope = _combined(weights, batch.slopes)
    length = batch.trust * _LONGEST_STEP / np.maximum(np.abs(direction).max(1), _LONGEST_STEP)
    step = length[:, None] * direction

    values, slopes = evaluate(batch.x + step, batch.starts)
    merit = batch.merit(batch.values)
    promised = batch.merit(batch.values + _combined(direction, batch.slopes.swapaxes(1, 2))) - merit
    _learn(batch, iteration, step, length[:, None] * slope, slope - _combined(weights, slopes))
    better = batch.merit(values) > merit - 1e-13
    batch.trust = np.where(better, np.minimum(3 * batch.trust, 1), 0.4 * batch.trust)
    batch.x = np.where(better[:, None], batch.x + step, batch.x)
    batch.values[better] = values[better]
    batch.slopes[better] = slopes[better]
    return np.abs(promised)


def maximise(evaluate: Evaluate, x: Floats, inverse_curvature: Floats, effort: Effort) -> Reached:
    """Move each start `x` (B, n) to a local maximum of f at which the constraints hold.

    `inverse_curvature` is (B, n): a first guess at the diagonal of the inverse Hessian.
    """
    starts = np.arange(len(x))
    values, slopes = evaluate(x, starts)
    zeros = np.zeros_like(values[:, 1:])
    memory = np.zeros((2, len(x), 0, x.shape[1]))
    batch = _Batch(starts, x, values, slopes, zeros, zeros, np.ones(len(x)), inverse_curvature, *memory)
    reached = Reached(x.copy(), np.zeros(len(x)), np.full((effort.iterations + 1, len(x)), np.nan))
    reached.trace[0] = values[:, 0]
    for iteration in range(effort.iterations):
        if iteration == batch.steps.shape[1]:
            more = np.zeros((len(batch.x), effort.cull_every, x.shape[1]))
            batch.steps = np.hstack([batch.steps, more])
            batch.partners = np.hstack([batch.partners, more])
        promised = _advance(batch, evaluate, iteration, effort)
        merits = batch.merit(batch.values)
        reached.x[batch.starts] = batch.x
        reached.merits[batch.starts] = merits
        reached.trace[iteration + 1, batch.starts] = batch.values[:, 0]
        broken = (batch.values[:, 1:] < -FEASIBLE_WITHIN) & (batch.multipliers < effort.max_multiplier)
        has_work_left = (promised > effort.tolerance) | broken.any(1)
        running = has_work_left & (batch.trust > 1e-6)
        if (iteration + 1) % effort.cull_every == 0:
            halvings = (iteration + 1) // effort.cull_every
            kept = max(effort.survivors, len(x) // 2**halvings)
            running &= merits >= np.sort(reached.merits)[::-1][:kept][-1]
        if not running.any():
            break
        if not running.all():
            batch = batch.only(np.flatnonzero(running))
    return reached
