"""`global` and the search, with decisions, equalities, seasons and bounds that vary."""

import math
from dataclasses import replace

import pytest
from fishopt.models import Control, Decision, Objective, Problem, State, Table
from fishopt.solve import cross_check
from fishopt.solve.dynamic import judge_on_grid, solve_on_grid

TWO_PEAKS = "exp(-(k - 1)^2) + 2*exp(-(k - 6)^2)"


def steering(initial=1, upfront=None, terminal=None, final_min=None, **fields):
    """Concave along the path, so that only the start and the end can stand in the way of `global`."""
    tables = {
        "states": {"x": State(initial, "u - x", final_min=final_min)},
        "controls": {"u": Control()},
        "decisions": {"k": Decision(0, 8, guess=1)},
        "objective": Objective(1, maximize="x - u^2", terminal=terminal, upfront=upfront),
    }
    return Problem(**tables | fields)


def seasonal(cap, price="1", step=None, upfront=None, floor=None, **fields):
    return Problem(
        states={"x": State(0.6, "x*(1 - x) - E*x", min=floor)},
        controls={"E": Control(0, cap, step=step)},
        objective=Objective(2, maximize=f"{price}*E*x - 0.3*E^2", terminal="0.4*x", discount=0.1, upfront=upfront),
        **fields,
    )


def test_with_nothing_to_choose_the_path_is_the_best():
    result = cross_check(Problem(states={"x": State(1, "x")}, objective=Objective(1, maximize="x^2")))
    assert result.objective == pytest.approx((math.e**2 - 1) / 2) and result.optimality == "global"


def test_concave_decisions_meet_the_sufficient_conditions():
    result = cross_check(steering("sqrt(k)", upfront="-k^2", constraints={"budget": "k^2 <= 0.04"}), search=False)
    assert result.optimality == "global" and result.decisions["k"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    "problem",
    [
        steering(upfront=TWO_PEAKS),
        steering(initial=TWO_PEAKS),
        steering(terminal=TWO_PEAKS),
        steering(upfront="-(k - 1)^2/100", final_min=f"3 - ({TWO_PEAKS})"),
        steering(upfront="k/10", constraints={"gap": "(k - 4)^2 >= 4"}),
    ],
    ids=["upfront", "initial", "terminal", "end condition", "constraint"],
)
def test_a_lesser_peak_in_a_decision_is_not_global_and_is_left(problem):
    first, best = cross_check(problem, search=False), cross_check(problem)
    assert (first.status, first.optimality) == ("verified", "local") and first.decisions["k"] < 3
    assert best.status == "verified" and best.decisions["k"] > 5 and best.objective > first.objective


def test_an_equality_that_bends_the_wrong_way_is_not_global():
    """On the circle, the payoff has a lesser peak at u = −1."""
    controls = {"u": Control(-2, 2, guess=-1), "v": Control(-2, 2, guess=0)}
    objective = Objective(1, maximize="u/10 + u^2")
    problem = steering(controls=controls, decisions={}, objective=objective, constraints={"c": "u^2 + v^2 == 1"})
    first = cross_check(problem, search=False)
    assert first.objective == pytest.approx(0.9) and first.optimality == "local"


@pytest.mark.parametrize(
    "problem",
    [
        seasonal("if(0.5 <= mod(t, 1) < 0.52, 0, 2)", upfront="-0.2"),
        seasonal("x/2", "price(t)", tables={"price": Table([1, 1.5, 0.6], repeat=1, between="step")}),
        seasonal(2, "price(t)", step=0.5, tables={"price": Table([1, 1.5, 0.6], repeat=1, between="step")}),
        seasonal(2, floor="if(t < 1.3, 0.3, 0.55)"),
    ],
    ids=["a week's closure", "a table and a varying bound", "breaks within periods", "a floor that jumps"],
)
def test_the_grid_agrees_with_the_plan_and_sees_a_lesser_one(problem):
    plan = cross_check(problem, method="direct", search=False).direct
    assert solve_on_grid(problem, plan=plan).value == pytest.approx(plan.objective, rel=1e-4)
    assert judge_on_grid(problem, replace(plan, objective=0.995 * plan.objective)).outcome == "better"
