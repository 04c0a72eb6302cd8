"""The referee's own reading of a problem, against values worked out by hand."""

import math

import numpy as np
import pytest
from fishopt.models import Control, Decision, FreeHorizon, Objective, Problem, State, Table
from fishopt.solve.checks.curves import curve_of
from fishopt.solve.checks.typed import TypedProblem


def problem_with(rate="u", **fields):
    tables = {
        "states": {"x": State(initial=1, rate=rate)},
        "controls": {"u": Control()},
        "objective": Objective(horizon=1, maximize="u"),
    }
    return Problem(**tables | fields)


def test_every_field_is_read():
    typed = TypedProblem(
        Problem(
            parameters={"half": "K/2", "K": 8},
            definitions={"h": "twice*x/2", "twice": "2*u", "cap": "K + 1"},
            states={
                "x": State(initial="half", rate="-h", min=1, max="inf", final_min="half/2"),
                "y": State(initial=0, rate="h*t", max="cap", final=3),
            },
            controls={"u": Control(min=0, max="K")},
            constraints={"low": "h ≥ 1", "high": "h <= y"},
            objective=Objective(FreeHorizon(1, "K"), minimize="h^2", discount="1/K", terminal="t*x^2"),
        )
    )
    assert (typed.sense, typed.discount, typed.shortest, typed.longest) == (-1, 0.125, 1, 8)
    assert [*typed.initial, *typed.lower, *typed.upper] == [4, 0, 0, 8]
    assert [*typed.final_lower, *typed.final_upper] == [2, 3, math.inf, 3]
    assert typed.conditions == ("states.x.min", "states.y.max", "constraints.low", "constraints.high")
    rates, payoff, slacks = typed.running(5.0, np.array([2.0, 7.0]), np.array([3.0]))
    assert [*rates, payoff, *slacks] == [-6, 30, 36, 1, 2, 5, 1]
    assert typed.flows()([2.0, 7.0, 3.0, 5.0]) == [-6, 30, 36]
    value, by_state, by_time = typed.terminal(5.0, np.array([2.0, 7.0]))
    assert [value, *by_state, by_time] == [20, 20, 0, 4]


@pytest.mark.parametrize(("horizon", "step", "edges"), [(2.5, 1, [0, 1, 2, 2.5]), (2.1, 0.7, [0, 0.7, 1.4, 2.1])])
def test_periods_fill_the_horizon(horizon, step, edges):
    problem = problem_with(controls={"u": Control(step=step)}, objective=Objective(horizon, maximize="u"))
    assert TypedProblem(problem).periods[0].edges == pytest.approx(edges)


def test_values_and_derivatives_of_every_operation():
    def exact(x, u, t):
        return np.exp(-x) * np.log(u) / x / t - np.sqrt(x * u) + np.sin(x) ** 3 * np.cos(u * t) + np.tanh(x / u) + x**u

    typed = TypedProblem(problem_with("exp(-x)*ln(u)/x/t - sqrt(x*u) + sin(x)^3*cos(u*t) + tanh(x/u) + x^u"))
    point = np.random.default_rng(0).uniform(0.5, 2, (3, 7))
    x, u, t = point[:1], point[1:2], point[2]
    assert typed.running(t, x, u)[0][0] == pytest.approx(exact(*point))
    assert typed.flows()(point[:, 0].tolist())[0] == pytest.approx(exact(*point[:, 0]))
    for column, step in enumerate(1e-30j * np.eye(3)):
        assert typed.partials(t, x, u)[0, column] == pytest.approx(exact(*point + step[:, None]).imag * 1e30)


def test_a_parameter_of_zero_switches_its_term_off():
    typed = TypedProblem(problem_with("u + c*log(u)", parameters={"c": 0}))
    assert typed.partials(0.0, np.ones(1), np.zeros(1))[0, 1] == 1


def test_a_very_long_sum_does_not_exhaust_the_stack():
    assert TypedProblem(problem_with("+".join(["x"] * 5000))).flows()([2.0, 0.0, 0.0])[0] == 10_000


def test_values_and_derivatives_of_kinks_and_jumps():
    typed = TypedProblem(
        problem_with("abs(x - 1)*max(u, x, 1.2) + min(x, u)^2 + if(1 < mod(t, 2) <= 1.5, x, floor(t))")
    )
    x, u, t = np.random.default_rng(0).uniform(0.5, [[2], [2], [6]], (3, 40))
    chosen, largest = (t % 2 > 1) & (t % 2 <= 1.5), np.max([u, x, 1.2 + 0 * x], axis=0)
    exact = np.abs(x - 1) * largest + np.minimum(x, u) ** 2 + np.where(chosen, x, np.floor(t))
    assert typed.running(t, x[None], u[None])[0][0] == pytest.approx(exact)
    assert [typed.flows()(list(point))[0] for point in zip(x, u, t, strict=True)] == pytest.approx(exact)
    by_x = np.sign(x - 1) * largest + np.abs(x - 1) * (x == largest) + 2 * x * (x < u) + chosen
    assert typed.partials(t, x[None], u[None])[0, 0] == pytest.approx(by_x)


def test_a_branch_that_is_not_taken_need_have_no_value():
    typed = TypedProblem(problem_with("if(t < 0.5, 1, log(t - 0.4)*x)"))
    assert typed.flows()([1.0, 0.0, 0.1])[0] == 1
    assert typed.partials(0.1, np.ones(1), np.zeros(1))[0, 0] == 0


@pytest.mark.parametrize("between", ["step", "linear", "spline"])
@pytest.mark.parametrize("repeat", [None, 3.5])
@pytest.mark.parametrize("count", [2, 3, 6])
def test_a_table_is_read_as_the_solvers_read_it(between, repeat, count):
    table = Table([1, 4, 2, -1, 0, 3][:count], [0.1, 1, 1.5, 1.7, 2.5, 3][:count], between, repeat)
    x = np.append(np.random.default_rng(0).uniform(-4, 8, 200), table.at)
    curve = curve_of(table)
    assert curve.values(x) == pytest.approx(table.pieces(x), nan_ok=True)
    inside = x[:200][np.isfinite(table.pieces(x[:200]))]
    assert curve.slopes(inside) == pytest.approx(table.pieces.derivative()(inside))
    assert [curve.of_float(value) for value in inside.tolist()] == pytest.approx(table.pieces(inside))


def test_breaks_are_found_however_brief_the_season():
    tables = {"price": Table([1, 2], repeat=4, between="step")}
    rate = "price(t)*abs(x) + if(0.3 <= mod(t, 3) < 0.300001, 0, u) + if(abs(t - 1.5) < 1e-6, 1, 0)"
    breaks = TypedProblem(problem_with(rate, tables=tables)).breaks(0, 3.5)
    expected = [0.3, 0.300001, 1.5 - 1e-6, 1.5, 1.5 + 1e-6, 2, 3, 3.3, 3.300001]
    assert breaks[np.diff(breaks, prepend=0) > 1e-10] == pytest.approx(expected, abs=1e-10)


def test_decisions_and_limits_that_vary_are_read():
    typed = TypedProblem(
        Problem(
            decisions={"k": Decision(0, 9)},
            states={"x": State("k^2", "-u*k", min="t/10", final_min="k/2", final_max=20)},
            controls={"u": Control(0, "k*x"), "v": Control("if(t >= 1, 1, 0)", 4)},
            constraints={"share": "if(t <= 3, u, 0) == 2*v"},
            objective=Objective(5, maximize="u", upfront="-k^3"),
        )
    )
    x, u = np.array([7.0, 3.0]), np.array([5.0, 2.0])
    assert typed.conditions == ("states.x.min", "constraints.share", "controls.u.max", "controls.v.min")
    assert typed.equalities.tolist() == [False, True, False, False]
    rates, _, slacks = typed.running(2.0, x, u)
    assert [*rates, *slacks] == [-15, 0, 6.8, 1, 16, 1]
    assert typed.breaches(slacks).tolist() == [-6.8, 1, -16, -1]
    assert np.ravel(typed.control_limits(2.0, x)).tolist() == [0, 1, 21, 4]
    assert [*typed.final_lower, *typed.final_upper] == [-math.inf, 0, 20, 9]
    assert [part.tolist() for part in typed.start(x)] == [[9, 3], [[0, 6], [0, 1]]]
    assert [part.tolist() for part in typed.end_slacks(5, x)] == [[5.5], [[1, -0.5, 0]]]
    assert (typed.upfront(x)[0], typed.upfront(x)[1].tolist()) == (-27, [0, -27])
