"""Stocks that reach zero, where a fractional power or a log of them has no value."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fisheries import small, verified
from fishopt.models import Control, State
from fishopt.models.problem.extinction import fragile_stocks, through_zero
from fishopt.solve import cross_check, solve_direct
from fishopt.solve.substitution import restored
from pytest import approx
from scipy.integrate import quad


def fishery(growth, horizon=20, **stock):
    states = {"x": State(0.9, f"{growth} - h", **stock)}
    return small(states, {"h": Control(0, 0.4)}, horizon, maximize="h", discount=0.5)


def checks_of(result):
    return [check.name for check in result.checks]


@pytest.mark.parametrize("horizon", [math.inf, pytest.param(20, marks=pytest.mark.long)])
def test_a_pella_tomlinson_stock_that_grows_more_slowly_than_money_is_taken_at_once(horizon):
    """Clark's extinction: the whole fleet fishes until the stock is gone."""
    gone = quad(lambda x: 1 / (0.4 - 0.2 * x * (1 - x**1.39)), 0, 0.9, epsrel=1e-12)[0]
    problem = fishery("0.2*x*(1 - x^1.39)", horizon, min=0)
    result = verified(problem)
    assert result.objective == approx(-0.8 * math.expm1(-0.5 * gone), rel=1e-7)
    assert result.arcs["h"][0].end == approx(gone, rel=1e-4)
    assert result.problem == problem and "formulas through zero" in checks_of(result)
    assert np.isfinite(problem.evaluate(problem.states["x"].rate, result.direct.at(result.direct.t))).all()


@pytest.mark.long
def test_a_stock_that_must_be_gone_at_the_end():
    """The catch is x/m, with m = (1 − e^(2δ(t − T)))/2δ, and the value 2·√(m(0)·x(0)) + ∫ e^(−δt)·√m dt."""

    def m(t):
        return -math.expm1(0.2 * (t - 2)) / 0.2

    problem = small({"x": State(4, "sqrt(x) - h", final=0)}, {"h": Control(0)}, 2, maximize="2*sqrt(h)", discount=0.1)
    worth = 4 * math.sqrt(m(0)) + quad(lambda t: math.exp(-0.1 * t) * math.sqrt(m(t)), 0, 2, epsrel=1e-11)[0]
    assert [verified(problem).objective, solve_direct(problem).objective] == approx([worth] * 2, rel=1e-7)


def test_a_scrap_value_with_no_value_below_zero():
    """The last fish is worth more caught than left, so all 0.9 are taken as fast as may be."""
    problem = fishery("0", 5, min=0)
    result = verified(replace(problem, objective=replace(problem.objective, terminal="0.1*x^1.5")))
    assert result.objective == approx(-0.8 * math.expm1(-0.5 * 0.9 / 0.4), rel=1e-7)


def test_a_gompertz_stock_needs_no_typed_floor():
    states = {"x": State(0.8, "0.4*x*log(1/x) - h", final=0)}
    result = verified(small(states, {"h": Control(0)}, 15, maximize="sqrt(h)", discount=0.05))
    assert result.direct.multipliers == {} and result.direct.states["x"][-1] == approx(0, abs=1e-9)
    assert "through zero" in result.messages[-1]


@pytest.mark.parametrize("growth", ["x*(1 - (x/3)^0.4)", "x*log(3/x)", "sqrt(2*x) - x", "x^(2/3)*log10(x/3)"])
def test_the_continued_formula_is_the_typed_one_above_zero_and_has_a_value_below(growth):
    problem = fishery(growth)
    smooth = through_zero(problem, {"x": 1.0}).smooth
    typed, continued = (
        given.evaluate(given.states["x"].rate, {"x": [1e-3, 0.5, 7, 0, -1e-12], "h": 0}) for given in (problem, smooth)
    )
    assert continued[:3] == approx(typed[:3], rel=1e-11)
    assert continued[3:] == approx(0, abs=1e-7) and np.isnan(typed[4])


@pytest.mark.parametrize("growth", ["x*(1 - x^2)", "x*(1 - (1 + x)^0.4)", "x^(-0.5)", "2^x"])
def test_what_needs_no_continuation(growth):
    assert fragile_stocks(fishery(growth)) == []


def test_a_stock_that_stays_clear_of_zero_is_solved_as_typed():
    problem = fishery("0.9*x*(1 - x^1.39)", 3, final_min=0.5)
    assert fragile_stocks(problem) == ["x"] and "formulas through zero" not in checks_of(verified(problem))


def test_a_floor_that_the_typed_formulas_do_not_imply_is_not_verified():
    """(x²)^0.7 has a value below zero, and there the typed problem earns more."""
    problem = replace(fishery("0.1*(x^2)^0.7"), objective=replace(fishery("0").objective, horizon=4))
    substitution = through_zero(problem, {"x": 1.0})
    result = restored(substitution, cross_check(substitution.smooth, search=False))
    assert [check.name for check in result.checks if not check.passed] == ["formulas through zero"]
    assert result.status == "unverified" and result.objective < solve_direct(problem).objective - 0.01
