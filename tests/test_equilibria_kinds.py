"""Steady states of maps, and with varying bounds, equalities, kinks, tables, decisions or no controls."""

import math

import numpy as np
import pytest
from fishopt.models import Control, Decision, InputError, Objective, Problem, State, Table
from fishopt.solve.equilibria import equilibria, fixed_control, reference_points


def stock(growth="0.5*x*(1 - x/100)", payoff="h - 20*E", effort=(0,), **fields):
    tables = {
        "states": {"x": State(80, f"{growth} - h")},
        "controls": {"E": Control(*effort)},
        "definitions": {"h": "E*x"},
        "objective": Objective(math.inf, maximize=payoff, discount=0.05),
        "harvest": "h",
    }
    return Problem(**tables | fields)


def yearly(following, payoff="h", **fields):
    tables = {
        "states": {"x": State(100, next=following)},
        "controls": {"f": Control(0, 1)},
        "definitions": {"h": "f*x", "s": "x - h"},
        "objective": Objective(math.inf, maximize=payoff, discount="delta"),
        "parameters": {"delta": 0.05},
        "harvest": "h",
    }
    return Problem(**tables | fields)


GOLDEN_STOCK = 25 * (1.1 + math.sqrt(1.1**2 + 8 * 0.2 * 0.1))
"""Clark's formula for `stock()`."""


def test_a_map_s_msy_golden_rule_and_multipliers():
    result = equilibria(yearly("2*s/(1 + 0.01*s)"))
    for key, slope in (("msy", 1), ("optimal", 1.05)):
        point, left = result.points[key], 100 * (math.sqrt(2 / slope) - 1)
        assert point.states["x"] - point.harvest == pytest.approx(left)
        assert point.eigenvalues == pytest.approx([slope * left / point.states["x"]])
        assert point.stability == "stable"
    assert result.points["optimal"].costates["x"] == pytest.approx(1)  # One more fish is caught at once.
    assert result.sensitivity["delta"].derivatives["x"] == pytest.approx(-100 / math.sqrt(2 * 1.05))
    assert [(found.kind, round(found.value, 8)) for found in result.diagram.bifurcations] == [("transcritical", 0.5)]
    assert not result.messages and result.at.curves[0].t[:3].tolist() == [0, 1, 2]


def test_ricker_s_map_flips():
    result = equilibria(yearly("s*exp(3*(1 - s/100))"), at={"f": 0.1})
    assert result.at.steady_states[0].eigenvalues == pytest.approx([-2 - math.log(0.9)])
    assert result.at.steady_states[0].stability == "unstable"
    found = {found.kind: found.value for found in result.diagram.bifurcations}
    assert found == pytest.approx({"flip": 1 - math.exp(-1), "transcritical": 1 - math.exp(-3)})


def test_a_map_s_optimum_that_repels_is_flagged():
    """With heavy discounting the best rule is x′ = −2x, which swings ever wider."""
    rule = Problem(
        states={"x": State(0.1, next="u")},
        controls={"u": Control()},
        parameters={"delta": 0.05},
        objective=Objective(math.inf, maximize="-(u + 2*x)^2", discount="delta"),
    )
    assert not reference_points(rule).messages
    assert "not a saddle" in reference_points(rule.with_parameters({"delta": 4})).messages[0]


def test_a_bound_that_varies_holds_the_optimum_back():
    found = reference_points(stock(effort=(0, "x/400")))
    assert found.points["optimal"].states["x"] == pytest.approx(GOLDEN_STOCK)
    assert found.points["optimal"].violations == ("controls.E.max",)
    assert found.bounded_optimum.states["x"] == pytest.approx(200 / 3)


def test_an_equality_gives_what_a_definition_does():
    tied = stock(definitions={}, controls={"E": Control(0), "h": Control(0)}, constraints={"catch": "h == E*x"})
    ours, theirs = equilibria(tied), reference_points(stock())
    assert ours.points.keys() == theirs.points.keys() == {"msy", "mey", "open_access", "optimal"}
    for key, point in theirs.points.items():
        assert ours.points[key].levels == pytest.approx(point.levels | {"h": point.harvest})
        assert ours.points[key].eigenvalues == pytest.approx(point.eigenvalues)
    assert [found.value for found in ours.diagram.bifurcations] == pytest.approx([0.5])
    assert ours.at.curves[0].states["x"][-1] == pytest.approx(GOLDEN_STOCK, rel=2e-3)
    with pytest.raises(InputError, match="an equality fixes it"):
        fixed_control(tied, {"h": 8, "E": 0.1})


@pytest.mark.parametrize(("levy", "effort"), [(30, 0.15), (1, None)])
def test_an_optimum_on_a_kink_of_the_payoff(levy, effort):
    found = reference_points(stock(payoff=f"h - 20*E - {levy}*max(0, E - 0.15)"))
    beyond = reference_points(stock(payoff=f"h - {20 + levy}*E")).points["optimal"].controls["E"]
    assert found.points["optimal"].controls["E"] == pytest.approx(effort or beyond)
    assert any("kink" in message for message in found.messages) == bool(effort)


def test_msy_on_a_table_s_knot():
    at = np.linspace(0, 120, 7)
    growth = 0.9 * at * (1 - (at / 100) ** 2)
    result = equilibria(stock("g(x)", tables={"g": Table(growth, at)}))
    assert result.points["msy"].states["x"] == pytest.approx(at[growth.argmax()])
    assert result.points["msy"].stable and not result.points["msy"].eigenvalues
    (branch,) = (branch for branch in result.diagram.branches if branch.states["x"].max() > 99)
    assert branch.states["x"].min() < 21


def test_a_spline_through_a_parabola_is_that_parabola():
    at = np.linspace(0, 100, 6)
    found = reference_points(stock("g(x)", tables={"g": Table(0.5 * at * (1 - at / 100), at, "spline")}))
    assert found.points["optimal"].states["x"] == pytest.approx(GOLDEN_STOCK)


def test_a_hockey_stick_map():
    found = reference_points(yearly("min(2*s, 100)"))
    assert [found.points[name].controls["f"] for name in ("msy", "optimal")] == pytest.approx([0.5, 0.5])


def test_no_controls():
    result = equilibria(stock(controls={}, states={"x": State(90, "0.5*x*(1 - x/100) - h"), "E": State(1, "h - 20*E")}))
    (fished,) = (point for point in result.at.steady_states if point.stable)
    assert fished.states == pytest.approx({"x": 20, "E": 0.4})
    assert not result.points and not result.diagram.branches


def test_decisions_at_given_values():
    fleet = stock(effort=(0, "k"), decisions={"k": Decision(0)})
    result = equilibria(fleet, at={"k": 0.1})
    assert result.decisions == {"k": 0.1} and result.bounded_optimum.states["x"] == pytest.approx(80)
    constant = equilibria(stock(controls={}, decisions={"E": Decision(0)}), at={"E": 0.1})
    assert constant.points["msy"].controls["E"] == pytest.approx(0.25) and "optimal" in constant.omitted
    assert constant.at.steady_states[0].states["x"] == pytest.approx(80)


def test_what_never_rests_is_refused_with_the_reason():
    with pytest.raises(InputError, match="long-run cycle"):
        equilibria(stock(objective=Objective(math.inf, maximize="(2 + cos(2*pi*t))*h", discount=0.1, period=1)))
    with pytest.raises(InputError, match="long-run distribution"):
        equilibria(stock(states={"x": State(80, "x*(1 - x/100) - h", noise="0.1*x")}))


def test_a_decision_that_is_not_given_is_solved_for():
    objective = Objective(1, maximize="0", upfront="-(k - 0.1)^2")
    states = {"x": State(80, "0.5*x*(1 - x/100) - k*x")}
    result = fixed_control(Problem(states=states, decisions={"k": Decision(0)}, objective=objective), {})
    assert result.controls == pytest.approx({"k": 0.1})
