"""`objective.period`: the long-run cycle and the way to it, against closed forms, and with bugs planted."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fisheries import small, verified
from fishopt.data import load_problem
from fishopt.models import Control, InputError, Objective, Problem, State
from fishopt.solve import Options, cross_check, solve_direct
from fishopt.solve.direct.mesh_nlp import WorkDone
from fishopt.solve.seasons.checks import cycle_checks
from fishopt.solve.seasons.cycle import Cycle
from fishopt.solve.seasons.grid import judge
from fishopt.solve.seasons.search import first_plans
from fishopt.solve.seasons.stretches import Seasons
from scipy.integrate import quad
from scipy.optimize import brentq


def for_ever(states, controls, payoff, discount=0.05):
    return small(states, controls, math.inf, maximize=payoff, discount=discount, period=1)


def tracking(a=0.5, delta=0.1, period=2 * math.pi):
    return Problem(
        parameters={"a": a, "delta": delta, "P": period},
        states={"x": State(3, "a*x + u")},
        controls={"u": Control()},
        objective=Objective(math.inf, minimize="(x - sin(2*pi*t/P))^2 + u^2", discount="delta", period="P"),
    )


def tracking_exactly(a=0.5, delta=0.1, period=2 * math.pi):
    """The objective, and the complex amplitudes of x and λ on the cycle. There u = −λ/2."""
    omega = 2 * math.pi / period
    x, costate = np.linalg.solve([[1j * omega - a, 0.5], [2, 1j * omega + a - delta]], [0, -2j])

    def cost(t):
        turn = np.exp(1j * omega * t)
        return math.exp(-delta * t) * (((x + 1j) * turn).real ** 2 + (costate * turn).real ** 2 / 4)

    riccati = a - delta / 2 + math.hypot(a - delta / 2, 1)
    on_cycle = quad(cost, 0, period)[0] / -math.expm1(-delta * period)
    return on_cycle + costate.real * (3 - x.real) + riccati * (3 - x.real) ** 2, x, costate


def test_a_linear_quadratic_problem_with_its_sensitivities():
    result, (objective, x, costate) = verified(tracking()), tracking_exactly()
    assert result.objective == pytest.approx(objective, rel=1e-8) and result.optimality == "global"
    for cycle in (result.direct.cycle, result.indirect.cycle):
        assert cycle.t[[0, -1]] == pytest.approx([0, 2 * math.pi])
        assert cycle.states["x"] == pytest.approx((x * np.exp(1j * cycle.t)).real, abs=1e-5)
        assert cycle.costates["x"] == pytest.approx((costate * np.exp(1j * cycle.t)).real, abs=1e-5)
    for name, key, value in (("a", "a", 0.5), ("delta", "delta", 0.1), ("P", "period", 2 * math.pi)):
        up, down = (tracking_exactly(**{key: value + step})[0] for step in (1e-5, -1e-5))
        assert result.direct.sensitivities[name] == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_a_singular_arc_that_runs_through_the_new_year_between_closed_seasons():
    """Clark's rule, with the price's rate of change: (F′ − δ)·(p − c/x) + c·F/x² + dp/dt = 0."""
    effort = Control(0, "if(0.5 <= mod(t, 1) < 0.7, 0, 0.7)")
    result = verified(
        for_ever({"x": State(0.9, "0.8*x*(1 - x) - E*x")}, {"E": effort}, "(1 + 0.003*sin(2*pi*t))*E*x - 0.3*E")
    )
    singular = brentq(lambda x: (0.75 - 1.6 * x) * (1 - 0.3 / x) + 0.24 * (1 - x) / x + 0.006 * math.pi, 0.4, 0.9)
    assert result.cycle.states["x"][0] == pytest.approx(singular, rel=1e-6) and result.exact_arcs


def test_a_stock_that_is_used_up_earns_what_it_does_over_a_long_finite_horizon():
    problem = for_ever({"x": State(1, "-h", min=0)}, {"h": Control(0)}, "(1 + 0.3*sin(2*pi*t))*h - h^2", 0.4)
    finite = replace(problem, objective=replace(problem.objective, horizon=6, period=None))
    found = solve_direct(problem)
    assert found.objective == pytest.approx(solve_direct(finite).objective, rel=1e-7)
    assert found.cycle.states["x"] == pytest.approx(0, abs=1e-9) and not found.cycle.costates


def test_pulse_fishing_every_other_year_is_said_to_be_that():
    stock, effort = State(0.8, "0.9*x*(1 - x) - E*x"), Control(0, 0.8, step=1)
    result = cross_check(for_ever({"x": stock}, {"E": effort}, "E*x - 0.55*E + 0.35*E^2", 0.2))
    assert (result.status, result.optimality) == ("verified", "global")
    assert result.cycle.t[-1] == 2 and "only every 2 periods" in result.messages[0]


def test_with_no_seasons_the_cycle_is_the_steady_state():
    cycle = solve_direct(for_ever({"x": State(0.9, "x*(1 - x) - h")}, {"h": Control(0, 1)}, "h")).cycle
    assert cycle.states["x"] == pytest.approx([0.475, 0.475]) and cycle.costates["x"] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("control", "discount", "words"),
    [(Control(0, 1), 0, "objective.discount"), (Control(0, 1, step=0.083), 0.1, "controls.E.step: must divide")],
)
def test_what_cannot_be_done_is_bad_input(control, discount, words):
    with pytest.raises(InputError, match=words):
        cross_check(for_ever({"x": State(1, "1 - E*x")}, {"E": control}, "sin(2*pi*t)*E*x", discount))


# The referee


def plan_of(problem):
    with np.errstate(all="ignore"):
        return first_plans(Seasons(problem, Options(), WorkDone()), None)[0]


@pytest.fixture(scope="module")
def plan():
    return plan_of(load_problem("seasonal-cycle"))


def objections(plan, problem=None, path=None, turn=None, paid=None):
    turn, paid = turn or plan.cycle.solved.path, plan.cycle.prices if paid is None else paid
    checks = cycle_checks(problem or plan.problem, path or plan.path, turn, paid, [0])
    return {check.name for check in checks if not check.passed}


def test_the_referee_accepts_the_true_cycle(plan):
    assert plan.cycle.start == pytest.approx([62.641741]) and not objections(plan)


def test_costates_that_repeat_in_present_value(plan):
    assert objections(plan, paid=plan.cycle.prices / plan.cycle.decay) == {"cycle's prices repeat"}


def test_a_cycle_that_does_not_close(plan):
    turn = plan.cycle.solved.path
    assert "cycle closes" in objections(plan, turn=replace(turn, x=turn.x * (1 + 1e-4 * turn.edges[1:, None])))


def test_a_path_that_ends_beside_the_cycle(plan):
    assert "cycle reached" in objections(plan, path=replace(plan.path, x=1.05 * plan.path.x))


def test_a_tail_valued_as_if_time_were_discrete(monkeypatch):
    monkeypatch.setattr(Cycle, "value", property(lambda cycle: cycle.solved.path.objective * 1.1 / 0.1))
    assert objections(plan_of(load_problem("seasonal-cycle"))) == {"tail value"}


def test_a_cap_that_the_cycle_would_break_in_the_end():
    problem = load_problem("seasonal-cycle")
    problem = replace(problem, states={**problem.states, "catch": State(0, "h", max=1e9)})
    assert objections(plan_of(problem)) == {"tail constraints"}


@np.errstate(all="ignore")
def test_the_grid_objects_to_a_lesser_plan():
    stock, quota = State(0.3, "(0.8 + 0.6*sin(2*pi*t))*x*(1 - x) - h", min=0), Control(0, 0.4, step=1)
    plan = plan_of(for_ever({"x": stock}, {"h": quota}, "h*(1 - 0.2/x)"))
    outcomes = [judge(plan.cycle.seasons, plan.over(10), share * plan.path.objective).outcome for share in (1, 0.999)]
    assert outcomes == ["no better", "better"]
