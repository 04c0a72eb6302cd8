"""Problems whose arcs cannot be listed: the smoothed conditions, the plain mesh, and the verdict that they give."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fisheries import both_fallbacks_agree, fishery, small, verified
from fishopt.data import load_problem
from fishopt.models import Control, FreeHorizon, State
from fishopt.models.problem.numeric import Numeric
from fishopt.solve import Options, cross_check, solve_direct
from fishopt.solve.checks.comparison import compare_without_arcs
from fishopt.solve.direct import starts
from fishopt.solve.direct.adaptive import on_plain_mesh
from fishopt.solve.direct.mesh_nlp import MeshNlp, NotSolved, WorkDone
from fishopt.solve.direct.solver import optima
from fishopt.solve.indirect.extremals import judge_smoothed
from fishopt.solve.indirect.smoothed import continuation
from fishopt.solve.indirect.smoothed.continuation import follow

# Closed forms, or fine-mesh collocation by other programs, each with the accuracy that it is known to.
HARD = {
    "bryson-denham": (4, 1e-7),
    "moving-floor": (2 * math.exp(-2), 1e-7),
    "levy-by-slack": (115.9433633, 1e-7),
    "jackson": (0.1918143, 2e-6),
    "absolute-fishing": (0.3455586, 1e-6),
    "fuller": (0.2683938, 1e-6),
    "cohort": (112579.1, 1e-6),
    "fleet-capital": (1.22159, 2e-5),
    "ducted-fan": (1831.6, 2e-5),
}
QUICK = {"bryson-denham", "moving-floor", "levy-by-slack", "jackson", "fuller"}
COSTLY = {"jackson", "fleet-capital", "ducted-fan"}
SINGULAR = {"x": State(0.9, "x*(1 - x) - E*x")}, {"E": Control(0, 1)}, 10


def hard(name):
    file = Path(__file__).with_name("problems") / f"{name}.toml"
    return load_problem(str(file) if file.exists() else name)


def survey(problem):
    with np.errstate(all="ignore"):
        return starts.surveys(Numeric(problem), Options(), WorkDone())[0]


def smoothed(problem):
    with np.errstate(all="ignore"):
        return follow(survey(problem).path, rough=True)


def failed(checks):
    return {check.name for check in checks if not check.passed}


def disturbed(problem):
    """With states and controls in the opposite order, and every initial state and rate off by 1e-12."""
    states = {
        name: replace(state, initial=f"({state.initial})*(1 + 1e-12)", rate=f"({state.rate})*(1 - 1e-12)")
        for name, state in reversed(problem.states.items())
    }
    return replace(problem, states=states, controls=dict(reversed(problem.controls.items())))


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.long) for name in HARD]
)
def test_hard_problems_are_verified_whatever_the_rounding(name):
    known, accuracy = HARD[name]
    result = verified(disturbed(hard(name)))
    assert result.objective == pytest.approx(known, rel=accuracy)
    if name not in COSTLY:
        assert verified(hard(name)).objective == pytest.approx(result.objective, rel=2e-7)


@pytest.mark.long
def test_pulses_on_singular_arcs_beat_a_fine_uniform_mesh():
    """CasADi reaches 5.45168 on 300 elements. Many trains of pulses are local optima within 1e-4 of each other."""
    result = verified(disturbed(hard("algae")))
    assert 5.45168 < result.objective < 5.4525 and not result.exact_arcs


@pytest.mark.parametrize(
    "problem",
    [
        load_problem("sardinella-effort", "large-fleet"),
        load_problem("stock-floor"),
        load_problem("seasonal-price"),
        load_problem("goddard"),
        fishery(horizon=5, quota={"final_max": 1e6}),
        fishery(horizon=FreeHorizon(1, 2), c2=1e-3),
        fishery(horizon=4.5, effort={"step": 1, "max_change": 0.15, "previous": 2e5}),
    ],
    ids=["singular", "floor", "mixed", "free time", "quota", "time on its limit", "stepped"],
)
def test_each_fallback_alone_gives_what_exact_arcs_give(problem):
    exact, smoothed = both_fallbacks_agree(problem)
    assert [phase.mode for phase in smoothed.phases] == [phase.mode for phase in exact.phases]


def test_a_touch_point_makes_the_costate_jump():
    """Bryson and Ho's solution for 1/6 ≤ l ≤ 1/4: x touches l at t = 1/2, and its costate changes sign there."""
    limit = 0.2
    states = {"x": State(0, "v", final=0, max=limit), "v": State(1, "u", final=-1)}
    result = verified(small(states, {"u": Control()}, 1, minimize="u^2/2"))
    assert result.objective == pytest.approx(2 + 6 * (1 - 4 * limit) ** 2, rel=1e-7)
    assert (result.indirect.method, result.exact_arcs) == ("smoothed", False)
    for path in (result.direct, result.indirect):
        prices = np.interp([0.25, 0.75], path.t, path.costates["x"])
        assert prices == pytest.approx(24 * (1 - 4 * limit) * np.array([1, -1]), rel=1e-3)


@pytest.mark.long
def test_a_floor_that_binds_inside_a_period():
    stock = State(0.7, "(1 + 0.8*sin(2*pi*t))*x*(1 - x) - E*x", min=0.6)
    problem = small({"x": stock}, {"E": Control(0, 1, step=1)}, 3, maximize="(x - 0.1)*E", discount=0.05)
    assert verified(problem).direct.states["x"].min() == pytest.approx(0.6, abs=1e-5)


def test_an_optimum_that_is_not_unique_is_said_to_be():
    fleets = {"a": Control(0, 0.5), "b": Control(0, 0.5)}
    twins = verified(small({"x": State(0.9, "x*(1 - x) - (a + b)*x")}, fleets, 10, maximize="(x - 0.2)*(a + b)"))
    alone = verified(small(*SINGULAR, maximize="(x - 0.2)*E"))
    assert twins.objective == pytest.approx(alone.objective, rel=1e-7)
    assert "plans that differ in a, b" in " ".join(twins.messages)
    assert smoothed(alone.problem).undetermined_controls() == []


def test_an_impulse_gets_an_admissible_plan_and_no_verdict():
    problem = small({"x": State(0.9, "x*(1 - x) - h")}, {"h": Control(0)}, 10, maximize="(1 - 0.2/x)*h", discount=0.05)
    result = cross_check(problem, search=False)
    assert result.status == "unverified" and "impulse" in result.messages[0]
    assert not [name for name in failed(result.checks) if name.startswith("replayed")]


def test_the_comparison_without_arcs_can_fail():
    path, other = (smoothed(small(*SINGULAR, maximize=f"(x - {cost})*E")) for cost in (0.2, 0.22))
    assert compare_without_arcs(path, path).agree
    assert failed(compare_without_arcs(path, other).checks) == {"objective gap", "state gap", "costate gap"}


def test_a_smoothed_path_on_the_lesser_peak_of_the_hamiltonian_fails():
    problem = small({"x": State(0, "u")}, {"u": Control(-2, 2, guess=-1)}, 1, maximize="u/4 - (u^2 - 1)^2")
    assert failed(judge_smoothed(smoothed(problem)).checks) == {"Hamiltonian maximum"}


def test_a_final_time_that_starts_too_short_is_not_called_infeasible():
    """The least time to bring the Rayleigh oscillator to rest."""
    states = {"x": State(-5, "y", final=0), "y": State(-5, "-x + y*(1.4 - 0.14*y^2) + 4*u", final=0)}
    problem = small(states, {"u": Control(-1, 1)}, FreeHorizon(0.5, 10), minimize=1)
    assert solve_direct(problem).objective == pytest.approx(3.66817, rel=1e-5)


def test_a_failure_does_not_blame_conditions_that_a_constant_control_meets(monkeypatch):
    problem = fishery(stock={"min": 3e5})
    stuck = replace(optima(problem, Options())[0].path.point, status=2)

    def give_up(*_):
        raise NotSolved(stuck)

    monkeypatch.setattr(MeshNlp, "solve", give_up)
    result = cross_check(problem, search=False)
    assert result.status == "failed" and "meets every condition" in result.messages[0]


@pytest.mark.long
def test_a_constraint_with_no_room_at_the_start_leaves_the_shadow_price_alone():
    """With no fleet at first, E ≤ K and E ≥ 0 meet at t = 0, where any multiplier would do."""
    problem = hard("fleet-capital")
    problem = replace(problem, objective=replace(problem.objective, horizon=6))
    more = replace(problem, states={**problem.states, "K": replace(problem.states["K"], initial=1e-4)})
    first = survey(problem)
    with np.errstate(all="ignore"):
        plain = on_plain_mesh(first.setup, first, first.path).path
    slope = (solve_direct(more).objective - solve_direct(problem).objective) / 1e-4
    assert plain.initial_costates[1] == pytest.approx(slope, rel=1e-3)


def test_a_finer_mesh_that_stalls_later_is_given_up_for_the_one_before(monkeypatch):
    """Only the first mesh can be followed to the end. Starting again with more smoothing would meet the same fate."""
    exact, solve, sizes = optima(load_problem("stock-floor"), Options())[0].path, continuation.solve, []

    def stalling(trial, *steps):
        sizes.append(len(trial.equations.edges))
        if sizes[-1] > sizes[0] and not steps:
            raise continuation.Stalled
        return solve(trial, *steps)

    monkeypatch.setattr(continuation, "solve", stalling)
    monkeypatch.setattr(continuation, "FIRST_ELEMENTS", 10)
    path = continuation.follow(exact, rough=False)
    assert max(sizes) > sizes[0] == len(path.edges)
    assert path.objective == pytest.approx(exact.objective, rel=1e-3)
