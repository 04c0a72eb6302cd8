"""Decisions with `horizon = inf`, and infinite horizons with no controls, against closed forms."""

import math
from dataclasses import replace

import pytest
from fisheries import small, verified
from fishopt.models import Control, Decision, Objective, Problem, State
from fishopt.solve import cross_check, solve_direct
from fishopt.solve.decisions import solver
from fishopt.solve.direct.infinite import resting


def choosing(decisions, states, payoff, controls=None, parameters=None, constraints=None, **objective):
    return Problem(
        parameters=parameters or {},
        decisions=decisions,
        states=states,
        controls=controls or {},
        constraints=constraints or {},
        objective=Objective(math.inf, maximize=payoff, **{"discount": 0.1} | objective),
    )


def failed(result):
    return {check.name for check in result.checks if not check.passed}


def regulator():
    """With k given V = λ·x, where λ = k/(δ + 1) and u = λ/2. So J = λ + λ²/(4δ) − 3k²."""
    return choosing({"k": Decision(0)}, {"x": State(1, "u - x")}, "k*x - u^2", {"u": Control()}, upfront="-3*k^2")


def test_a_decision_in_the_payoff():
    result, k = verified(regulator()), (1 / 1.1) / (6 - 5 / 1.1**2)
    assert result.decisions["k"] == pytest.approx(k, rel=1e-6)
    assert result.objective == pytest.approx(k / 2.2, rel=1e-8)


def test_a_budget_that_binds_and_its_price():
    """J = (a + 2b)/1.1 on the circle a² + b² = B."""
    decisions, budget = {"a": Decision(0), "b": Decision(0)}, {"budget": "a^2 + b^2 <= B"}
    result = verified(choosing(decisions, {"x": State(1, "-x")}, "(a + 2*b)*x", None, {"B": 5}, budget))
    assert result.decisions == pytest.approx({"a": 1, "b": 2}, rel=1e-6)
    assert result.direct.sensitivities == pytest.approx({"B": 0.5 / 1.1}, rel=1e-6)


def test_a_floor_that_binds_only_in_the_long_run():
    stock = State(0.9, "x*(1 - x) - f*x", min=0.7)
    assert verified(choosing({"f": Decision(0)}, {"x": stock}, "f*x")).decisions["f"] == pytest.approx(0.3, rel=1e-7)


def test_the_largest_catch_that_can_be_held_for_ever():
    result = verified(choosing({"h": Decision(0)}, {"x": State(0.9, "x*(1 - x) - h", min=0)}, "h"))
    assert 0.25 - 1e-7 < result.decisions["h"] <= 0.25 and "on the edge" in result.messages[0]


def test_a_fleet_that_costs_too_much():
    stock, effort = {"x": State(1, "0.5*x*(1 - x) - E*x")}, {"E": Control(0, "k")}
    result = verified(choosing({"k": Decision(0)}, stock, "E*x - 0.3*E", effort, upfront="-20*k"))
    assert result.decisions == {"k": 0} and result.direct.multipliers["controls.E.max"][0] == pytest.approx(0.7)


def test_a_seasonal_problem_with_a_decision():
    """λ = 1/1.1 throughout, so J is that times k·∫ e^(−δt)·(1 + cos 2πt) dt, less k²."""
    problem = choosing({"k": Decision()}, {"x": State(0, "k*(1 + cos(2*pi*t)) - x")}, "x", upfront="-k^2", period=1)
    found = solve_direct(problem)
    assert found.decisions["k"] == pytest.approx((10 + 0.1 / (0.01 + 4 * math.pi**2)) / 2.2, rel=1e-6) and found.cycle


# Planted bugs


def test_a_climb_that_stops_short(monkeypatch):
    monkeypatch.setattr(solver, "climb", lambda trials, start: trials.at(0.9999 * start.k))
    monkeypatch.setattr(solver, "RESTARTS", 1)
    assert "decisions' transversality" in failed(cross_check(regulator(), search=False))


def test_a_tail_whose_slope_is_wrong(monkeypatch):
    right = resting.tail_sensitivities
    monkeypatch.setattr(resting, "tail_sensitivities", lambda *given: {"k": 0.8 * right(*given)["k"]})
    monkeypatch.setattr(solver, "climb", lambda trials, start: start)
    monkeypatch.setattr(solver, "RESTARTS", 1)
    assert "decisions' slopes" in failed(cross_check(regulator(), search=False))


def test_the_worst_decision_is_stationary_too(monkeypatch):
    monkeypatch.setattr(solver, "climb", lambda trials, start: trials.at(1 / trials.limits.sizes))
    monkeypatch.setattr(solver, "RESTARTS", 1)
    problem = choosing({"k": Decision(0, 3)}, {"x": State(1, "-x")}, "x + (k - 1)^2")
    assert failed(cross_check(problem, search=False)) == {"decisions' second order"}


# No decisions


def test_a_path_that_cycles_by_itself():
    """x = cos t."""
    result = verified(small({"x": State(1, "-y"), "y": State(0, "x")}, {}, math.inf, maximize="1 + x", discount=0.5))
    assert result.objective == pytest.approx(2 + 0.5 / 1.25, rel=1e-8) and "period of 6.28" in result.messages[0]


def test_a_collapse_that_comes_too_late_to_cost_anything_is_infeasible_all_the_same():
    problem = small({"x": State(0.9, "x*(1 - x) - 0.250001", min=0)}, {}, math.inf, maximize="x", discount=0.1)
    result = cross_check(problem)
    assert result.status == "infeasible" and "states.x.min" in result.messages[0]


def test_an_equality_holds_in_the_tail():
    controls, stock = {"h": Control(), "E": Control(0)}, State(0.9, "x*(1 - x) - h")
    tied = choosing({}, {"x": stock}, "h - E^2", controls, constraints={"catch": "h == E*x"}, upfront=2)
    plain = choosing({}, {"x": replace(stock, rate="x*(1 - x) - E*x")}, "E*x - E^2", {"E": Control(0)})
    assert verified(tied).objective == pytest.approx(solve_direct(plain).objective + 2, rel=1e-8)


def test_an_unstable_state_that_costs_nothing_is_let_go():
    problem = small({"x": State(1, "x + u")}, {"u": Control()}, math.inf, minimize="1 + u^2", discount=1)
    assert solve_direct(problem).objective == pytest.approx(1)
