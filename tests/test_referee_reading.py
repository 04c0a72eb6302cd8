"""The referee's own reading of a problem, against values worked out by hand."""

import math

import numpy as np
import pytest
from fishopt.models.problem.problem import Control, FreeHorizon, Objective, Problem, State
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
