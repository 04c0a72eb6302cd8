"""Dynamic programming against closed forms, and its judgement of good and bad plans."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, FreeHorizon, Objective, Problem, State
from fishopt.solve import Options, solve_direct
from fishopt.solve.direct.solver import optima
from fishopt.solve.dynamic import judge_on_grid, solve_on_grid
from fishopt.solve.dynamic.interpolation import Interpolant, locate


def one_state(state, control, **objective):
    return Problem(states={"x": state}, controls={"u": control}, objective=Objective(**objective))


def pond(horizon):
    """Nothing to choose but the date: the value of stopping at T is e^(−0.3T)·(1 + 0.3·sin 2πT)·(0.2 + T)."""
    terminal = "(1 + 0.3*sin(2*pi*t))*x"
    return one_state(State(0.2, "u"), Control(0, 1), maximize=0, terminal=terminal, discount=0.3, horizon=horizon)


def best_date():
    t = np.linspace(0.5, 6, 1_000_001)
    values = np.exp(-0.3 * t) * (1 + 0.3 * np.sin(2 * np.pi * t)) * (0.2 + t)
    return t[values.argmax()], values.max()


# Each has its value worked out by hand.
CLOSED_FORMS = {
    # V = x²·tanh(T).
    "minimising, with an unbounded control": (
        one_state(State(2, "u"), Control(), minimize="x^2 + u^2", horizon=1),
        4 * math.tanh(1),
    ),
    # u = 2δ·x, so V = 2·√(x/2δ).
    "exhaustion in the limit": (
        one_state(State(3e9, "-u", min=0), Control(0), maximize="2*sqrt(u)", discount=0.05, horizon=math.inf),
        2 * math.sqrt(3e9 / 0.1),
    ),
    # Full speed until the stock is gone, at t = 5.
    "exhaustion in finite time": (
        one_state(State(1e-3, "-u", min=0), Control(0, 2e-4), maximize="u", discount=0.1, horizon=math.inf),
        2e-3 * (1 - math.exp(-0.5)),
    ),
    # V = p·x, where δp = 0.3 + (p − 1)²/4.
    "growth without end": (
        one_state(State(1, "u*x"), Control(), maximize="x*(0.3 - u - u^2)", discount=0.29, horizon=math.inf),
        1.58 - math.sqrt(1.58**2 - 2.2),
    ),
    # x = e^(−t), with the constraint binding throughout.
    "a mixed constraint": (
        replace(one_state(State(1, "-u"), Control(0), maximize="u", horizon=2), constraints={"cap": "u <= x"}),
        1 - math.exp(-2),
    ),
    # u = t/2.
    "a formula in t": (one_state(State(0, "u - x"), Control(0, 2), maximize="t*u - u^2", horizon=3), 9 / 4),
    # u = 1/4 and then 3/4.
    "a stepped control": (
        one_state(State(1, "-u*x"), Control(0, 1, step=1), maximize="t*u - u^2", horizon=2),
        1 / 16 + 9 / 16,
    ),
    # A straight line.
    "an end condition": (one_state(State(1, "u", final=4), Control(), minimize="u^2", horizon=2), 4.5),
    "a free final time": (pond(FreeHorizon(0.5, 6)), best_date()[1]),
    # The cheapest way to move at speed s is u = 4s/5, v = s/5, which costs 4s²/5. So V = p·x², where δp = 1 − 5p²/4.
    "two controls": (
        Problem(
            states={"x": State(1, "u + v")},
            controls={"u": Control(-2, 2), "v": Control(-2, 2)},
            objective=Objective(math.inf, minimize="x^2 + u^2 + 4*v^2", discount=0.1),
        ),
        0.4 * (math.sqrt(0.01 + 5) - 0.1),
    ),
    # The cap binds, with u = 1/3 and v = 1/3.
    "two controls under one cap": (
        Problem(
            states={"x": State(1, "-(u + v)*x")},
            controls={"u": Control(0, 1), "v": Control(0, 1)},
            constraints={"cap": "u + 2*v <= 1"},
            objective=Objective(2, minimize="(u - 2/3)^2 + (v - 1)^2"),
        ),
        2 * 5 / 9,
    ),
    "a stock that starts at zero and stays there": (
        one_state(State(0, "x*(1 - x - u)"), Control(0, 1), maximize="u*(x + 1 - u)", discount=0.1, horizon=math.inf),
        2.5,
    ),
    # The terminal payoff counts a tally, which is the first case again.
    "a tally in the terminal payoff": (
        Problem(
            states={"cost": State(5, "x^2 + u^2"), "x": State(2, "u")},
            controls={"u": Control()},
            objective=Objective(1, minimize=0, terminal="3*cost"),
        ),
        3 * (5 + 4 * math.tanh(1)),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_value_is_the_closed_form_to_within_the_stated_error(name):
    problem, value = CLOSED_FORMS[name]
    grid = solve_on_grid(problem)
    assert abs(grid.value - value) <= grid.error + 1e-8 * abs(value)
    assert grid.error <= 1e-4 * abs(value)


def test_two_states_on_request():
    states = {"x": State(1, "u - x + y"), "y": State(0.5, "-y")}
    problem = Problem(
        states=states, controls={"u": Control(0, 1)}, objective=Objective(1, maximize="x - u^2", terminal="x + y")
    )
    assert solve_on_grid(problem) is None
    # x has the costate 1 throughout, and so has y. Then u = 1/2, and V = x + y + T/4.
    assert solve_on_grid(problem, two_states=True).value == pytest.approx(1.75, rel=1e-4)


def test_no_grid_is_laid_over_a_pinned_state_or_a_dozen_controls():
    assert solve_on_grid(one_state(State(1, "u", min=1, max=1), Control(), minimize="u^2", horizon=1)) is None
    controls = {f"u{k}": Control(0) for k in range(12)}
    objective = Objective(1, maximize="x - " + " - ".join(f"{name}^2" for name in controls))
    states = {"x": State(1, "+".join(controls))}
    assert solve_on_grid(Problem(states=states, controls=controls, objective=objective)) is None


def test_a_quota_is_priced_with_or_without_a_plan():
    problem = load_problem("sardinella-quota")
    plan = solve_direct(problem)
    assert judge_on_grid(problem, plan).outcome == "no better"
    grid = solve_on_grid(problem)
    assert grid.value == pytest.approx(plan.objective, rel=1e-4)
    assert grid.guess.x[1, -1] == pytest.approx(problem.values["B"], rel=1e-2)


@pytest.mark.parametrize(
    "name, scenario", [("sardinella-effort", "large-fleet"), ("stock-floor", None), ("fastest-recovery", None)]
)
def test_the_optimum_passes_and_a_slightly_worse_plan_does_not(name, scenario):
    problem = load_problem(name).with_scenario(scenario) if scenario else load_problem(name)
    plan = solve_direct(problem)
    assert judge_on_grid(problem, plan).outcome == "no better"
    worse = replace(plan, objective=plan.objective * (1 - 1e-3 * problem.objective.sense))
    assert judge_on_grid(problem, worse).outcome != "no better"


def test_the_direct_method_reaches_the_best_date_from_the_grids_path():
    problem = pond(FreeHorizon(0.5, 6))
    early = solve_direct(pond(FreeHorizon(1, 1.5)))
    judgement = judge_on_grid(problem, early)
    assert judgement.outcome == "better"
    best = optima(problem, Options(), [judgement.guess])[0].trajectory
    assert (best.horizon, best.objective) == pytest.approx(best_date(), rel=1e-5)
    assert judge_on_grid(problem, best).outcome == "no better"


def test_a_better_plan_far_outside_the_plans_range_is_found():
    def hills(most):
        payoff = "exp(-(x - 1)^2) + 3*exp(-(x/8 - 5)^2) - u^2/1000"
        return one_state(State(1.2, "u", min=0, max=most), Control(), maximize=payoff, discount=0.1, horizon=math.inf)

    judgement = judge_on_grid(hills(None), solve_direct(hills(3)))
    assert judgement.outcome == "better"
    assert judgement.guess.x[0, -1] == pytest.approx(40, abs=2)


def test_a_negative_stock_is_no_source_of_profit():
    # Below zero this stock would grow ever faster, so one huge catch could seem to pay for itself.
    stock = State(0.5, "3*x^2*(1 - x) - u", min=0)
    problem = one_state(stock, Control(0), maximize="sqrt(u)", discount=0.1, horizon=4)
    assert judge_on_grid(problem, solve_direct(problem)).outcome == "no better"


def test_a_value_that_the_grids_edge_limits_is_no_evidence():
    problem = one_state(State(1, "u*x"), Control(0, 1), maximize="x", discount=0.5, horizon=math.inf)
    grid = solve_on_grid(problem)
    assert grid.error == math.inf
    assert "edge of the grid" in grid.evidence


def test_a_bound_that_is_out_of_reach_cannot_tell():
    control = Control(0, 1, step=1, max_change=0.1, previous=0.1)
    problem = one_state(State(0.5, "x*(1 - x) - u*x"), control, maximize="u*x - u^2/2", horizon=3)
    assert judge_on_grid(problem, solve_direct(problem)).outcome == "cannot tell"


def test_interpolation_is_exact_for_a_cubic_and_does_not_ring_beside_a_kink():
    nodes, x = np.geomspace(1, 3, 30), np.linspace(1.1, 2.8, 500)
    assert Interpolant([nodes], nodes**3)(locate([nodes], [x])) == pytest.approx(x**3, rel=1e-12)
    assert Interpolant([nodes], np.minimum(nodes, 2))(locate([nodes], [x[x > 2.06]])) == pytest.approx(2, rel=1e-12)
