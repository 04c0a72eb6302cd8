"""What `explain` derives for decisions, kinks, breaks, seasons, years and randomness holds on solutions."""

import re
from dataclasses import replace
from functools import cache
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Decision, Objective, Problem, Shock, State, Table
from fishopt.models.theory.derivation.conditions import derivation
from fishopt.reports.explanation.page import as_html, as_latex, as_record, as_text
from fishopt.solve import cross_check, solve_direct
from fishopt.solve.explanation import explain
from latex import compiled
from scipy.integrate import cumulative_trapezoid, trapezoid

QUADRATURE = 1e-3
"""The trapezoid rule on a solution's samples."""


def named(problem, found, values):
    """A function that works out the derivation's formulas at these values."""
    values = dict(values)
    if found.notation.factor:
        values[found.notation.factor] = 1 / (1 + problem.discount)
    for name, partial in found.partials.items():
        values[name] = problem.evaluate(partial.formula, values)
    return lambda formula, **more: problem.evaluate(formula, values | more)


def solved(problem):
    """The derivation, the direct solution, and its series under the derivation's names."""
    found, path = derivation(problem), solve_direct(problem)
    notation, equalities = found.notation, {c.name for c in problem.path_conditions if c.relation == "=="}
    # A break has two samples, and each is read a hair inside its own side.
    sides = 0 if problem.discrete else np.sign(np.diff(path.t, 2, prepend=0, append=path.t[-1]))
    series = {"t": path.t + 1e-9 * sides, **path.states, **path.controls, **path.decisions}
    series |= {notation.costates[x]: path.costates[x] for x in problem.states}
    series |= {name: np.append(path.costates[x][1:], np.nan) for x, name in notation.next_costates.items()}
    for name, values in path.multipliers.items():
        series[notation.multipliers[name]] = values if name in equalities else problem.objective.sense * values
    return found, path, series


def assert_costates_follow(found, path, value):
    for x, rate in found.costate_rates.items():
        change = cumulative_trapezoid(value(rate), path.t, initial=0)
        assert path.costates[x] - path.costates[x][0] == pytest.approx(change, abs=QUADRATURE * np.abs(change).max())


def test_a_decisions_terms_at_the_start_on_the_way_and_at_the_end_add_up_to_zero():
    problem = Problem(
        decisions={"k": Decision(min=0.05)},
        definitions={"upkeep": "0.1*k^2"},
        states={"x": State("0.5 + k", "x*(1 - x) - E*x", final_min="0.3 + k/2")},
        controls={"E": Control(0, "k")},
        objective=Objective(4, "E*x - E^2/4 - upkeep", discount=0.1, terminal="-k*x/9", upfront="-0.4*k"),
    )
    found, path, series = solved(problem)
    value, choice, weight = named(problem, found, series), found.decisions["k"], np.exp(-0.1 * path.t)
    terms = [
        value(choice.start)[0],
        trapezoid(weight * value(choice.running), path.t),
        (weight * value(choice.end))[-1],
    ]
    assert min(map(abs, terms)) > 0.01 and sum(terms) == pytest.approx(0, abs=QUADRATURE * max(map(abs, terms)))
    assert_costates_follow(found, path, value)


@pytest.mark.parametrize("name", ["open-access", "monthly-prices"])
def test_the_costate_equations_hold_with_no_control_and_across_breaks(name):
    problem = load_problem(name)
    found, path, series = solved(problem)
    assert_costates_follow(found, path, named(problem, found, series))


def test_a_singular_control_follows_a_tables_slope():
    problem = Problem(
        tables={"price": Table([1, 1.4, 1.1], at=[0, 3, 8])},
        states={"x": State(60, "1.5*x*(1 - x/100) - E*x")},
        controls={"E": Control(0, 2)},
        objective=Objective(8, "price(t)*E*x - 20*E", discount=0.05),
    )
    found, path, series = solved(problem)
    arcs = [arc for arc in path.arcs["E"] if arc.kind == "singular"]
    inside = np.any([(arc.start + 1e-6 < path.t) & (path.t < arc.end - 1e-6) for arc in arcs], axis=0)
    slope = f"if(t < 3, {0.4 / 3}, {-0.3 / 5})"
    formula = found.controls["E"].law.formula.replace(f"{found.slopes['price'][0]}(t)", slope)
    assert len(arcs) == 2 and slope in formula
    assert named(problem, found, series)(formula)[inside] == pytest.approx(series["E"][inside], rel=1e-4)


def test_an_equality_has_a_multiplier_in_each_controls_formula():
    problem = Problem(
        states={"x": State(0.9, "x*(1 - x) - (u + v/2)*x")},
        controls={"u": Control(), "v": Control()},
        constraints={"fleet": "u + v == x"},
        objective=Objective(3, "(u + v)*x - u^2 - 2*v^2"),
    )
    found, path, series = solved(problem)
    value = named(problem, found, series)
    for name, rule in found.controls.items():
        assert "mu_1" in rule.law.formula and value(rule.law.formula) == pytest.approx(series[name], abs=1e-5)
    assert_costates_follow(found, path, value)


def test_the_weight_of_a_kink_is_one_sided_off_it_and_between_on_it():
    problem = load_problem("levy")
    found, path, series = solved(problem)
    value, ((weight, kink),), (control,) = named(problem, found, series), found.kinks.items(), problem.controls
    gap = value(kink.sides[0]) - value(kink.sides[1])
    on = np.abs(gap) < 1e-7 * np.abs(gap).max()
    assert 5 < on.sum() < len(on) - 5 and kink.function == "max"
    assert value(kink.law.formula)[on] == pytest.approx(series[control][on], rel=1e-6)
    weights = np.where(on, value(kink.law.steps[1].right), gap > 0)
    assert weights.min() > -1e-4 and weights.max() < 1 + 1e-4 and np.ptp(weights[on]) > 0.1
    value = named(problem, found, series | {weight: weights})
    assert value(found.controls[control].law.formula) == pytest.approx(series[control], rel=1e-4)
    assert_costates_follow(found, path, value)


def test_the_stated_periodic_conditions_hold_on_the_cycle():
    problem = Problem(
        states={"x": State(80, "1.5*x*(1 - x/100) - E*x")},
        controls={"E": Control(min=0)},
        objective=Objective("inf", "(1 + 0.6*cos(2*pi*t))*E*x - 20*E^2", discount=0.1, period=1),
    )
    found, cycle = explain(problem), solve_direct(problem).cycle
    assert "x(t + 1) = x(t),   λ_x(t + 1) = λ_x(t)" in as_text(found, 200)
    series = {"t": cycle.t, **cycle.states, **cycle.controls, "lambda_x": cycle.costates["x"]}
    rates = problem.evaluate(found.derivation.costate_rates["x"], series)
    assert trapezoid(rates, cycle.t) == pytest.approx(0, abs=QUADRATURE * np.abs(rates).max())


ESCAPEMENT = Problem(
    definitions={"s": "x - h"},
    states={"x": State(100, next="2*s/(1 + 0.01*s)")},
    controls={"h": Control(0, "x")},
    objective=Objective("inf", maximize="h - 10*log(x/s)", discount=0.05),
)


def test_the_discrete_maximum_principle_holds_in_every_period_and_is_the_written_programs():
    problem = Problem(
        decisions={"k": Decision(min=0)},
        states={"x": State(15, next="x + 0.5*x*(1 - x/100) - h")},
        controls={"h": Control(max="k")},
        objective=Objective(12, minimize="1.5*h^2/x - 2*h", discount=0.05, terminal="-0.8*x", upfront="k"),
    )
    found, path, series = solved(problem)
    value = named(problem, found, series)
    assert value(found.costates["x"])[:-1] == pytest.approx(path.costates["x"][:-1], rel=1e-6)
    assert value(found.controls["h"].switching)[:-1] == pytest.approx(0, abs=1e-6)
    assert value(found.transversality["x"])[-1] == pytest.approx(path.costates["x"][-1])
    choice = found.decisions["k"]
    assert value(choice.start)[0] == pytest.approx(-sum((1.05**-path.t * value(choice.running))[:-1]), rel=1e-6)

    written = explain(problem, 12)
    for price in written.solution.prices:
        row = written.constraints[price.row]
        assert price.value == pytest.approx(series["mu_1" if row.kind == "path" else "lambda_x"][row.point], abs=1e-6)
    values = {name: np.float64(number) for name, number in written.solution.values.items()}
    assert problem.evaluate(written.objective, values) == pytest.approx(path.objective, rel=1e-8)


def test_the_euler_equation_and_the_golden_rule_hold():
    found, path, series = solved(ESCAPEMENT)
    value = named(ESCAPEMENT, found, series)
    assert value(found.euler.costate)[:5] == pytest.approx(path.costates["x"][:5], rel=1e-6)
    assert named(ESCAPEMENT, found, path.steady_state)(found.euler.golden_rule) == pytest.approx(1.05, rel=1e-7)


def test_the_condition_under_shocks_holds_in_expectation_on_the_solved_rule():
    shock = Shock("discrete", values=[0.8, 1.3], probabilities=[0.6, 0.4])
    problem = replace(ESCAPEMENT, shocks={"z": shock}, states={"x": State(100, next="z*2*s/(1 + 0.01*s)")})
    found, z = derivation(problem), np.array(shock.values)

    def expected_switching(h):
        now = {"x": 100, "h": h, "z": z, "mu_1": 0}
        following = problem.evaluate(found.euler.costate, {"x": problem.evaluate(problem.states["x"].next, now)})
        return named(problem, found, now)(found.controls["h"].switching, lambda1_x=following) @ shock.probabilities

    best = cross_check(problem, method="direct").initial_controls["h"]
    assert expected_switching(0.999 * best) > 0 > expected_switching(1.001 * best)


def test_the_closed_form_solves_the_printed_hamilton_jacobi_bellman_equation():
    """V = −A/x − B, where A solves (δ + r − σ²)·A = 2·√(A + 5), and B = r·A/δ."""
    problem = Problem(
        states={"x": State(0.5, "0.5*x*(1 - x) - h", noise="0.3*x")},
        controls={"h": Control(min=0)},
        objective=Objective("inf", maximize="-1/h - 5*h/x^2", discount=0.05),
    )
    found, x, a = explain(problem), np.array([0.2, 0.5, 3]), np.roots([0.46**2, -4, -20]).max()
    values = {"x": x, "V_x": a / x**2, "V2_x": -2 * a / x**3}
    values["h"] = problem.evaluate(found.derivation.controls["h"].law.formula, values)
    assert problem.evaluate(found.derivation.hamiltonian, values) == pytest.approx(0.05 * (-a / x - 10 * a))
    assert "0.05*V = max_h H" in as_text(found) and as_record(found)["nlp"] is None


KINDS = {
    "random-escapement": "V(x) = max_h 𝔼[",
    "constant-share": "𝔼[∑_(t = 0)^∞",
    "noisy-threshold": "Hamilton-Jacobi-Bellman",
    "hockey-stick": "The discrete maximum principle",
    "fleet-size": "The decision ",
    "monthly-prices": "Breaks in time",
    "levy": "On the kink ",
}


@cache
def explained(name):
    return explain(load_problem(name), 2, 1)


@pytest.mark.parametrize(("name", "line"), KINDS.items())
def test_each_kind_is_set_in_all_three_formats(name, line):
    found = explained(name)
    assert line in as_text(found, 300)
    assert all(fromstring(markup) is not None for markup in re.findall("<math.*?</math>", as_html(found)))
    assert all(formula.isascii() for formula in re.findall(r"\$.*?\$", as_latex(found)))


@pytest.mark.parametrize("name", KINDS)
def test_the_latex_of_each_kind_compiles_and_keeps_within_the_margins(name, tmp_path):
    assert "Overfull" not in compiled(as_latex(explained(name)), tmp_path)
