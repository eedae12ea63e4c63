import cvxpy as cp
import numpy as np
import pytest

from ratestbed import InputError, optimize
from ratestbed.model.channel import FormulaChannel
from sim.cases import case

WELL_APART = case().changed(
    users=[{"position_m": [x, y, 50]} for x, y in [(-20, -5), (25, -5), (-25, 15), (15, 15)]]
)


@pytest.mark.parametrize(
    ("family", "scheme"),
    [
        ("paper", "ra-noma"),
        ("paper", "ra-sdma"),
        ("paper", "ra-tdma"),
        ("paper", "ia-noma"),
        ("rate-bound", "ra-noma"),
    ],
)
@pytest.mark.slow
def test_sca_never_falls_and_ends_near_fast(check, family, scheme):
    scenario = case(family)
    solution = check(scenario, optimize(scenario, "sca", scheme))
    assert solution.status == "ok"
    assert (np.diff(solution.history) >= 0).all()
    assert solution.history[-1] == pytest.approx(solution.ee_bps_hz_per_w)
    assert solution.ee_bps_hz_per_w >= 0.99 * optimize(scenario, scheme=scheme).ee_bps_hz_per_w


@pytest.mark.slow
def test_the_papers_algorithm_works_where_users_are_well_apart(check):
    solution = check(WELL_APART, optimize(WELL_APART, "paper"))
    assert solution.ee_bps_hz_per_w >= 0.995 * optimize(WELL_APART).ee_bps_hz_per_w
    gains = (abs(FormulaChannel(WELL_APART).channel(solution.boresights)) ** 2).sum(0)
    assert (np.diff(gains[solution.decoding_order]) <= 0).all()
    assert len(solution.power_histories) == len(solution.history) - 1
    for history in solution.power_histories:
        assert (np.diff(history) >= -1e-6 * history[-1]).all()


def test_the_cauchy_schwarz_bound_shuts_out_a_feasible_point(check):
    scenario = WELL_APART.changed(min_rate_bps_hz=3)
    solution = check(scenario, optimize(scenario, "paper"))
    assert solution.status == "ok"
    assert "the rotation subproblem was infeasible in iteration 1" in solution.message
    assert solution.zenith_deg.max() == 0


def test_sca_finds_a_feasible_start_where_the_paper_has_none(check):
    scenario = case().changed(
        users=[{"position_m": [50, 0, 5]}, {"position_m": [-50, 0, 5]}], min_rate_bps_hz=7
    )
    paper = check(scenario, optimize(scenario, "paper"))
    assert paper.status == "not-found"
    assert "the power subproblem was infeasible" in paper.message
    assert check(scenario, optimize(scenario, "sca")).status == "ok"


@pytest.mark.parametrize("method", ["paper", "sca"])
def test_a_solver_failure_returns_the_best_feasible_point(check, mocker, method):
    solve, calls = cp.Problem.solve, iter(range(10**6))

    def fail_later(problem, **options):
        if next(calls) >= 8:
            raise cp.SolverError
        return solve(problem, **options)

    mocker.patch.object(cp.Problem, "solve", fail_later)
    start = optimize(WELL_APART, scheme="fa-noma")
    solution = check(WELL_APART, optimize(WELL_APART, method, warm_start=start))
    assert solution.status == "ok"
    assert "Clarabel failed" in solution.message
    assert solution.ee_bps_hz_per_w > 1.01 * start.ee_bps_hz_per_w


def test_sca_builds_its_two_problems_once(mocker):
    built = mocker.spy(cp.Problem, "solve")
    optimize(case(), "sca")
    problems = {id(call.args[0]): call.args[0] for call in built.call_args_list}
    assert built.call_count > 10
    assert [problem.is_dpp() for problem in problems.values()] == [True, True]


def test_an_array_too_large_for_cvxpy_is_refused():
    with pytest.raises(InputError, match="Use fast"):
        optimize(case(elements=1024, users=8), "sca")


@pytest.mark.parametrize("method", ["paper", "sca"])
def test_tdma_users_on_the_rate_limit_do_not_pin_the_boresights(check, method):
    fixed = optimize(WELL_APART.changed(max_zenith_deg=0), scheme="ra-tdma")
    solution = check(WELL_APART, optimize(WELL_APART, method, "ra-tdma", warm_start=fixed))
    assert solution.ee_bps_hz_per_w > 1.04 * fixed.ee_bps_hz_per_w
