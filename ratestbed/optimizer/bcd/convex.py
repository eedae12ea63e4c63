"""Running Clarabel."""

import warnings

import cvxpy as cp


class SubproblemError(Exception):
    """A convex subproblem gave no answer. The text says which, and why."""


def solve(problem: cp.Problem, name: str) -> None:
    """Solve a convex problem in place. Raise a SubproblemError with its name if there is no answer."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # an inaccurate answer is checked like any other
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        raise SubproblemError(f"Clarabel failed on the {name} subproblem") from None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SubproblemError(f"the {name} subproblem was {problem.status.replace('_', ', ')}")
