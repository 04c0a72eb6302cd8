"""The search for the best optimum, and what may be called global."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, FreeHorizon, Objective, Problem, State
from fishopt.models.problem.first_guess import first_guesses
from fishopt.models.problem.numeric import Numeric
from fishopt.reports import summary_text
from fishopt.solve import Options, SolveError, cross_check, pipeline
from fishopt.solve.checks.reachable import reachable_box
from fishopt.solve.checks.second_order import STEP, curvature
from fishopt.solve.checks.sufficiency import sufficient_conditions
from fishopt.solve.direct.solver import optima
from fishopt.solve.results import Check
from fishopt.solve.search import candidates
from fishopt.solve.search.best import find_best
from fishopt.solve.sweep import InProcess, sweep

POND = Problem(
    states={"w": State(0.1, "0.6*u^0.5*w^(2/3) - 0.3*w")},
    controls={"u": Control(0, 2)},
    objective=Objective(FreeHorizon(0.5, 10), maximize="-0.1*u*w", terminal="(1 + 0.3*sin(2*pi*t))*w", discount=0.15),
)
SCALE_ECONOMIES = Problem(
    states={"x": State(0.6, "0.5*x*(1 - x) - E*x")},
    controls={"E": Control(0, 1, step=1)},
    objective=Objective(20, maximize="E*x - 0.25*E + 0.12*E^2", discount=0.05),
)
LAKE = Problem(
    states={"x": State(0.8, "u - 0.65*x + x^2/(1 + x^2)")},
    controls={"u": Control(min=0)},
    objective=Objective(math.inf, maximize="log(u) - 0.5*x^2", discount=0.03),
)


def beyond_the_grid(problem):
    """The same problem with a second state that stays at 1, so that only other starts can find its best optimum."""
    objective = replace(problem.objective, maximize=f"({problem.objective.payoff})*one")
    return replace(problem, states={**problem.states, "one": State(1, "1 - one")}, objective=objective)


def cart(horizon=8, position=None, constraints=None, **objective):
    """A position and a speed, steered by a bounded force."""
    return Problem(
        states={"x": position or State(0.1, "v"), "v": State(0, "u")},
        controls={"u": Control(-2, 2)},
        constraints=constraints or {},
        objective=Objective(horizon, **objective),
    )


def oscillator(horizon, limit=None):
    """u = 0 meets Pontryagin's conditions for any horizon, and is a saddle beyond the conjugate point at π/2."""
    return Problem(
        states={"x": State(0, "u")},
        controls={"u": Control(limit and -limit, limit, guess=0)},
        objective=Objective(horizon, maximize="x^2 - u^2"),
    )


def first_optimum(problem):
    return optima(problem, Options())[0]


TWO_WELLS = cart(minimize="u^2/10 + (x^2 - 1)^2 + 0.3*x")
LEFT_WELL = cart(position=State(0.1, "v", guess=-1), minimize=TWO_WELLS.objective.minimize)


@pytest.mark.parametrize(
    ("problem", "best", "kind"),
    [
        (POND, 0.994576, "other final times"),
        (SCALE_ECONOMIES, 1.224699, "periods changed"),
        (LAKE, -76.43651, "optimal steady states"),
    ],
)
@pytest.mark.long
def test_other_starts_find_the_optimum_that_dynamic_programming_finds(problem, best, kind):
    result = cross_check(beyond_the_grid(problem))
    assert (result.status, result.optimality) == ("verified", "local") and kind in result.optimality_evidence
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert all(rival.objective < result.objective for rival in result.rivals)


def test_the_grid_moves_the_lake_to_its_better_basin():
    result = cross_check(LAKE)
    assert (result.status, result.optimality) == ("verified", "global")
    assert result.objective == pytest.approx(-76.43651, rel=1e-6) and result.direct.steady_state["x"] < 0.5
    assert all(rival.objective > -80 for rival in result.rivals)
    assert "numerical evidence" in summary_text(result) and "Dynamic programming" in summary_text(result)


def test_a_path_goes_round_the_near_side_of_an_obstacle():
    problem = Problem(
        states={"x": State(-2, "u", final=2), "y": State(0.3, "v", final=0.3)},
        controls={"u": Control(-5, 5), "v": Control(-5, 5, guess=-1)},
        constraints={"rock": "x^2 + y^2 >= 1"},
        objective=Objective(2, minimize="u^2 + v^2"),
    )
    # Two tangents and an arc, at constant speed.
    distance = math.hypot(2, 0.3)
    length = 2 * math.sqrt(distance**2 - 1) + 2 * (math.atan2(2, 0.3) - math.acos(1 / distance))
    result = cross_check(problem)
    assert result.optimality == "local" and result.objective == pytest.approx(length**2 / 2, rel=1e-6)


def test_a_failed_first_solve_is_rescued_unless_the_search_is_off():
    def fail(problem):
        raise SolveError("no luck")

    assert find_best(TWO_WELLS, Options(), fail).best.path.sample(np.array([6.0])).x[0] == pytest.approx(-1, abs=0.1)
    with pytest.raises(SolveError, match="no luck"):
        find_best(TWO_WELLS, Options(search=False), fail)


def test_a_plan_that_fails_its_replay_is_neither_the_best_nor_a_rival(monkeypatch):
    real = candidates.plan_checks

    def spoil_the_left_well(problem, path, tail):
        return [*real(problem, path, tail), Check("replayed constraints", float(path.x[0, -1, -1] < 0), 1e-6)]

    monkeypatch.setattr(candidates, "plan_checks", spoil_the_left_well)
    result = cross_check(TWO_WELLS)
    assert result.direct.states["x"][-1] > 0 and not result.rivals


def test_a_solve_from_another_start_is_given_up_when_it_costs_too_much(monkeypatch):
    first = first_optimum(TWO_WELLS)
    guess = first_guesses(first.path.numeric)[0]
    assert candidates.Candidates(TWO_WELLS, Options(), []).solve_from(guess)
    monkeypatch.setattr(candidates, "LEAST_ALLOWANCE", 10)
    assert not candidates.Candidates(TWO_WELLS, Options(), []).solve_from(guess)


def test_a_better_plan_is_mentioned_if_verification_ends_on_a_lesser_one(monkeypatch):
    lesser, best, verify = first_optimum(TWO_WELLS), first_optimum(LEFT_WELL).path, pipeline.verify
    assert best.objective < lesser.path.objective - 1
    monkeypatch.setattr(pipeline, "verify", lambda _, options, last=None: verify(lesser, options))
    result = cross_check(TWO_WELLS)
    assert result.optimality == "local" and f"better admissible plan is known, worth {best.objective:.8g}" in " ".join(
        result.messages
    )
    assert "This is the best" not in " ".join(result.messages)


@pytest.mark.parametrize("horizon", [1.5, 1.65, 3])
def test_the_curvature_is_that_of_the_slowest_mode(horizon):
    """x = sin(ωt) with ω = π/2T gains T·(1 − ω²)/(1 + ω²) for a unit mean square of x and u, if each has size 1."""
    solved = first_optimum(oscillator(horizon)).solved
    assert solved.path.objective == pytest.approx(0, abs=1e-12)
    omega, path = math.pi / 2 / horizon, solved.path
    mean_square = 1 / path.scales.states[0] ** 2 + (omega / path.scales.controls[0]) ** 2
    gain = STEP**2 * horizon * max(1 - omega**2, 0) / mean_square
    assert curvature(solved).gain * path.sizes.objective == pytest.approx(gain, rel=1e-4)


def test_a_saddle_is_left_if_it_can_be_and_is_never_verified():
    bounded = cross_check(oscillator(3, limit=1), search=False)
    assert bounded.status == "verified" and bounded.objective > 6
    assert all(rival.objective == pytest.approx(bounded.objective) for rival in bounded.rivals), "its mirror image"
    endless = cross_check(oscillator(2), search=False)
    assert endless.status == "unverified" and "second-order condition" in " ".join(endless.messages)


def test_singular_arcs_and_ties_are_no_saddles():
    twin_fleets = Problem(
        states={"x": State(1, "-u - v", final=0.2)},
        controls={"u": Control(0, 1), "v": Control(0, 1)},
        objective=Objective(2, maximize="(u + v)*x - (u + v)^2"),
    )
    for problem in (twin_fleets, load_problem("goddard"), load_problem("sardinella-effort", "large-fleet")):
        assert curvature(first_optimum(problem).solved).check.passed


CONCAVE = {
    "quadratic": cart(minimize="u^2 + x^2", terminal="v^2"),
    "for ever": cart(math.inf, minimize="u^2 + x^2 + v^2", discount=0.1),
    "convex only out of reach": cart(0.3, minimize="u^2 + x^2 - x^4/100"),
}
NOT_CONCAVE = {
    "convex within reach": cart(minimize="u^2 + x^2 - x^4/100"),
    "a distant peak": cart(10, maximize="-u^2/10 - x^2/10 + 5*exp(-20*(x - 3)^2)"),
    "two wells at the end": cart(2, minimize="u^2/10", terminal="(x^2 - 1)^2 + 0.3*x"),
    "a free final time": cart(FreeHorizon(1, 5), minimize="u^2 + x^2", terminal="sin(3*t)"),
    "convex in the control": cart(1, maximize="u^4 - u^2 - x^2"),
}


@pytest.mark.parametrize("name", [*CONCAVE, *NOT_CONCAVE])
def test_mangasarians_conditions_hold_only_for_concave_problems(name):
    found = sufficient_conditions(first_optimum((CONCAVE | NOT_CONCAVE)[name]))
    assert found.startswith("Mangasarian") if name in CONCAVE else found == ""


def test_arrows_conditions_hold_where_effort_hides_the_concavity():
    """In the catch h = E·x this is concave. In E it is not, but the maximised Hamiltonian is the same."""
    problem = Problem(
        states={"x": State(0.5, "x*(1 - x) - E*x")},
        controls={"E": Control(0, 1000)},
        objective=Objective(2, maximize="E*x - (E*x)^2 + x/10", terminal="x/2"),
    )
    assert sufficient_conditions(
        first_optimum(replace(problem, states={"x": replace(problem.states["x"], min=0.01)}))
    ).startswith("Arrow")


@pytest.mark.long
def test_a_stock_that_is_used_up_meets_the_limiting_condition():
    """Hotelling's price grows as fast as discounting shrinks it. By Cauchy-Schwarz no plan beats 2/√(2δ)."""
    cake = Problem(
        states={"x": State(1, "-h", min=0)},
        controls={"h": Control(min=0)},
        objective=Objective(math.inf, maximize="2*sqrt(h)", discount=0.05),
    )
    optimum = first_optimum(cake)
    assert optimum.path.objective == pytest.approx(2 / math.sqrt(0.1), rel=1e-6) and sufficient_conditions(optimum)
    wasteful = replace(optimum, tail=replace(optimum.tail, steady_state={"x": 0.1, "h": 0.0}))
    assert not sufficient_conditions(wasteful)


def test_the_reachable_box_holds_the_stock_between_zero_and_its_capacity():
    numeric = Numeric(load_problem("sardinella-effort"))
    box = reachable_box(numeric, first_guesses(numeric)[0].scales, 20, np.random.default_rng(0))
    # The largest effort holds the stock at K·(1 − q·Emax/r) = 554,655.
    assert 0 <= box.lower[0] <= 554_655 and 1e6 <= box.upper[0] < 1.5e6


def test_only_a_verified_result_is_global():
    problem = CONCAVE["quadratic"]
    assert cross_check(problem).optimality == "global"
    assert cross_check(problem, method="direct").optimality == "local"
    rough = cross_check(problem, elements=2, degree=2)
    assert (rough.status, rough.optimality) == ("unverified", "local")
    assert not {"local", "global"} & set((summary_text(rough) + rough.optimality_evidence).replace(":", " ").split())


def test_the_search_can_be_skipped_and_a_stored_run_remembers(fishopt):
    record = fishopt(
        "solve", "sardinella-effort", "--scenario", "large-fleet", "--no-search", "--json", "--out", "run"
    ).json
    assert record["optimality"] == "local" and "skipped" in record["optimality_evidence"]
    assert record["initial_controls"] == {"E": record["direct"]["controls"]["E"][0]}
    assert fishopt("solve", "run/result.json", "--json").json["optimality"] == "local"
    assert fishopt("solve", "run/result.json", "--json", "--search").json["optimality"] == "global"


def test_a_sweep_crosses_a_skiba_point_where_a_warm_start_would_not():
    problem = replace(TWO_WELLS, parameters={"tilt": 0.3})
    problem = replace(problem, objective=replace(problem.objective, minimize="u^2/10 + (x^2 - 1)^2 + tilt*x"))
    vary = {"tilt": [-0.3, 0.3]}
    assert list(sweep(problem, vary, executor=InProcess()).to_frame().final_x > 0) == [True, False]
    assert list(sweep(problem, vary, executor=InProcess(), search=False).to_frame().final_x > 0) == [True, True]
    quick = sweep(problem, vary, executor=InProcess(), method="direct")
    assert list(quick.to_frame().final_x > 0) == [True, True] and not quick.options.search
