"""Every function of the formula language, through both methods, the referee and the commands."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from fishopt.data import problem_text
from fishopt.models import Control, InputError, Objective, Problem, State
from fishopt.models.formulas.expressions import FUNCTIONS
from fishopt.models.problem.numeric import Numeric
from fishopt.solve import cross_check
from fishopt.solve.checks.typed import TypedProblem
from scipy.integrate import quad

FURTHER = ("tan", "asin", "acos", "atan", "sinh", "cosh", "log10")


def tracking(target, **fields):
    """The state is 0.2 + t/2 whatever is done, and the best u is the target, so the optimum is ∫ target²/2 dt."""
    objective = Objective(1, maximize=f"u*({target}) - u^2/2")
    return Problem(states={"x": State(0.2, 0.5)}, controls={"u": Control()}, objective=objective, **fields)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_solvers_and_the_referee_have_each_derivative(name):
    problem, x, u = tracking(f"{name}(x)"), np.array([[0.1, 0.4, 0.9]]), np.ones((1, 3))
    slope = getattr(np, name)(x[0] + 1e-30j).imag * 1e30
    for reading in (Numeric(problem), TypedProblem(problem)):
        assert reading.partials(0.0, x, u)[1, 0] == pytest.approx(slope)


@pytest.mark.parametrize("name", FURTHER)
def test_value_shadow_price_and_sensitivity(name):
    function = getattr(math, name)
    result = cross_check(tracking(f"{name}(x) + b", parameters={"a": 0.3, "b": f"{name}(a)"}))
    shift, slope = function(0.3), (function(0.300001) - function(0.299999)) / 2e-6
    assert result.status == "verified"
    assert result.objective == pytest.approx(quad(lambda x: (function(x) + shift) ** 2, 0.2, 0.7)[0], rel=1e-7)
    price = (function(0.7) + shift) ** 2 - (function(0.2) + shift) ** 2
    assert result.solution.costates["x"][0] == pytest.approx(price, rel=1e-5)
    total = 2 * quad(lambda x: function(x) + shift, 0.2, 0.7)[0]
    assert result.solution.sensitivities["a"] == pytest.approx(total * slope, rel=1e-5)


def test_the_commands_take_them_all(fishopt, capfd):
    target = " + ".join(f"{name}(x)" for name in FURTHER) + " + tan(pi/2 - x)"
    Path("all.toml").write_text(problem_text(tracking(target)))
    solved = fishopt("solve", "all.toml", "--json").json
    assert solved["status"] == "verified"
    assert "acos(x)" in fishopt("explain", "all.toml", "--out", "out").stdout
    assert fishopt("export", "all.toml", "--out", "all.py").code == 0
    runpy.run_path("all.py", run_name="__main__")
    assert float(capfd.readouterr().out.split()[-1]) == pytest.approx(solved["objective"], rel=1e-6)


def test_a_quantity_may_have_the_name_of_a_further_function():
    problem = tracking("tan*tan(max)*sum", parameters={"tan": 2, "max": "pi/4"}, definitions={"sum": "tan + 1"})
    assert cross_check(problem).objective == pytest.approx(18)


@pytest.mark.parametrize(("target", "cause"), [("atan*x", "type atan(...)"), ("x*asin(2)", "no real value")])
def test_a_misused_function_is_named(target, cause):
    with pytest.raises(InputError, match="objective.maximize") as raised:
        tracking(target)
    assert cause in str(raised.value)
