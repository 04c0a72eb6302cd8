"""Discrete time against closed forms, through the whole cross-check."""

import itertools
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from fisheries import verified
from fishopt.data import load_problem
from fishopt.models import Control, Decision, FreeHorizon, InputError, Objective, Problem, State, Table, transcribe
from fishopt.solve import cross_check, solve_model

BETA = 1 / 1.05
CATCH = Control(0, "x")
LOGISTIC = "(x - h) + 0.6*(x - h)*(1 - (x - h)/1000)"


def yearly(state, payoff, horizon=math.inf, control=CATCH, discount=0.05, terminal=None, **fields):
    objective = Objective(horizon, maximize=payoff, discount=discount, terminal=terminal)
    return Problem(states={"x": state}, controls={"h": control}, objective=objective, **fields)


def fish_war(alpha, x, periods):
    """With x' = (x − h)^α and log h, the share caught with n periods left is 1/Σ_{k<n} (αβ)^k."""
    value = 0.0
    for t in range(periods):
        h = x / sum((alpha * BETA) ** k for k in range(periods - t))
        value, x = value + BETA**t * math.log(h), (x - h) ** alpha
    return value


def riccati(a, r):
    p = 0.0
    for _ in range(200):
        p = 1 + BETA * a * a * p * r / (r + BETA * p)
    return p


CLOSED_FORMS = {
    "a root's domain is the only limit": (
        yearly(State(0.3, next="(x - h)^0.3", min=0), "log(h)", 10, Control(0)),
        fish_war(0.3, 0.3, 10),
    ),
    "the same for ever": (yearly(State(0.3, next="sqrt(x - h)"), "log(h)"), fish_war(0.5, 0.3, 600)),
    "late periods of no weight": (yearly(State(0.3, next="sqrt(x - h)"), "log(h)", 450), fish_war(0.5, 0.3, 450)),
    "a stock that only runs down": (yearly(State(100, next="x - h"), "sqrt(h)"), 10 / math.sqrt(1 - BETA**2)),
    "extinction": (yearly(State(800, next="1.03*(x - h)"), "h"), 800),
    "a closed season under a root": (
        yearly(State(100, next="x - h"), "sqrt(h)", 4, Control(0, "if(mod(t, 2) == 0, 0, x)")),
        10 * math.hypot(BETA, BETA**3),
    ),
    "capital that only a root limits": (
        yearly(State(0.3, next="x^0.5 - h"), "log(h)", control=Control(0)),
        fish_war(0.5, 0.3**0.5, 600),
    ),
    "a table of the state": (
        yearly(State(150, next="R(x - h)"), "h", tables={"R": Table([0, 60, 120, 160, 150], [0, 20, 50, 100, 400])}),
        100 + 70 / 0.05,
    ),
    "a regulator": (
        Problem(
            states={"x": State(5, next="1.1*x + u")},
            controls={"u": Control()},
            objective=Objective(math.inf, minimize="x^2 + 0.5*u^2", discount=0.05),
        ),
        25 * riccati(1.1, 0.5),
    ),
    "nothing to choose": (
        Problem(states={"x": State(3, next="0.9*x")}, objective=Objective(math.inf, maximize="x", discount=0.05)),
        3 / (1 - 0.9 * BETA),
    ),
    "a held and limited control": (
        yearly(State(1000, next="x - h"), "h", 5, Control(0, step=2, max_change=0.1, previous=10), discount=0),
        2 * 11 + 2 * 12.1 + 13.31,
    ),
    "a free horizon": (
        yearly(State(1, next="x + 1 + h"), "-2*h", FreeHorizon(1, 8), Control(0, 1), discount=0.22, terminal="x"),
        max((1 + periods) / 1.22**periods for periods in range(1, 9)),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    problem, objective = CLOSED_FORMS[name]
    result = verified(problem)
    assert result.objective == pytest.approx(objective, rel=2e-8)
    assert result.indirect.objective == pytest.approx(objective, rel=2e-8)


def test_late_periods_keep_to_the_rule_too():
    path = verified(CLOSED_FORMS["late periods of no weight"][0]).direct
    assert path.controls["h"][:400] / path.states["x"][:400] == pytest.approx(1 - 0.5 * BETA, rel=1e-5)


def test_constant_escapement_is_global_and_has_a_rule():
    result = verified(load_problem("escapement", None, {"x0": 10}), rule=True, search=True)
    assert (result.optimality, result.indirect.seeded) == ("global", False)
    assert result.objective == pytest.approx(240.9447278, rel=1e-9)
    assert result.direct.steady_state == pytest.approx({"x": 60.791789, "h": 17.122103})
    assert [(arc.kind, arc.start, arc.end) for arc in result.arcs["h"]] == [("min", 0, 3), ("interior", 3, math.inf)]
    path = result.direct
    assert math.isnan(path.controls["h"][-1]) and len(path.controls["h"]) == len(path.states["x"]) == len(path.t)
    assert path.costates["x"][5] == pytest.approx(1 - 10 / 60.791789)
    stocks = result.rule.states["x"]
    assert result.rule.controls["h"] == pytest.approx(np.maximum(stocks - 43.669686, 0), abs=0.3)


def test_a_path_that_sits_on_a_kink():
    result = verified(load_problem("hockey-stick"), search=True)
    assert result.objective == pytest.approx((97.2 - 100 / 1.8 + 20 * (100 - 100 / 1.8)) * BETA**2, rel=1e-9)
    assert result.optimality == "global"
    # Neither side's slope alone gives this: more room for recruits needs more spawners too.
    assert result.direct.sensitivities["R"] == pytest.approx((20 - 21 / 1.8) * BETA**2, rel=1e-6)


def test_the_best_of_many_pulse_plans_is_found():
    result = verified(load_problem("eight-ages"), search=True)
    assert result.objective == pytest.approx(1868.358179, rel=1e-9)
    assert np.flatnonzero(result.direct.controls["u"] > 0.5).tolist() == [0, 6, 12, 18, 24, 29]
    assert result.optimality == "local" and all(rival.objective < result.objective for rival in result.rivals)


def test_a_convex_payoff_is_not_taken_for_concave():
    """The payoff and the recursion are convex in h, so some plan of bounds alone is the best."""
    problem = yearly(State(1, next="x*(1.5 - h) + 0.2"), "(h*x)^2", 7, Control(0, 1))

    def value(plan):
        x, total = 1.0, 0.0
        for t, h in enumerate(plan):
            x, total = x * (1.5 - h) + 0.2, total + BETA**t * (h * x) ** 2
        return total

    assert verified(problem).optimality == "local"
    result = verified(problem, search=True)
    assert result.objective == pytest.approx(max(map(value, itertools.product((0, 1), repeat=7))), rel=1e-8)
    assert result.optimality == "global" and "Dynamic programming" in result.optimality_evidence


def test_pulses_for_ever_end_in_a_cycle():
    """Fish count only from the second year, and any fishing takes them all, so every second year is best."""
    problem = Problem(
        states={"young": State(1, next=1), "old": State(0, next="young*(1 - u)")},
        controls={"u": Control(0, 1)},
        objective=Objective(math.inf, maximize="u*(old - 0.1)", discount=0.25),
    )
    result = verified(problem)
    assert result.objective == pytest.approx(0.9 * 0.8 / (1 - 0.64), rel=1e-8)
    assert len(result.cycle.t) == 3 and not result.direct.steady_state


def test_seasons_that_repeat():
    problem = yearly(State(0, next="0.5*x + h"), "price(t)*h - h^2/2", control=Control(), discount=0.2,
                     tables={"price": Table([1, 2, 3], repeat=3, between="step")}, horizon=3)  # fmt: skip
    result = verified(replace(problem, objective=replace(problem.objective, horizon=math.inf, period=3)))
    assert result.objective == pytest.approx((1 + 4 / 1.2 + 9 / 1.44) / 2 / (1 - 1.2**-3), rel=1e-8)
    assert result.cycle.controls["h"][:3] == pytest.approx([1, 2, 3])


def test_a_fleet_that_starts_from_nothing():
    """With no boats, effort has no room at t = 0, and any large enough price of a boat fits the conditions."""
    problem = Problem(
        states={"K": State(0, next="K + I")},
        controls={"E": Control(0, "K"), "I": Control(0)},
        objective=Objective(3, maximize="E - I^2/2"),
    )
    result = verified(problem, search=True)
    assert (result.objective, result.direct.costates["K"][0]) == pytest.approx((2.5, 3))


def test_a_decision_with_an_upfront_cost_for_ever():
    problem = Problem(
        states={"x": State(1, next="0.5*x + 1")},
        controls={"h": Control(0, "K")},
        decisions={"K": Decision(min=0)},
        objective=Objective(math.inf, maximize="h*x", upfront="-K^2", discount=0.25),
    )
    worth = 2 / (1 - 0.8) - 1 / (1 - 0.4)
    result = verified(problem)
    assert (result.decisions["K"], result.objective) == pytest.approx((worth / 2, worth**2 / 4), rel=1e-6)
    assert [arc.kind for arc in result.arcs["h"]] == ["max"]


@pytest.mark.parametrize("sense", ["maximize", "minimize"])
def test_a_multiplier_is_the_gain_from_easing(sense):
    problem = Problem(
        states={"x": State(0, next="x + u")},
        controls={"u": Control()},
        constraints={"cap": "u <= 1"},
        objective=Objective(2, **{sense: ("-" if sense == "maximize" else "") + "(u - 3)^2"}),
    )
    result = verified(problem, search=True)
    assert result.direct.multipliers["constraints.cap"][:2] == pytest.approx([4, 4])
    assert [arc.kind for arc in result.arcs["u"]] == ["constrained"]


@pytest.mark.parametrize("horizon", [6, math.inf])
def test_sensitivities_are_the_slopes_of_the_optimum(horizon):
    problem = load_problem("escapement", None, {"x0": 20, "c": "10*p", "delta": 0.2})
    problem = replace(problem, objective=replace(problem.objective, horizon=horizon))
    slopes = cross_check(problem, method="direct", search=False).direct.sensitivities
    for name in ("x0", "p", "delta"):
        step = 1e-4 * problem.values[name]
        up, down = (
            cross_check(problem.with_parameters({name: problem.values[name] + change}), method="direct", search=False)
            for change in (step, -step)
        )
        assert slopes[name] == pytest.approx((up.objective - down.objective) / (2 * step), rel=1e-4)


def test_an_end_condition_out_of_reach_gives_the_nearest_value():
    result = cross_check(yearly(State(100, next="1.5*(x - h)", final_min=900), "h", 4))
    assert (result.status, result.shortfall.condition) == ("infeasible", "states.x.final_min")
    assert result.shortfall.nearest == pytest.approx(100 * 1.5**4, rel=1e-6)


def test_a_constraint_out_of_reach_gives_the_nearest_limit():
    result = cross_check(yearly(State(100, next="x - h"), "h", 5, constraints={"jobs": "h >= 30"}))
    assert (result.status, result.shortfall.condition) == ("infeasible", "constraints.jobs")
    assert result.shortfall.nearest == pytest.approx(20, rel=1e-6)


def test_an_undiscounted_yield_for_ever_has_no_value():
    result = cross_check(yearly(State(300, next=LOGISTIC), "h", discount=0))
    assert result.status == "failed" and "no finite value" in result.messages[0]


def test_a_plan_may_not_leave_a_table():
    problem = yearly(State(5, next="x + 4 - h"), "h + 9*W(x)", 4, tables={"W": Table([0, 10], [0, 10])})
    with pytest.raises(InputError, match="outside tables.W"):
        cross_check(problem, search=False)


def test_the_pyomo_model_can_be_solved_by_itself():
    problem = load_problem("escapement")
    problem = replace(problem, objective=replace(problem.objective, horizon=6))
    model = transcribe(problem)
    solve_model(model)
    assert model.objective() == pytest.approx(cross_check(problem, method="direct", search=False).objective, rel=1e-7)
    assert model.control["h", 0].value == pytest.approx(56.330314, rel=1e-5)


def test_the_indirect_method_needs_neither_pyomo_nor_ipopt():
    code = """import sys
from fishopt.data import load_problem
from fishopt.solve.yearly.indirect import solve_cold
print(solve_cold(load_problem("escapement"), 1e-8).objective, "pyomo" in sys.modules or "cyipopt" in sys.modules)"""
    objective, loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert (float(objective), loaded) == (pytest.approx(324.3270989, rel=1e-9), "False")
