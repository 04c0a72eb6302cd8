"""The most rapid approach calls the best plan global, and no lesser optimum."""

from dataclasses import replace

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Objective, Problem, State
from fishopt.models.problem.first_guess import first_guesses
from fishopt.models.problem.numeric import Numeric
from fishopt.solve import Options, cross_check
from fishopt.solve.direct.solver import optima
from fishopt.solve.search.rapid_approach import _flow, most_rapid_approach

HILLS = "exp(-4*(x - 1)^2) + height*exp(-4*(x + 1)^2)"


def walk(height, final_min=None, **objective):
    """From the saddle between two hills, at a speed of 1 at most."""
    return Problem(
        parameters={"height": height},
        states={"x": State(0, "u", final_min=final_min)},
        controls={"u": Control(-1, 1)},
        objective=Objective(3, discount=0.1, **objective),
    )


def optimum_towards(problem, place):
    guess = first_guesses(Numeric(problem))[0]
    guess = replace(guess, x=place * np.minimum(guess.t, 1)[None], u=place * (guess.t < 1)[None])
    (found,) = optima(problem, Options(), [guess])
    assert found.path.sample(np.array([2.0])).x[0, 0] * place > 0.5
    return found


@pytest.mark.parametrize("objective", [{"maximize": HILLS}, {"minimize": f"-({HILLS}) + 0.1*u*x"}])
def test_only_the_way_to_the_higher_hill_passes_though_it_is_higher_by_a_hair(objective):
    problem = walk(1.0001, **objective)
    assert most_rapid_approach(optimum_towards(problem, -1)) and not most_rapid_approach(optimum_towards(problem, 1))


def test_the_final_stock_counts_and_so_does_its_end_condition():
    objective = {"maximize": "exp(-4*(x^2 - 1)^2)", "terminal": HILLS}
    assert not most_rapid_approach(optimum_towards(walk(1.01, **objective), 1))
    assert most_rapid_approach(optimum_towards(walk(1.01, final_min=0.5, **objective), 1))


@pytest.mark.parametrize(
    "problem",
    [
        load_problem("sardinella-effort", "closed-season"),
        load_problem("sardinella-effort", "large-fleet"),
        load_problem("sardinella-quota").with_parameters({"c2": 0}),
    ],
    ids=["bang-bang", "singular", "a quota"],
)
def test_clarks_model_is_global_without_a_grid(problem):
    result = cross_check(problem)
    assert result.optimality == "global" and "most rapid approach" in result.optimality_evidence


def test_where_the_fleet_cannot_hold_the_best_stock_the_grid_decides():
    problem = load_problem("sardinella-effort").with_parameters({"T": 3, "Emax": 2e5, "x0": 3e5})
    result = cross_check(problem)
    assert result.optimality == "global" and "Dynamic programming" in result.optimality_evidence


def test_a_payoff_that_is_not_linear_in_the_control_is_not_taken():
    assert not most_rapid_approach(optimum_towards(walk(2, maximize=f"{HILLS} - u^2/1000"), -1))


def test_the_flow_is_the_logistic_curve_from_either_side():
    nodes, starts, t = np.linspace(0.01, 2, 2000), np.array([0.02, 0.7, 1.0, 1.9]), np.linspace(0, 30, 50)
    exact = 1 / (1 + (1 / starts - 1) * np.exp(-t[:, None]))
    with np.errstate(all="ignore"):
        assert _flow(nodes, nodes * (1 - nodes), starts, t) == pytest.approx(exact, abs=3e-6)
