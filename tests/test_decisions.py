"""Numbers that are chosen once, and problems with no control, over a finite horizon."""

import math

import numpy as np
import pytest
from fisheries import both_fallbacks_agree, kinds, verified
from fishopt.models import Control, Decision, FreeHorizon, Objective, Problem, State, transcribe
from fishopt.solve import DirectSolver, cross_check, solve_indirect, solve_model
from fishopt.solve.checks.tolerances import path_tolerance

ANNUITY = (1 - math.exp(-0.1 * 5)) / 0.1


def capacity(cost="a*k^2", unit=1.0, **decision):
    """Each unit of u earns 1, up to the capacity k. So k = ANNUITY/2a."""
    return Problem(
        parameters={"a": 1.5 / unit},
        decisions={"k": Decision(**{"min": 0} | decision)},
        states={"x": State(0, "u")},
        controls={"u": Control(0, "k")},
        objective=Objective(5, maximize="u", upfront=f"-{cost}", discount=0.1),
    )


def periodic(**controls):
    return Problem(
        decisions={"x0": Decision(min=1)} | ({} if controls else {"E": Decision(min=0)}),
        states={"x": State("x0", "(1.5 + 0.5*sin(2*pi*t))*x*(1 - x/100) - E*x", final="x0")},
        controls=controls,
        objective=Objective(1, maximize="E*x"),
    )


MAXIMIN = Problem(
    decisions={"least": Decision()},
    states={"x": State(12, "-h", final_min=0)},
    controls={"h": Control(0, 10)},
    constraints={"steady": "h >= least"},
    objective=Objective(4, maximize=0, upfront="least"),
)
STOCKING = Problem(
    decisions={"n": Decision(min=0)},
    states={"x": State("2*n", "0.3*x")},
    objective=Objective(4, maximize=0, terminal="x", upfront="-n^2", discount=0.1),
)
FLOOR_AT_THE_START = Problem(
    decisions={"x0": Decision(min=0)},
    states={"x": State("x0", "0.8*x*(1 - x/100) - E*x", min=60)},
    controls={"E": Control(0, 1)},
    objective=Objective(6, maximize="E*x - 10*E", upfront="-1.2*x0", discount=0.05),
)


@pytest.mark.parametrize("unit", [1, 1e6, 1e-4])
def test_a_capacity_in_any_units(unit):
    result, best = verified(capacity(unit=unit)), unit * ANNUITY / 3
    assert result.decisions["k"] == pytest.approx(best, rel=1e-7) == result.indirect.decisions["k"]
    assert result.objective == pytest.approx(best * ANNUITY / 2, rel=1e-8)
    assert result.direct.sensitivities["a"] == pytest.approx(-(best**2), rel=1e-6)
    assert kinds(result, "u") == ["max"] and list(result.direct.states) == list(result.direct.costates) == ["x"]
    assert result.direct.multipliers["controls.u.max"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(("problem", "best"), [(capacity(max=0.5), 0.5), (capacity(cost="9*k"), 0)])
def test_a_decision_on_its_bound(problem, best):
    assert verified(problem).decisions["k"] == pytest.approx(best, abs=1e-8)


def test_the_largest_catch_that_can_be_kept_up():
    assert verified(MAXIMIN).decisions["least"] == pytest.approx(3, rel=1e-8)


def test_an_initial_state_that_is_bought():
    result, price = verified(STOCKING), math.exp(0.2 * 4)
    assert result.decisions["n"] == pytest.approx(price, rel=1e-7)
    for path in (result.direct, result.indirect):
        assert path.costates["x"][0] == pytest.approx(price, rel=1e-7)


def test_a_floor_holds_for_an_initial_state_that_is_chosen():
    result = verified(FLOOR_AT_THE_START)
    assert result.decisions["x0"] == pytest.approx(60, rel=1e-8) and result.exact_arcs
    assert result.direct.costates["x"][0] == pytest.approx(1.2, rel=1e-6)


def test_a_periodic_path_with_a_constant_capacity_stays_at_half_of_it():
    """Fan and Wang (1998): x = K/2 and E = r(t)/2, which yields the mean of rK/4."""
    result = verified(periodic(E=Control(0, 5)))
    assert (result.objective, result.indirect.decisions["x0"]) == pytest.approx((37.5, 50), rel=1e-8)
    assert result.decisions["x0"] == pytest.approx(50, rel=path_tolerance(1e-8))
    assert 37 < verified(periodic()).objective < 37.5


def test_a_budget_is_shared_so_that_the_margins_are_equal():
    def split(budget):
        return Problem(
            decisions={"a": Decision(min=0.1), "b": Decision(min=0.1)},
            constraints={"budget": f"a + 2*b <= {budget}"},
            states={"x": State(0, "log(a) + log(b)")},
            objective=Objective(1, maximize=0, terminal="x"),
        )

    assert verified(split(4)).decisions == pytest.approx({"a": 2, "b": 1}, rel=1e-7)
    impossible = cross_check(split(0.2))
    assert (impossible.status, impossible.shortfall.condition) == ("infeasible", "constraints.budget")


def test_a_decision_and_a_free_final_time():
    """The time is 1/k, and 1/k + k²/2 is least at k = 1."""
    problem = Problem(
        decisions={"k": Decision(min=0)},
        states={"x": State(1, "-u", final=0)},
        controls={"u": Control(0, "k")},
        objective=Objective(FreeHorizon(0.1, 10), minimize=1, upfront="k^2/2"),
    )
    assert verified(problem).objective == pytest.approx(1.5, rel=1e-8)


def test_with_no_control_a_path_is_valued_and_priced():
    problem = Problem(states={"x": State(2, "-0.4*x")}, objective=Objective(5, maximize="x^2", discount=0.2))
    result, share = verified(problem), 1 - math.exp(-5)
    assert result.objective == pytest.approx(4 * share, rel=1e-8) and not result.indirect.seeded
    for path in (result.direct, solve_indirect(problem)):
        assert path.costates["x"][0] == pytest.approx(4 * share, rel=1e-6)


def test_sharp_cycles_with_no_control_keep_their_invariant():
    states = {"x": State(10, "x - 0.1*x*y"), "y": State(0.05, "0.075*x*y - 1.5*y")}
    path = verified(Problem(states=states, objective=Objective(25, maximize="x"))).direct
    x, y = path.states.values()
    assert np.ptp(0.075 * x - 1.5 * np.log(x) + 0.1 * y - np.log(y)) < 1e-3


@pytest.mark.parametrize("problem", [capacity(), MAXIMIN, STOCKING, FLOOR_AT_THE_START, periodic()])
def test_the_fallbacks_take_decisions(problem):
    both_fallbacks_agree(problem)


def test_a_warm_solver_and_a_transcription_take_decisions():
    solver = DirectSolver()
    found = [solver.solve(capacity().with_parameters({"a": a})).decisions["k"] for a in (1.5, 2.5)]
    assert found == pytest.approx([ANNUITY / 3, ANNUITY / 5], rel=1e-7)
    model = transcribe(capacity())
    solve_model(model)
    assert model.decision["k"].value == pytest.approx(ANNUITY / 3, rel=1e-6)
