"""Every check behind `verified` is shown a wrong solution, and must fail."""

from dataclasses import replace

import numpy as np
import pytest
from fisheries import fishery, small
from fishopt.data import load_problem
from fishopt.models import Control, FreeHorizon, State
from fishopt.models.theory.arcs import FREE, MAX, MIN, Mode, Phase
from fishopt.solve import DirectSolver, Options, cross_check
from fishopt.solve.checks.comparison import compare
from fishopt.solve.checks.referee import plan_checks
from fishopt.solve.direct import mesh_nlp
from fishopt.solve.direct.solver import optima
from fishopt.solve.indirect import extremals, system
from fishopt.solve.indirect.extremals import solve_seeded


def solved(problem):
    return optima(problem, Options())[0].path


def failed(checks):
    return {check.name for check in checks if not check.passed}


def shot_on(path, *phases):
    """Pontryagin's equations solved on arcs that need not be the right ones: (mode, end) for each."""
    seed, starts = replace(path), [0.0, *(end for _, end in phases)]
    seed.phases = [Phase(mode, start, end) for (mode, end), start in zip(phases, starts, strict=False)]
    with np.errstate(all="ignore"):
        return solve_seeded(seed, 1e-8)


@pytest.fixture(scope="module")
def quota():
    return solved(load_problem("sardinella-quota"))


def test_a_verified_result_lists_every_check():
    result = cross_check(load_problem("sardinella-quota"))
    assert len(result.checks) == 20 and not failed(result.checks)
    assert np.abs(result.differences["x"]).max() < 1 and len(result.differences["E"]) == len(result.direct.t)


def test_ipopt_residual(monkeypatch):
    monkeypatch.setitem(mesh_nlp.COLD, "tol", 1e-3)
    monkeypatch.setitem(mesh_nlp.COLD, "mu_target", 1e-6)
    result = cross_check(load_problem("sardinella-quota"), elements=20, method="direct")
    assert result.status == "unverified" and "IPOPT residual" in failed(result.checks)


def test_a_coarse_mesh_fails_the_mesh_error_and_the_gaps():
    result = cross_check(load_problem("sardinella-quota"), elements=2, degree=1)
    assert result.status == "unverified"
    assert {
        "mesh error",
        "replayed objective",
        "replayed end state",
        "objective gap",
        "state gap",
        "costate gap",
    } <= failed(result.checks)
    assert result.indirect.objective == pytest.approx(139082443.90, rel=1e-8)


def test_an_optimum_that_exploits_its_mesh_is_not_verified():
    result = cross_check(load_problem("goddard"), elements=60)
    assert result.direct.objective > 18551 and result.indirect.objective == pytest.approx(18550.87186, rel=1e-8)
    assert result.status == "unverified" and {"mesh error", "objective gap"} <= failed(result.checks)


def test_replay_sees_a_control_that_does_not_give_the_states(quota):
    problem, stronger = load_problem("sardinella-quota"), replace(quota, u=quota.u * 1.0001)
    assert not failed(plan_checks(problem, quota))
    assert failed(plan_checks(problem, stronger)) == {"replayed objective", "replayed end state"}


def test_replay_sees_a_constraint_crossed(quota):
    smaller_fleet = load_problem("sardinella-quota", overrides={"Emax": 2.9e5})
    assert failed(plan_checks(smaller_fleet, quota)) == {"replayed constraints"}


def test_costate_gap_alone(quota):
    assert failed(compare(replace(quota, costates=quota.costates * 1.001), quota).checks) == {"costate gap"}


def test_switch_time_gap():
    path, other = (solved(load_problem("sardinella-effort", "closed-season", {"c": c})) for c in (195, 195.1))
    assert compare(path, path).agree and "switch time gap" in failed(compare(path, other).checks)


def test_indirect_residual(quota):
    assert failed(shot_on(quota, (Mode((MIN,)), 1.0)).checks) == {"indirect residual"}


def test_switching_signs_and_the_maximum():
    found = shot_on(solved(load_problem("sardinella-effort", "closed-season")), (Mode((MAX,)), 1.0))
    assert failed(found.checks) == {"switching signs", "Hamiltonian maximum"}


def test_indirect_feasibility():
    path = solved(load_problem("sardinella-quota", "low-stock", {"Emax": 450000}))
    assert failed(shot_on(path, (Mode((FREE,)), 1.0)).checks) == {"indirect feasibility"}


@pytest.mark.parametrize("payoff", ["x^2", "x^2 + u^2"], ids=["singular", "interior"])
def test_legendre_clebsch_tells_a_minimum_from_a_maximum(payoff):
    """Staying at x = 0 meets every equation of both problems, and is the worst that a maximiser can do."""
    states, controls = {"x": State(0, "u")}, {"u": Control(-1, 1)}
    least, most = (solved(small(states, controls, 1, **{sense: payoff})) for sense in ("minimize", "maximize"))
    assert shot_on(least, (Mode((FREE,)), 1.0)).sound
    assert "Legendre-Clebsch" in failed(shot_on(replace(least, numeric=most.numeric), (Mode((FREE,)), 1.0)).checks)


def test_hamiltonian_maximum_sees_a_better_root_far_away():
    problem = small({"x": State(0, "u")}, {"u": Control(-2, 2, guess=-1)}, 1, maximize="u/4 - (u^2 - 1)^2")
    assert failed(shot_on(solved(problem), (Mode((FREE,)), 1.0)).checks) == {"Hamiltonian maximum"}


def test_multiplier_signs_on_a_floor_that_should_be_left():
    cheap, dear = (solved(fishery(horizon=3, x0=6e5, c=c, stock={"min": 6e5})) for c in (195, 500))
    on_floor = Mode((FREE,), frozenset({0})), 3.0
    assert shot_on(cheap, on_floor).sound
    assert failed(shot_on(replace(cheap, numeric=dear.numeric), on_floor).checks) == {"multiplier signs"}


def test_multiplier_signs_on_a_final_time_at_the_wrong_limit():
    path = solved(fishery(horizon=1, c2=1e-3))
    free = solved(fishery(horizon=FreeHorizon(1, 2), c2=1e-3))
    assert free.horizon == pytest.approx(2)
    assert failed(shot_on(replace(path, numeric=free.numeric), (Mode((FREE,)), 1.0)).checks) == {"multiplier signs"}


def test_a_direct_solution_that_the_sweep_beats_is_replaced():
    """The guess leads IPOPT to the lesser of two peaks. The sweep scans the whole range, and finds the greater."""
    problem = small({"x": State(0, "u")}, {"u": Control(-2, 2, guess=-1)}, 1, maximize="u/4 - (u^2 - 1)^2")
    assert solved(problem).objective < 0
    result = cross_check(problem)
    assert result.status == "verified" and result.objective == pytest.approx(0.25379, abs=1e-4)


def test_a_check_that_cannot_be_run_does_not_pass(monkeypatch):
    def too_deep(*_, **__):
        raise RecursionError

    monkeypatch.setattr(system, "derivation_of", too_deep)
    result = cross_check(load_problem("stock-floor"))
    assert result.status == "unverified" and result.indirect is None
    assert "objective gap" in failed(result.checks) and "could not solve" in " ".join(result.messages)


def test_shooting_from_the_last_case_needs_no_sweep_and_is_not_seeded(monkeypatch):
    problems = [load_problem("sardinella-quota", overrides={"B": quota}) for quota in (3e5, 3.1e5, 3.2e5)]
    cold, solver = cross_check(problems[-1]), DirectSolver()
    cross_check(problems[0], solver=solver)
    monkeypatch.delattr(extremals, "forward_backward")
    *_, warm = (cross_check(problem, solver=solver) for problem in problems[1:])
    assert warm.status == "verified" and not warm.indirect.seeded
    assert warm.indirect.objective == pytest.approx(cold.indirect.objective, rel=1e-10)
