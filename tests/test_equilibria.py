"""Steady states against closed forms, on models other than the papers'."""

import math
from pathlib import Path

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, InputError, Objective, Problem, State
from fishopt.solve import SolveError
from fishopt.solve.equilibria import bifurcation_diagram, equilibria, fixed_control, reference_points
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

LOGISTIC = "r*x*(1 - x/K)"
VALUES = {"r": 0.5, "K": 1000, "q": 0.001, "p": 10, "c": 2, "delta": 0.05}
EFFORT = {"E": Control(min=0)}


def fishery(growth=LOGISTIC, catch="q*E*x", payoff="p*h - c*E", controls=EFFORT, states=(), sense="maximize", **values):
    return Problem(
        parameters=VALUES | {"x0": 900} | values,
        definitions={} if "h" in controls else {"h": catch},
        states={"x": State("x0", f"{growth} - h"), **dict(states)},
        controls=controls,
        objective=Objective(10, discount="delta", **{sense: payoff}),
        harvest="h",
    )


def clark(r, K, q, p, c, delta):
    """The optimal stock of the Gordon-Schaefer model."""
    z, d = c / (p * q * K), delta / r
    return K / 4 * (1 + z - d + math.sqrt((1 + z - d) ** 2 + 8 * z * d))


@settings(max_examples=12)
@given(
    mass=st.integers(-6, 12), effort=st.integers(-4, 8), money=st.integers(-6, 6), time=st.integers(-3, 2),
    start=st.sampled_from([0, 1e-9, 0.3, 50]), cost=st.floats(0.001, 0.95), impatience=st.floats(0, 3),
    control=st.sampled_from([Control(), Control(min=0), Control(min=0, max=1e20)]),
)  # fmt: skip
def test_gordon_schaefer_in_any_units(mass, effort, money, time, start, cost, impatience, control):
    r, K, p = 0.5 * 10.0**time, 10.0**mass, 10.0 ** (money - mass)
    q = r / 10.0**effort
    values = {"r": r, "K": K, "q": q, "p": p, "c": cost * p * q * K, "delta": impatience * r}
    points = reference_points(fishery(controls={"E": control}, x0=start * K, **values)).points
    stocks = {"msy": K / 2, "mey": K * (1 + cost) / 2, "open_access": K * cost, "optimal": clark(**values)}
    for name, x in stocks.items():
        assert points[name].states["x"] / x == approx(1, rel=1e-8)
        assert points[name].controls["E"] * q / r == approx(1 - x / K, rel=1e-8)
        assert points[name].harvest / (r * x) == approx(1 - x / K, rel=1e-8)
    assert points["optimal"].costates["x"] / p == approx(1 - cost * K / stocks["optimal"], rel=1e-7)


def test_sensitivities_are_the_derivatives_of_the_closed_form():
    sensitivity = reference_points(fishery()).sensitivity
    for name, value in VALUES.items():
        slope = (clark(**VALUES | {name: value * 1.00001}) - clark(**VALUES | {name: value * 0.99999})) / (2e-5 * value)
        assert sensitivity[name].derivatives["x"] == approx(slope, rel=1e-7)
        assert sensitivity[name].elasticities["x"] == approx(slope * value / clark(**VALUES), rel=1e-7)
    assert not any(sensitivity["x0"].derivatives.values())


def test_a_parameter_that_is_a_formula_follows_the_one_it_uses():
    found = reference_points(fishery(c="p/5")).sensitivity["p"]
    assert (found.derivatives["x"], found.elasticities["[payoff]"]) == (0, approx(1))


def test_minimising_a_loss_finds_the_same_gompertz_points_with_the_costate_reversed():
    growth = "r*x*log(K/x)"
    gain = reference_points(fishery(growth)).points
    loss = reference_points(fishery(growth, payoff="c*E - p*h", sense="minimize")).points
    assert gain["msy"].states["x"] == approx(1000 / math.e)
    for name, point in gain.items():
        assert (loss[name].states, loss[name].payoff) == (approx(point.states), approx(-point.payoff))
    assert loss["optimal"].costates["x"] == approx(-gain["optimal"].costates["x"])
    assert [point.stable for point in fixed_control(fishery(growth), {"E": 100}).steady_states] == [True, False]


def test_critical_depensation_has_three_roots_a_fold_and_only_the_upper_optimum():
    result = equilibria(fishery("r*x*(x/100 - 1)*(1 - x/K)"), at={"E": 500})
    roots = 550 + np.array([1, -1]) * math.sqrt(550**2 - 200_000)
    assert [point.states["x"] for point in result.at.steady_states] == approx([*roots, 0])
    assert [point.stability for point in result.at.steady_states] == ["stable", "unstable", "stable"]
    (fold,) = result.diagram.bifurcations
    assert (fold.kind, fold.value, fold.point.states["x"]) == ("fold", approx(1012.5, rel=1e-10), approx(550))

    growth = np.poly1d([-5e-6, 5.5e-3, -0.5, 0])
    golden_rule = brentq(lambda x: growth.deriv()(x) + 2000 * growth(x) / (x * (10 * x - 2000)) - 0.05, 550, 1000)
    assert result.points["optimal"].states["x"] == approx(golden_rule, rel=1e-10)
    assert "optimal" not in result.alternatives


def test_weak_depensation_has_a_transcritical_point_and_a_fold():
    found = bifurcation_diagram(fishery("r*x*(x/100 + 1)*(1 - x/K)")).bifurcations
    assert [(b.kind, b.value) for b in found] == [("transcritical", approx(500)), ("fold", approx(1512.5))]


def test_a_predator_fishery_has_a_hopf_point():
    problem = Problem(
        states={"x": State(50, "x*(1 - x/100) - x*y/(20 + x)"), "y": State(5, "x*y/(40 + 2*x) - 0.1*y - 0.01*E*y")},
        controls=EFFORT,
        objective=Objective(1, maximize="E*y"),
    )
    found = bifurcation_diagram(problem).bifurcations
    assert [(b.kind, b.value) for b in found] == [("hopf", approx(70 / 3)), ("transcritical", approx(95 / 3))]
    for effort, stability in ((20, "unstable focus"), (25, "stable focus"), (31, "stable node")):
        assert [p.stability for p in fixed_control(problem, {"E": effort}).steady_states] == [
            "saddle",
            stability,
            "saddle",
        ]


def test_the_greatest_prey_yield_is_where_the_predator_dies_out():
    points = reference_points(fishery(f"{LOGISTIC} - 0.01*x*y", states={"y": State(5, "0.001*x*y - 0.2*y")})).points
    assert (points["msy"].states, points["msy"].controls) == (approx({"x": 200, "y": 0}), approx({"E": 400}))


def test_the_dearer_of_two_fleets_stays_in_port():
    fleets = {"E": Control(min=0), "F": Control(min=0)}
    points = reference_points(fishery(catch="q*(E + 2*F)*x", payoff="p*h - c*E - 5*F", controls=fleets)).points
    stocks = {"mey": 600, "open_access": 200, "optimal": clark(**VALUES)}
    for name, x in stocks.items():
        assert (points[name].states["x"], points[name].controls["F"]) == (approx(x), 0)
    assert points["optimal"].binding == approx({"F >= 0": 5 - 2 * 2})


def test_two_stocks_in_different_units_are_each_fished_as_if_alone():
    other = {"y": State(1e7, "y*(1 - y/1e8) - 0.002*F*y")}
    fleets = {"E": Control(min=0), "F": Control()}
    problem = fishery(payoff="p*h - c*E + 2e-7*F*y - 5*F", controls=fleets, states=other)
    result = equilibria(problem, vary="F")
    assert result.points["optimal"].states == approx({"x": clark(**VALUES), "y": clark(1, 1e8, 0.002, 1e-4, 5, 0.05)})
    assert [point.stability for point in result.at.steady_states] == [
        "stable node",
        "saddle",
        "saddle",
        "unstable node",
    ]
    assert [b.value for b in result.diagram.bifurcations] == approx([500, 500])


def test_a_tax_acts_through_entry_and_equals_the_shadow_price():
    fleet = {"E": State(0, "0.1*((p - tau)*q*x - c)*E")}
    result = equilibria(fishery(controls={"tau": Control(min=0, max=5)}, states=fleet))
    best = result.points["optimal"]
    assert best.states["x"] == approx(clark(**VALUES))
    assert best.controls["tau"] == approx(best.costates["x"])
    assert (best.within_bounds, best.violations) == (False, ("controls.tau.max",))
    assert result.bounded_optimum.states["x"] == approx(2 / (0.001 * (10 - 5)))
    assert result.points["open_access"].controls["tau"] == approx(0, abs=1e-9)


def test_capital_costs_its_interest_and_depreciation():
    problem = fishery(payoff="p*h - E - 5*I", controls={"I": Control(min=0)}, states={"E": State(0, "I - 0.1*E")})
    best = reference_points(problem).points["optimal"]
    assert (best.states["x"], best.costates["E"]) == (approx(clark(**VALUES | {"c": 1 + 5 * 0.15})), approx(5))


def test_catch_as_an_unbounded_control_follows_the_golden_rule_and_folds_at_msy():
    result = equilibria(fishery(payoff="log(h)", controls={"h": Control()}), at={"h": 126})
    assert result.points["optimal"].states["x"] == approx(450)
    assert [(b.kind, b.value) for b in result.diagram.bifurcations] == [("fold", approx(125))]
    assert result.at.steady_states == ()


def test_of_two_stocks_that_sustain_a_sated_market_the_larger_is_the_optimum():
    points = reference_points(fishery(payoff="p*h - 0.05*h^2", controls={"h": Control()})).points
    assert [points[name].states["x"] for name in ("mey", "optimal")] == approx([500 + math.sqrt(50_000)] * 2)


def test_a_payoff_of_nothing_has_no_economic_points():
    assert list(reference_points(fishery(p=0, c=0)).points) == ["msy"]


def test_a_stock_too_dear_to_fish_is_left_alone():
    points = reference_points(fishery(c=20)).points
    for name in ("mey", "open_access", "optimal"):
        assert (points[name].states, points[name].controls) == (approx({"x": 1000}), {"E": 0})


def test_a_slow_stock_with_no_costs_has_no_optimal_steady_state():
    result = reference_points(fishery(c=0, delta=0.6))
    assert set(result.points) == {"msy", "mey"}
    assert "extinction" in result.omitted["optimal"]


@pytest.mark.parametrize("catch", ["0.1*x*E/(1 + E)", "0.1*x*(1 - exp(-E))"])
def test_a_yield_that_only_levels_off_has_no_maximum(catch):
    result = reference_points(fishery(catch=catch, controls={"E": Control()}))
    assert set(result.omitted) == {"msy"}
    assert all(point.controls["E"] > 0 and point.states["x"] > 799.99 for point in result.points.values())


def test_a_floor_holds_the_optimum_up_and_flags_the_points_below_it():
    points = reference_points(load_problem("stock-floor")).points
    assert points["optimal"].states["x"] == approx(600_000)
    assert points["optimal"].binding["states.x.min"] > 0
    assert (points["msy"].violations, points["msy"].within_bounds) == (("states.x.min",), True)


def test_a_state_that_is_no_stock_may_rest_below_zero_and_only_the_optimum_needs_no_harvest():
    objective = Objective(1, minimize="(x + 3)^2 + u^2", discount=0.5)
    result = reference_points(Problem(states={"x": State(2, "u - x")}, controls={"u": Control()}, objective=objective))
    assert list(result.points) == ["optimal"]
    assert (result.points["optimal"].states["x"], result.points["optimal"].harvest) == (approx(-1.2), None)


def test_both_attracting_optima_of_a_shallow_lake_are_given_and_not_the_one_between():
    objective = Objective(1, maximize="log(u) - x^2", discount=0.03)
    states = {"x": State(1, "u - 0.52*x + x^2/(1 + x^2)")}
    result = reference_points(Problem(states=states, controls={"u": Control(min=0)}, objective=objective))

    def euler(x):
        return 2 * x * (0.52 * x - x**2 / (1 + x**2)) + 2 * x / (1 + x**2) ** 2 - 0.55

    found = [point.states["x"] for point in (result.points["optimal"], *result.alternatives["optimal"])]
    assert found == approx([brentq(euler, 0.1, 0.5), brentq(euler, 1.2, 2)])


def test_tallies_are_left_out_even_in_a_chain():
    result = equilibria(fishery(states={"z": State(0, "h", final=5), "w": State(0, "z*exp(-t)")}))
    assert result.left_out == ("z", "w")
    assert result.points["optimal"].states == approx({"x": clark(**VALUES)})


def test_solution_curves_are_the_logistic_ones():
    for curve in fixed_control(fishery(), {"E": 100}).curves:
        x = curve.states["x"]
        assert x == approx(800 / (1 + (800 / x[0] - 1) * np.exp(-0.4 * curve.t)), rel=1e-5)


def test_problems_without_steady_states_say_so():
    with pytest.raises(InputError, match="autonomous"):
        equilibria(load_problem("seasonal-price"))
    with pytest.raises(SolveError, match="no steady state"):
        equilibria(load_problem("goddard"))
    with pytest.raises(InputError, match="only accumulates"):
        equilibria(Problem(states={"z": State(0, "u")}, controls={"u": Control()}, objective=Objective(1, "-u^2")))


def test_a_control_that_catches_nothing_is_no_fleet_and_takes_its_best_value_at_msy():
    found = reference_points(load_problem(Path(__file__).parent / "problems" / "dispersal.toml"))
    assert "u3 is not one" in found.omitted["open_access"]
    assert found.points["msy"].controls == approx({"u1": 0.25, "u2": 0.25, "u3": 1})
    assert found.points["msy"].within_bounds


@pytest.mark.parametrize(("most", "mix"), [(None, {"E": 250, "F": 0}), (100, {"E": 100, "F": 75})])
def test_msy_is_taken_by_the_cheapest_fleets_that_the_bounds_allow(most, mix):
    fleets = {"E": Control(0, most), "F": Control(min=0)}
    points = reference_points(fishery(catch="q*(E + 2*F)*x", payoff="p*h - c*E - 5*F", controls=fleets)).points
    assert points["msy"].controls == approx(mix)


@pytest.mark.parametrize("shared", ["100", "E*F/200"])
def test_open_access_is_not_reported_with_a_payoff_other_than_zero(shared):
    fleets = {"E": Control(min=0), "F": Control(min=0)}
    found = reference_points(fishery(catch="q*(E + F)*x", payoff=f"p*h - (E^2 + F^2)/100 - {shared}", controls=fleets))
    assert "share a cost" in found.omitted["open_access"]
