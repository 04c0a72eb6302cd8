"""Horizons too long for one NLP, and the fields that a stretch of a problem is stated with."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fisheries import small
from fishopt.models import Control, InputError, State
from fishopt.models.problem.first_guess import Guess, Scales
from fishopt.models.problem.problem import EndValue
from fishopt.models.problem.tables import from_tables, to_tables
from fishopt.solve import Options, cross_check
from fishopt.solve.direct.solver import optima


def tracking(horizon, **objective):
    return small({"x": State(0, "u")}, {"u": Control()}, horizon, minimize="(u - t)^2", **objective)


def test_a_start_time_moves_t_and_an_end_value_is_paid():
    """With V = (x − 1)², u = t − c for a constant c = x(1) − 1. Here t runs from 2 to 3, so c = 3/4."""
    end_value = EndValue(5.0, ("x",), (1.0,), (0.0,), ((2.0,),))
    problem = replace(tracking(1, end_value=end_value), start_time=2.0)
    path = optima(problem, Options())[0].path
    assert path.objective == pytest.approx(5 + 2 * 0.75**2, rel=1e-8)
    assert path.numeric.terminal(1.0, np.array([3.0])) == pytest.approx(9)
    assert to_tables(problem) == to_tables(tracking(1))


def test_neither_is_a_key_of_a_problem_file():
    tables = to_tables(tracking(1))
    for changed in ({"start_time": 1}, {"objective": tables["objective"] | {"end_value": 1}}):
        with pytest.raises(InputError, match="unknown key"):
            from_tables(tables | changed)


def test_later_windows_read_the_true_time():
    problem = small({"x": State(0, "u - x")}, {"u": Control()}, 30, minimize="1 + (u - t/10)^2", discount=1)
    result = cross_check(problem)
    assert result.status == "verified"
    assert result.direct.controls["u"] == pytest.approx(result.direct.t / 10, abs=1e-5)


@pytest.mark.parametrize("horizon", [100, math.inf])
@pytest.mark.parametrize(("level", "effort"), [(0.7, 0.1), (0.0, 0.02)])
def test_a_guess_chooses_the_basin(horizon, level, effort):
    stock = State(0.31, "x*(x - 0.3)*(1 - x) - E*x")
    problem = small({"x": stock}, {"E": Control(0, 1)}, horizon, maximize="E*x - E^2/2", discount=0.2)
    t = np.linspace(0, 30, 31)
    x = level + (0.31 - level) * np.exp(-t / 6)
    u = effort * t / 30 if level else x
    guess = Guess(t, x[None], u[None], Scales(np.ones(1), np.full(1, 0.3), np.zeros(0)), 0.5)
    path = optima(problem, Options(), [guess])[0].path
    assert (path.sample(np.array([0.8 * path.horizon])).x[0, 0] > 0.3) == bool(level)
