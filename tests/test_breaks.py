"""Formulas that switch with time, bounds that vary, and equalities, over a finite horizon."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fisheries import both_fallbacks_agree, fishery, kinds, small, verified
from fishopt.models import Control, FreeHorizon, InputError, Objective, Problem, State, Table
from fishopt.models.problem.numeric import Numeric
from fishopt.solve import cross_check, solve_direct
from scipy.integrate import quad

TABLES = {
    "step": Table(values=[1.3, 0.9, 1.1], between="step", repeat=1),
    "line": Table(values=[1, 3, 2], at=[0, 0.7, 3]),
    "curve": Table(values=[1, 3, 2, 0.5], between="spline", repeat=2),
}


def tracking(price, horizon=3, control=None):
    """u = price(t) is best at each time, and earns half its square."""
    return Problem(
        tables=TABLES,
        parameters={"a": 1.25},
        states={"x": State(0, "u")},
        controls={"u": control or Control()},
        objective=Objective(horizon, maximize=f"({price})*u - u^2/2"),
    )


def closed_season(**parameters):
    problem = fishery(horizon=2, x0=5e5, opens=7 / 12, **parameters)
    return replace(problem, controls={"E": Control(0, "if(0.5 <= mod(t, 1) < opens, 0, Emax)")})


def logistic(control, payoff="E*x - 5*E", horizon=8, **stock):
    return small({"x": State(40, "0.8*x*(1 - x/100) - E*x", **stock)}, {"E": control}, horizon, maximize=payoff)


SHARED_FLEET = Problem(
    states={"x": State(0, "u"), "y": State(0, "v")},
    controls={"u": Control(0), "v": Control(0)},
    constraints={"fleet": "u + v == 1"},
    objective=Objective(2, maximize="t*u - u^2/2 - v^2/2"),
)


@pytest.mark.parametrize(
    ("price", "breaks"),
    [
        ("if(1 < t <= a, 2, 1)", [1, 1.25]),
        ("floor(t/a) + 1", [1.25, 2.5]),
        ("mod(t, a)", [1.25, 2.5]),
        ("abs(t - a) + max(0, t - 2)", [1.25, 2]),
        ("min(t, a, 3 - t)", [1.25, 1.75]),
        ("if(sin(pi*t) > 0.5, t, 1)", [1 / 6, 5 / 6, 13 / 6, 17 / 6]),
        ("if(mod(t, 1) < 0.0001, 5, 1)", [0.0001, 1, 1.0001, 2, 2.0001]),
        ("if(t > 1, log(t), 1)*if(t < 9, 1, 2)", [1]),
        ("step(t)", np.arange(1, 9) / 3),
        ("line(t)", [0.7]),
        ("curve(t - 0.2)", 0.2 + np.arange(6) / 2),
    ],
)
def test_breaks_are_found_and_the_value_is_exact(price, breaks):
    problem = tracking(price)
    assert Numeric(problem).breaks == pytest.approx(breaks, abs=1e-12)
    value = quad(lambda t: problem.evaluate(price, {"t": t}) ** 2 / 2, 0, 3, points=breaks)[0]
    result = verified(problem)
    assert result.objective == pytest.approx(value, rel=1e-8) and result.exact_arcs


def test_a_closed_season_is_kept_and_its_end_has_a_price():
    result = verified(closed_season())
    path, day = result.direct, 1e-4
    assert not path.controls["E"][(path.t % 1 > 0.5) & (path.t % 1 < 0.583)].any() and result.exact_arcs
    for name, step in (("opens", day), ("Emax", 100)):
        value = result.problem.values[name]
        later, earlier = (solve_direct(result.problem.with_parameters({name: value + s})) for s in (step, -step))
        assert path.sensitivities[name] == pytest.approx((later.objective - earlier.objective) / (2 * step), rel=1e-3)


def test_a_terminal_payoff_reads_a_table_as_it_is_at_the_end():
    problem = tracking("0", horizon=1)
    problem = replace(problem, objective=replace(problem.objective, terminal="step(t)*x"))
    assert verified(problem).objective == pytest.approx(1.3**2 / 2, rel=1e-8)


def test_a_control_that_does_nothing_out_of_season_rests():
    problem = small({"x": State(0, "if(t < 1, u, 0)")}, {"u": Control(0)}, 2, maximize="if(t < 1, u - u^2/2, 0)")
    path = verified(problem).direct
    assert path.controls["u"] == pytest.approx(1.0 * (path.t <= 1), abs=1e-7)


@pytest.mark.parametrize("payoff", ["2*sqrt(h)", "if(1 <= t < 2, 0, log(h))"])
def test_a_payoff_need_have_no_slope_or_value_while_the_fishery_is_closed(payoff):
    control = Control(0, "if(1 <= t < 2, 0, inf)")
    problem = small({"x": State(6, "-h", final=0)}, {"h": control}, 4, maximize=payoff)
    assert verified(problem).objective == pytest.approx(3 * (2 * math.sqrt(2) if "sqrt" in payoff else math.log(2)))
    both_fallbacks_agree(problem)


def test_a_floor_that_rises_is_reached_in_time_or_named():
    path = verified(logistic(Control(0, 1), min="if(t < 3, -inf, 70)")).direct
    assert path.at(3)["x"] == pytest.approx(70, rel=1e-7) and path.at(1.5)["x"] < 60
    too_soon = cross_check(logistic(Control(0, 1), min="if(t < 1, 0, 70)"))
    assert (too_soon.status, too_soon.shortfall.condition) == ("infeasible", "states.x.min")
    assert -too_soon.shortfall.nearest == pytest.approx(70 - 100 / (1 + 1.5 * math.exp(-0.8)), rel=1e-2)


def test_a_bound_in_the_stock_is_the_bound_on_effort_that_it_stands_for():
    catch = small({"x": State(40, "0.8*x*(1 - x/100) - h")}, {"h": Control(0, "0.6*x")}, 8, maximize="h - 5*h/x")
    by_catch, by_effort = verified(catch), verified(logistic(Control(0, 0.6)))
    assert by_catch.objective == pytest.approx(by_effort.objective, rel=1e-8)
    assert kinds(by_catch, "h") == kinds(by_effort) == ["min", "singular", "max"]


def test_a_stepped_control_keeps_to_the_tightest_bound_of_its_period():
    path = verified(tracking("5", control=Control(0, "if(1.4 < t < 1.6, 1, 2)", step=1))).direct
    assert path.at([0.5, 1.1, 1.9, 2.5])["u"] == pytest.approx([2, 1, 1, 2], rel=1e-7)


def test_an_equality_has_a_multiplier_of_either_sign():
    """u = (1 + t)/2 until it takes the whole fleet at t = 1. The multiplier is u − t."""
    result = verified(SHARED_FLEET)
    assert result.objective == pytest.approx(1 + 1 / 12, rel=1e-8)
    for path in (result.direct, result.indirect):
        found = np.interp([0.2, 1.8], path.t, path.multipliers["constraints.fleet"])
        assert found == pytest.approx([0.4, -0.8], abs=1e-5)


def test_a_boat_of_fixed_speed_goes_straight():
    problem = Problem(
        states={"x": State(0, "u", final=3), "y": State(0, "v", final=4)},
        controls={"u": Control(), "v": Control()},
        constraints={"speed": "u^2 + v^2 == 1"},
        objective=Objective(FreeHorizon(1, 20), minimize=1),
    )
    assert verified(problem).objective == pytest.approx(5, rel=1e-8)


@pytest.mark.parametrize("problem", [tracking("step(t)", 1, Control(0, "if(t < 0.5, 1, 2)")), SHARED_FLEET])
def test_the_fallbacks_take_breaks_and_equalities(problem):
    both_fallbacks_agree(problem)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (tracking("step(t)", FreeHorizon(1, 2)), "objective.horizon: a free final time"),
        (tracking("floor(1e6*t)"), "switches too often"),
        (tracking("1", control=Control("if(t < 0.5, 0, 2)", "if(t < 0.5, 1, 3)", step=1)), "u: crossed bounds"),
    ],
)
def test_what_cannot_be_done_is_refused(problem, message):
    with pytest.raises(InputError, match=message):
        cross_check(problem)
