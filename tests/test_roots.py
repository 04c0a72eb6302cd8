"""Controls under a root or a fractional power, as in a Cobb-Douglas catch, where the best control reaches zero."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fisheries import kinds, small, verified
from fishopt.data import load_problem
from fishopt.models import Control, Decision, Objective, Problem, State
from fishopt.models.problem import roots
from fishopt.models.problem.roots import without_roots
from fishopt.solve import DirectSolver, clock, cross_check, solve_direct, solve_indirect
from fishopt.solve.substitution import restored
from fishopt.solve.sweep import InProcess, sweep
from pytest import approx

FADING = Problem(
    parameters={"a": 0.4, "c": 0.3},
    definitions={"h": "E^a"},
    states={"z": State(0, "h")},
    controls={"E": Control(0)},
    objective=Objective(2, maximize="(2 - t)*h - c*E", terminal="-z"),
)
"""A catch is worth 1 − t net, so E = (a·(1 − t)/c)^(1/(1 − a)) until t = 1, and then zero."""
FISHERY = Problem(
    parameters={"a": 0.5, "most": 2},
    definitions={"h": "E^a*x"},
    states={"x": State(0.2, "x*(1 - x) - h")},
    controls={"E": Control(0, "most")},
    objective=Objective(6, maximize="h - 0.3*E", discount=0.05),
    harvest="h",
)


def fading_worth(a, c=0.3):
    return (1 - a) ** 2 / (2 - a) * (a / c) ** (a / (1 - a))


def with_catch(formula, **changes):
    return replace(FISHERY, definitions={"h": formula}, **changes)


def by_hand(problem, **changes):
    """FISHERY in w = √E, with no root in it."""
    objective = replace(problem.objective, maximize=problem.objective.maximize.replace("0.3*E", "0.3*w^2"))
    return replace(problem, definitions={"h": "w*x"}, objective=objective, **changes)


@pytest.mark.parametrize("a", [0.25, 0.5, 0.8])
def test_the_closed_form_in_the_typed_control(a):
    result = verified(FADING.with_parameters({"a": a}))
    assert result.objective == approx(fading_worth(a), rel=1e-7)
    for path in (result.direct, result.indirect):
        expected = (a * np.maximum(1 - path.t, 0) / 0.3) ** (1 / (1 - a))
        assert path.controls["E"] == approx(expected, abs=5e-3 * expected[0])
    assert kinds(result) == ["interior", "min"]
    assert result.problem == FADING.with_parameters({"a": a})
    slope = (fading_worth(a + 1e-6) - fading_worth(a - 1e-6)) / 2e-6
    assert result.direct.sensitivities["a"] == approx(slope, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("solve", [solve_direct, solve_indirect])
def test_each_method_alone(solve):
    assert solve(FADING).objective == approx(fading_worth(0.4), rel=1e-6)


def test_a_bound_has_its_price_and_its_slope_in_the_typed_control():
    """At the bound E = b, ∂H/∂E = a·(1 − t)·b^(a − 1) − c, whether the bound is a number or varies."""
    for most in ("b", "b + 1e-12*z"):
        problem = replace(FADING, parameters={"a": 0.5, "c": 0.3, "b": 0.64}, controls={"E": Control(0, most)})
        path = verified(problem).direct
        on_bound = path.t < 0.5
        slopes = 0.625 * (1 - path.t[on_bound]) - 0.3
        assert path.switching["E"][on_bound] == approx(slopes, abs=1e-6)
        assert path.sensitivities["b"] == approx(0.325**2 / 1.25, rel=1e-6)
    assert path.multipliers["controls.E.max"][on_bound] == approx(slopes, abs=1e-6)
    assert not path.multipliers["controls.E.max"][path.t > 0.6].any()


@pytest.mark.parametrize("catch", ["sqrt(E)*x", "(E*x^2)^a", "x*(4*E)^0.5/2", "(E/x)^a*x^1.5", "(E^2)^(a/2)*x"])
def test_a_root_is_found_however_it_is_written(catch):
    smooth = without_roots(with_catch(catch)).smooth
    assert smooth.evaluate("h", {"x": 0.7, "E": np.array([0, 1e-30, 3])}) == approx([0, 0.7e-30, 2.1], rel=1e-12, abs=0)
    assert smooth.bounds("E") == approx((0, math.sqrt(2)))


@pytest.mark.parametrize(
    "problem",
    [
        with_catch("E*x^a"),
        with_catch("E^1.5*x"),
        with_catch("(E + 1)^a*x"),
        with_catch("E^x"),
        replace(FISHERY, controls={"E": Control(0.1, 2)}),
        replace(FISHERY, controls={"E": Control(0, 2, step=1, max_change=0.1)}),
        with_catch("E^a*L^0.3*x", controls={"E": Control(0, 1), "L": Control(0, 1)}),
    ],
    ids=["of a state", "above one", "away from zero", "varying", "floor", "max_change", "two controls"],
)
def test_what_is_left_as_it_is(problem):
    assert without_roots(problem) is None


FOR_EVER = replace(FISHERY.objective, horizon=math.inf)
FEATURES = {
    "for ever": (replace(FISHERY, objective=FOR_EVER), Control(0, "sqrt(2)")),
    "steps": (replace(FISHERY, controls={"E": Control(0, 0.25, step=1)}), Control(0, 0.5, step=1)),
    "a closed season": (
        replace(FISHERY, controls={"E": Control(0, "if(3 < t < 4, 0, inf)")}),
        Control(0, "if(3 < t < 4, 0, inf)"),
    ),
    "a fleet": (
        replace(
            FISHERY,
            decisions={"k": Decision(0.01, 2)},
            controls={"E": Control(0, "k")},
            objective=replace(FISHERY.objective, upfront="-0.1*k"),
        ),
        Control(0, "sqrt(k)"),
    ),
    "a levy": (
        replace(FISHERY, objective=replace(FISHERY.objective, maximize="h - 0.3*E - 0.1*max(0, h - 0.25)")),
        Control(0, "sqrt(2)"),
    ),
    "seasons": (
        replace(FISHERY, objective=replace(FOR_EVER, maximize="(1 + 0.2*sin(t))*h - 0.3*E", period="2*pi")),
        Control(0, "sqrt(2)"),
    ),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_other_features_give_what_the_problem_written_in_w_gives(feature):
    problem, control = FEATURES[feature]
    found, expected = verified(problem).direct, solve_direct(by_hand(problem, controls={"w": control}))
    assert found.objective == approx(expected.objective, rel=1e-7)
    assert found.controls["E"][-1] == approx(expected.controls["w"][-1] ** 2, abs=1e-4)
    assert found.steady_state.get("E", 0) == approx(expected.steady_state.get("w", 0) ** 2)
    if expected.cycle:
        assert found.cycle.controls["E"].max() == approx(expected.cycle.controls["w"].max() ** 2, rel=1e-3)


def test_a_bound_that_is_a_parameter_and_zero_gets_no_sensitivity():
    """Raising it to b would cost some multiple of b^a."""
    problem = replace(FADING, parameters={"a": 0.5, "c": 0.3, "least": 0}, controls={"E": Control("least")})
    result = verified(problem)
    assert result.objective == approx(fading_worth(0.5), rel=1e-8)
    assert result.direct.sensitivities.keys() == {"a", "c"}


def test_a_yearly_fishery_that_must_close_at_first():
    states = {"x": State(0.1, next="x + 0.6*x*(1 - x) - h")}
    problem = replace(FISHERY, states=states, controls={"E": Control(0, 1)}, objective=FOR_EVER)
    found, expected = verified(problem).direct, solve_direct(by_hand(problem, controls={"w": Control(0, 1)}))
    assert found.objective == approx(expected.objective, rel=1e-9)
    assert found.controls["E"][:9] == approx(expected.controls["w"][:9] ** 2, abs=1e-7)
    assert found.controls["E"][0] == approx(0, abs=1e-12)


def test_the_rule_is_in_the_typed_control():
    result = cross_check(replace(FISHERY, objective=FOR_EVER), rule=True)
    steady, rule = result.direct.steady_state, result.rule
    assert (result.optimality, rule.problem) == ("global", result.problem)
    assert np.interp(steady["x"], rule.states["x"], rule.controls["E"]) == approx(steady["E"], rel=2e-2)


def test_a_wrong_change_of_variable_is_not_verified():
    right = without_roots(FISHERY)
    wrong = replace(right, smooth=replace(right.smooth, definitions={"h": "1.00001*E*x"}))
    result = restored(wrong, cross_check(wrong.smooth))
    assert (result.status, result.optimality) == ("unverified", "local")
    assert [check.name for check in result.checks if not check.passed] == ["change of variable"]


def test_a_bound_that_is_not_converted_is_caught(monkeypatch):
    monkeypatch.setattr(roots._Rewriter, "_raised_limit", lambda self, limit, exponent: limit)
    substitution = without_roots(FISHERY)
    assert restored(substitution, cross_check(substitution.smooth, search=False)).status == "unverified"


def test_the_plan_at_a_time_limit_is_in_the_typed_control():
    def stop(stage):
        if stage == "verifying":
            raise clock.OutOfTime

    with clock.watching(on_stage=stop):
        result = cross_check(FADING, solver=DirectSolver(), time_limit=1e6, search=False)
    assert result.timed_out and result.problem == FADING
    assert result.initial_controls["E"] == approx((0.4 / 0.3) ** (1 / 0.6), rel=1e-2)


def test_a_sweep_across_the_exponent():
    outcomes = sweep(FADING, {"a": [0.4, 0.5, 0.6]}, method="direct", executor=InProcess()).outcomes
    assert [outcome.objective for outcome in outcomes] == approx([fading_worth(a) for a in (0.4, 0.5, 0.6)], rel=1e-7)


def test_the_bundled_fishery_has_a_report_and_strict_json(fishopt):
    assert without_roots(load_problem("cobb-douglas")).exponents == {"E": 0.6}
    assert fishopt("solve", "cobb-douglas", "--no-search", "--json", "--out", "here").json["status"] == "verified"


@pytest.mark.parametrize("power", [1.1, 1.3])
def test_a_cost_that_is_barely_convex(power):
    """E = ((1 − t)/power)^(1/(power − 1)) leaves zero very slowly, and E^power has no value below it."""
    problem = small({"z": State(0, "E")}, {"E": Control(0)}, 2, maximize=f"(2 - t)*E - E^{power}", terminal="-z")
    dual = power / (power - 1)
    assert verified(problem).objective == approx((power - 1) / power**dual / (dual + 1), rel=1e-7)
