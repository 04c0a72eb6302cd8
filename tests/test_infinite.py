"""Infinite horizons against closed forms: exhaustion, caps on all time, steady growth and decay, and cycles."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Objective, Problem, State
from fishopt.solve import cross_check, solve_direct
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

PROBLEMS = Path(__file__).parent / "problems"
UNCAPPED = 3.624591959


def verified(problem):
    result = cross_check(problem, search=False)
    assert result.status == "verified", result.messages
    return result


def resource(rate="-h", most=None, x0=1, parameters=None, **objective):
    return Problem(
        parameters=parameters or {},
        states={"x": State(x0, rate, min=0)},
        controls={"h": Control(0, most)},
        objective=Objective(math.inf, **{"discount": 0.05} | objective),
    )


def capped(constraint=None, **tally):
    problem = load_problem(PROBLEMS / "all-time-cap.toml")
    states = {**problem.states, "z": State(0, "E*x", **tally)}
    return replace(problem, states=states, constraints={"cap": constraint} if constraint else {})


def test_hotelling_s_stock_runs_out_when_its_price_chokes_off_demand():
    """h = 1 − e^(δ(t − T)), and T is when the 10 units are gone."""
    end = brentq(lambda end: end + math.expm1(-0.05 * end) / 0.05 - 10, 1, 100)
    result = verified(load_problem(PROBLEMS / "exhaustible-linear.toml"))
    assert result.objective == approx(10 * math.expm1(-0.05 * end) ** 2, rel=1e-8)
    assert [(arc.kind, arc.end) for arc in result.arcs["h"]] == [("interior", approx(end)), ("min", math.inf)]
    assert result.direct.steady_state == {"x": 0, "h": 0}
    assert result.direct.multipliers.keys() == {"states.x.min"}


def test_a_stock_with_a_fixed_price_is_taken_as_fast_as_may_be():
    result = verified(resource(most=1, x0="x0", parameters={"x0": 10}, maximize="h"))
    assert result.objective == approx(-20 * math.expm1(-0.5), rel=1e-8)
    assert result.exact_arcs and result.direct.sensitivities["x0"] == approx(math.exp(-0.5))


@pytest.mark.parametrize(
    ("problem", "value", "limit"),
    [
        pytest.param(resource("0.1*x - h", maximize="log(h)"), 20 * math.log(0.05) + 20, {}, id="growth"),
        pytest.param(resource(x0=1e9, maximize="2*sqrt(h)"), 2e5, {"x": 0, "h": 0}, id="root", marks=pytest.mark.long),
        pytest.param(resource(minimize="1/h"), 1600, {"x": 0, "h": 0}, id="minimising", marks=pytest.mark.long),
        pytest.param(
            replace(resource(maximize="2*sqrt(h)"), states={"x": State(3, "-h", min=2)}),
            40**0.5,
            {"x": 2, "h": 0},
            id="floor",
        ),
    ],
)
def test_steady_decay_and_growth(problem, value, limit):
    result = verified(problem)
    assert result.objective == approx(value, rel=1e-8)
    assert result.direct.steady_state == limit
    assert ("No steady state" in " ".join(result.messages)) == (not limit)


@pytest.mark.long
def test_sensitivities_count_what_a_parameter_does_to_a_growing_tail():
    """V = log(δ)/δ + (A − δ)/δ², so ∂V/∂A = 1/δ²."""
    problem = resource("A*x - h", parameters={"A": 0.1}, maximize="log(h)")
    assert solve_direct(problem, tolerance=1e-6).sensitivities["A"] == approx(400, rel=1e-4)


def test_no_finite_value_is_said_only_where_growth_outruns_discounting():
    def investment(growth):
        states = {"x": State(1, f"{growth}*x + u")}
        objective = Objective(math.inf, maximize="x - u^2", discount=0.1)
        return Problem(states=states, controls={"u": Control(0, 1)}, objective=objective)

    assert verified(investment(0.05)).objective == approx(210, rel=1e-8)
    result = cross_check(investment(0.11), search=False)
    assert result.status == "failed" and "no finite value" in result.messages[0]


@pytest.mark.parametrize("problem", [capped(max=15), capped("z^2 <= 225")], ids=["bound", "constraint"])
def test_a_cap_on_all_time_is_a_quota_over_any_long_enough_horizon(problem):
    quota = capped()
    quota = replace(
        quota,
        objective=replace(quota.objective, horizon=100),
        states={**quota.states, "z": State(0, "E*x", final_max=15)},
    )
    result = verified(problem)
    assert result.objective == approx(solve_direct(quota).objective, rel=1e-8)
    assert result.direct.steady_state == approx({"x": 1, "z": 15, "E": 0})


@pytest.mark.parametrize("problem", [capped(max=1e4), capped("E <= 1e4 - z")], ids=["bound", "constraint"])
def test_a_very_late_cap_costs_nothing_and_still_ends_the_fishery(problem):
    result = verified(problem)
    assert result.objective == approx(UNCAPPED, rel=1e-8)
    assert result.direct.steady_state == approx({"x": 1, "z": 1e4, "E": 0})
    assert "winds down" in result.messages[0] and not result.exact_arcs


def test_a_floor_that_a_tally_leaves_behind_changes_nothing():
    result = verified(capped(min=0))
    assert result.objective == approx(UNCAPPED, rel=1e-8)
    assert result.direct.steady_state.keys() == {"x", "E"} and result.exact_arcs


def test_a_late_cap_that_cannot_be_kept_is_not_verified():
    result = cross_check(replace(capped(max=1e4), controls={"E": Control(0.1, 0.8)}), method="direct", search=False)
    assert result.status == "unverified"
    assert "tail constraints" in [check.name for check in result.checks if not check.passed]


@pytest.mark.long
def test_pulse_fishing_cycles():
    path = solve_direct(load_problem(PROBLEMS / "pulse-for-ever.toml"), tolerance=1e-5)
    pulses = [arc.start for arc in path.arcs["E"] if arc.kind == "max"]
    assert path.objective > 20.5 and not path.steady_state
    assert len(pulses) > 2 and np.diff(pulses)[-1] == approx(6.41, abs=0.05)
    assert "it cycles" in path.messages[-1] and "would gain more than" in path.messages[-1]


def test_of_a_continuum_of_steady_states_the_one_reached_is_reported():
    """Interest equals the discount rate, so any stock is best kept as it is."""
    result = verified(resource("0.01*x - h", most=99, x0=100, minimize="(h - 100)^2", discount=0.01))
    assert result.objective == approx(99**2 / 0.01, rel=1e-8)
    assert result.direct.steady_state == approx({"x": 100, "h": 1})


def test_a_pest_that_would_grow_back_faster_than_money_is_wiped_out_for_good():
    """It is culled at full speed from x = 0.5 until it is gone."""

    def time_to(x):
        return quad(lambda y: 1 / (0.2 - 0.2 * y * (1 - y)), x, 0.5, epsrel=1e-12)[0]

    def cost(x):
        return math.exp(-0.05 * time_to(x)) * (3 * x + 0.2) / (0.2 - 0.2 * x * (1 - x))

    end = time_to(0)
    result = verified(resource("0.2*x*(1 - x) - h", most=0.2, x0=0.5, minimize="3*x + h"))
    assert result.objective == approx(quad(cost, 0, 0.5, epsrel=1e-12)[0], rel=1e-8)
    assert result.direct.steady_state == {"x": 0, "h": 0} and result.arcs["h"][0].end == approx(end)


@pytest.mark.parametrize(("r", "discount"), [(1, 1e-4), (40, 0.05)])
def test_a_singular_steady_state_where_discounting_is_slow_beside_the_stock(r, discount):
    """The stock is left alone until it reaches the golden rule's."""
    ratio = discount / r
    stock = (1.2 - ratio + math.sqrt((1.2 - ratio) ** 2 + 1.6 * ratio)) / 4
    opening = math.log(stock / (1 - stock) * 0.8 / 0.2) / r
    objective = Objective(math.inf, maximize="E*x - 0.2*E", discount=discount)
    states = {"x": State(0.2, f"{r}*x*(1 - x) - E*x")}
    result = verified(Problem(states=states, controls={"E": Control(0, 1.25 * r)}, objective=objective))
    rent = r * (1 - stock) * (stock - 0.2)
    assert result.objective == approx(math.exp(-discount * opening) * rent / discount, rel=1e-8)


@pytest.mark.long
def test_a_price_that_rises_for_ever():
    """The stock tends to the golden rule's for no cost and a discount rate of 0.1 − 0.03."""
    states = {"x": State(0.5, "x*(1 - x) - E*x"), "p": State(1, "0.03*p")}
    objective = Objective(math.inf, maximize="p*E*x - 0.3*E", discount=0.1)
    problem = Problem(states=states, controls={"E": Control(0, 1)}, objective=objective)
    result = verified(problem)
    in_time = replace(objective, maximize="exp(0.03*t)*E*x - 0.3*E", horizon=260)
    long = solve_direct(replace(problem, states={"x": states["x"]}, objective=in_time))
    assert result.objective == approx(long.objective, rel=2e-7)
    assert result.direct.states["x"][-1] == approx(0.465, abs=5e-3)
