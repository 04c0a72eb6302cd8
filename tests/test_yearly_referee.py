"""Bugs planted in what both yearly methods share, and wrong solutions: the checks must object to each."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Decision, Objective, Problem, State
from fishopt.models.formulas import graph
from fishopt.models.yearly import formulas, recursion
from fishopt.solve import cross_check
from fishopt.solve.bridge import kernels
from fishopt.solve.yearly import tail
from fishopt.solve.yearly.direct import Direct
from fishopt.solve.yearly.referee import plan_checks, price_checks

STOCK = State(400, next="x + 0.5*x*(1 - x/1000) - h", min=380, final_min=450)
FISHERY = Problem(
    states={"x": STOCK},
    controls={"h": Control(0, "K")},
    decisions={"K": Decision(10, 500)},
    constraints={"market": "h <= if(t == 2, 60, 900)"},
    objective=Objective(8, maximize="h - 2*log(1000/x)", terminal="0.2*x", upfront="-0.5*K", discount=0.3),
)
STEPPED = replace(FISHERY, controls={"h": Control(0, step=2, max_change=0.1, previous=70)}, constraints={})
KINKED = Problem(
    states={"x": State(30, next="min(1.8*(x - h), 100)")},
    controls={"h": Control(0, "x")},
    objective=Objective(6, maximize="h", discount=0.05),
)
REFEREE = ("replayed", "typed", "tail", "steady state")


def with_stock(**changes):
    return lambda problem: replace(problem, states={"x": replace(problem.states["x"], **changes)})


def with_objective(**changes):
    return lambda problem: replace(problem, objective=replace(problem.objective, **changes))


def with_control(**changes):
    return lambda problem: replace(problem, controls={"h": replace(problem.controls["h"], **changes)})


MISREADINGS = {
    "the initial state": (FISHERY, with_stock(initial=401)),
    "a floor dropped": (FISHERY, with_stock(min=None)),
    "a floor raised": (FISHERY, with_stock(min=381)),
    "an end condition dropped": (FISHERY, with_stock(final_min=None)),
    "an end condition raised": (FISHERY, with_stock(final_min=460)),
    "the discount rate as continuous": (FISHERY, with_objective(discount=math.expm1(0.3))),
    "the terminal payoff dropped": (FISHERY, with_objective(terminal=None)),
    "the upfront payoff dropped": (FISHERY, with_objective(upfront=None)),
    "a period too many": (FISHERY, with_objective(horizon=9)),
    "time counted from 1": (FISHERY, lambda problem: replace(problem, start_time=1.0)),
    "a varying bound halved": (FISHERY, with_control(max="K/2")),
    "a decision's bound lowered": (FISHERY, lambda problem: replace(problem, decisions={"K": Decision(10, 90)})),
    "the step halved": (STEPPED, with_control(step=1)),
    "max_change tightened": (STEPPED, with_control(max_change=0.08)),
    "previous ignored": (STEPPED, with_control(previous=None)),
}


def objections(result):
    return [check.name for check in result.checks if not check.passed and check.name.startswith(REFEREE)]


@pytest.mark.parametrize("problem", [FISHERY, STEPPED, KINKED])
def test_the_problems_are_verified_without_a_bug(problem):
    assert cross_check(problem, search=False).status == "verified"


@pytest.mark.parametrize("name", MISREADINGS)
def test_a_misread_problem(name):
    """The solvers' own solution, prices and all, of a problem that differs from the typed one."""
    problem, misread = MISREADINGS[name]
    solution = Direct(misread(problem), 1e-8).first()
    assert all(check.passed for checks in (plan_checks, price_checks) for check in checks(solution.problem, solution))
    assert not all(check.passed for checks in (plan_checks, price_checks) for check in checks(problem, solution))


def test_a_wrong_rule_of_differentiation(monkeypatch):
    monkeypatch.setitem(graph._SLOPES, "log10", lambda a, y: 1 / a)
    monkeypatch.setattr(kernels, "_kernel", kernels.Kernel)  # Keeps the bug out of the cache.
    result = cross_check(with_objective(maximize="h - 2*log10(1000/x)")(FISHERY), search=False)
    assert "typed costate equations" in objections(result)


def test_a_limit_that_stops_a_period_early(monkeypatch):
    limits_at = recursion.Recursion._limits_at
    monkeypatch.setattr(recursion.Recursion, "_limits_at", lambda self, t: limits_at(self, t) if t < 8 else ())
    assert "replayed constraints" in objections(cross_check(FISHERY, search=False))


def test_a_kink_that_is_ignored(monkeypatch):
    monkeypatch.setattr(formulas.Reader, "_extreme", lambda self, node: self(node.args[0]))
    assert "replayed recursion" in objections(cross_check(KINKED, search=False))


def test_a_share_of_a_slope_counts_only_on_the_kink():
    """With spawners to spare, a plan would look stationary if the flat side could borrow the steep one's slope."""
    solution = Direct(KINKED, 1e-8).first()
    assert all(check.passed for check in price_checks(KINKED, solution))
    wasteful = solution.plan.u - 5.0 * (np.arange(6) == 3)
    moved = replace(solution, plan=replace(solution.plan, u=wasteful))
    assert all(check.passed for check in plan_checks(KINKED, moved))
    assert not all(check.passed for check in price_checks(KINKED, moved))


def test_a_tail_that_repeats_too_soon():
    problem = load_problem("escapement", None, {"x0": 10})
    solution = Direct(problem, 1e-8).first()
    early = replace(solution, plan=solution.plan.stretch(0, 3))
    failed = [
        check.name for checks in (plan_checks, price_checks) for check in checks(problem, early) if not check.passed
    ]
    assert {"tail", "typed transversality"} <= set(failed)
    wrong_rest = plan_checks(problem, solution, solution.plan.stretch(1, 2))
    assert [check.name for check in wrong_rest if not check.passed] == ["steady state"]


def test_a_tail_that_is_counted_once(monkeypatch):
    monkeypatch.setattr(tail.Solution, "weights", property(lambda self: self.plan.recursion.weights))
    assert "replayed objective" in objections(cross_check(load_problem("escapement"), search=False))


def test_a_saddle_fails_the_second_order_test_and_is_left():
    """Doing nothing is stationary, and IPOPT stays there by symmetry."""
    problem = Problem(
        states={"x": State(0, next="x + u")},
        controls={"u": Control(-1, 1)},
        objective=Objective(4, maximize="x^2 - u^2/2"),
    )
    direct = Direct(problem, 1e-8)
    still = direct.solve(direct.guesses[0].at(np.zeros((1, 5)), np.zeros((1, 4))), {"mu_init": 1e-22, "tol": 1e-6})
    gain, escapes = still.solved.curvature
    assert abs(still.objective) < 1e-6 < gain
    assert max(direct.solve(start).objective for start in escapes) == pytest.approx(1 + 4 + 9 - 1.5)
