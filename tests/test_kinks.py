"""Kinked problems against closed forms, and against the same problems made smooth by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fishopt.models import Control, Decision, FreeHorizon, InputError, Objective, Problem, State, Table
from fishopt.solve import Options, clock, cross_check, pipeline
from fishopt.solve.kinks import forms, settling
from fishopt.solve.kinks.attempts import Attempt
from fishopt.solve.kinks.forms import Blend, Branch, Guarded, Rounded, Slack, Weight
from fishopt.solve.kinks.limits import split_limits
from fishopt.solve.kinks.naming import name_kinks
from fishopt.solve.kinks.solver import smooth_form

GROWTH = "0.5*x*(1 - x/100)"
CURVE = {"at": [0, 10, 20, 30, 45, 60, 80, 100], "values": [0, 4, 8.5, 11, 12.5, 12, 8, 0]}


def solved(problem, **options):
    result = cross_check(problem, **{"search": False} | options)
    assert result.status == ("solved" if "method" in options else "verified"), result.messages
    return result


def kinds(result, control):
    return [arc.kind for arc in result.arcs[control]]


def levy(charge="max(0, h - quota)", **more):
    return Problem(
        parameters={"quota": 14, "levy": 0.2},
        states={"x": State(100, f"{GROWTH} - h")},
        objective=Objective(10, maximize=f"h - 50*(h/x)^2 - levy*{charge}", terminal="0.5*x", discount=0.05),
        **{"controls": {"h": Control(0)}} | more,
    )


def homing(size=1.0):
    """x falls as (√2 − t)²/2, and then stays on the kink."""
    payoff = f"abs(x)/{size} + (u/{size})^2/2"
    return Problem(states={"x": State(size, "u")}, controls={"u": Control()}, objective=Objective(3, minimize=payoff))


def test_a_levy_is_the_problem_with_a_slack_in_the_users_own_names():
    result = solved(levy())
    by_hand = solved(levy("z", controls={"h": Control(0), "z": Control(0)}, constraints={"over": "z >= h - quota"}))
    assert result.objective == pytest.approx(by_hand.objective, rel=1e-8)
    assert result.direct.sensitivities == pytest.approx(by_hand.direct.sensitivities, rel=1e-4)
    assert kinds(result, "h") == ["interior", "constrained", "interior", "constrained"]
    assert [arc.end for arc in result.arcs["h"]] == pytest.approx([2.213, 5.568, 9.315, 10], abs=2e-3)
    assert result.optimality == "global"
    for plan in (result.direct, result.indirect):
        assert list(plan.controls) == list(plan.switching) == list(plan.arcs) == ["h"]
        assert not plan.multipliers
        assert np.abs(plan.switching["h"]).max() < 1e-3
    assert not [text for text in (*result.differences, *result.messages) if "kink" in text]


@pytest.mark.parametrize("size", [1e-6, 1e9])
def test_a_state_comes_to_rest_on_a_kink_in_any_units(size):
    result = solved(homing(size))
    assert result.objective == pytest.approx(2 * math.sqrt(2) / 3, rel=1e-7)
    assert result.direct.costates["x"][0] * size == pytest.approx(math.sqrt(2), rel=1e-5)
    assert kinds(result, "u") == ["interior", "constrained"]
    assert result.arcs["u"][0].end == pytest.approx(math.sqrt(2), rel=1e-4)


@pytest.mark.parametrize("method", ["direct", "indirect"])
def test_either_method_runs_alone(method):
    result = solved(homing(), method=method)
    assert getattr(result, method).objective == pytest.approx(2 * math.sqrt(2) / 3, rel=1e-7)


def test_least_fuel_coasts_between_two_burns():
    states = {"x": State(1, "v", final=0), "v": State(0, "u", final=0)}
    result = solved(Problem(states=states, controls={"u": Control(-1, 1)}, objective=Objective(3, minimize="abs(u)")))
    assert result.objective == pytest.approx(3 - math.sqrt(5), rel=1e-7)
    assert kinds(result, "u") == ["min", "constrained", "max"]


def test_a_control_jumps_across_a_kink_that_it_likes():
    # The better of two peaks: 1 at u = −1, or t at u = 1.
    objective = Objective(3, maximize="max(1 - (u + 1)^2, t - (u - 1)^2)")
    result = solved(Problem(states={"x": State(0, "u")}, controls={"u": Control(-2, 2)}, objective=objective))
    assert result.objective == pytest.approx(5, rel=1e-7)
    assert result.direct.states["x"][-1] == pytest.approx(1, abs=1e-4)


def test_a_path_with_nothing_to_choose_crosses_nested_kinks():
    # x = t until 1; then e^(t − 1) until it is 2; then it rises at 2.
    problem = Problem(states={"x": State(0, "min(2, max(1, x, 0.5), 7)")}, objective=Objective(3, maximize="x"))
    rest = 2 - math.log(2)
    assert solved(problem).objective == pytest.approx(0.5 + 1 + 2 * rest + rest**2, rel=1e-7)


def test_a_hockey_stick_is_fished_at_its_corner_for_ever():
    states, controls = {"x": State(30, "0.6*min(x, corner) - 0.2*x - h", min=0)}, {"h": Control(0)}
    objective = Objective(math.inf, maximize="log(h)", discount=0.05)
    problem = Problem(parameters={"corner": 40}, states=states, controls=controls, objective=objective)
    result = solved(problem, method="direct")
    # Until then h grows at 0.4 − δ, to meet the 16 that the corner yields: 30 = h₀·(1 − e^(−δT))/δ + 40·e^(−0.4·T).
    arrival = result.arcs["h"][0].end
    first = 16 * math.exp(-0.35 * arrival)
    assert first * (1 - math.exp(-0.05 * arrival)) / 0.05 + 40 * math.exp(-0.4 * arrival) == pytest.approx(30, rel=1e-5)
    assert result.initial_controls["h"] == pytest.approx(first, rel=1e-4)
    assert result.direct.steady_state == pytest.approx({"x": 40, "h": 16}, rel=1e-6)


def test_a_free_horizon_ends_on_a_terminal_kink():
    objective = Objective(FreeHorizon(0.1, 10), minimize="1 + u^2", terminal="3*abs(x - goal)")
    problem = Problem(
        parameters={"goal": 2}, states={"x": State(0, "u")}, controls={"u": Control()}, objective=objective
    )
    result = solved(problem)
    assert (result.objective, result.direct.horizon) == pytest.approx((4, 2), rel=1e-6)
    assert result.direct.sensitivities == pytest.approx({"goal": 2}, rel=1e-5)


@pytest.mark.parametrize(("surcharge", "size"), [(3, 1), (0.5, 1.25)])
def test_a_decision_stops_at_a_surcharge_unless_it_is_small(surcharge, size):
    objective = Objective(1, maximize="x", upfront=f"2*k - k^2 - {surcharge}*max(0, k - 1)")
    result = solved(Problem(states={"x": State("k", 0)}, decisions={"k": Decision(0, 5)}, objective=objective))
    assert result.decisions["k"] == pytest.approx(size, rel=1e-6)


def test_stepped_controls_in_patches_each_have_their_own_kink():
    problem = Problem(
        indices={"i": "2..3"},
        states={"x[i]": State(0, "u[i]")},
        controls={"u[i]": Control(step=1)},
        objective=Objective(4, maximize="sum(i, i*t*u[i] - u[i]^2/2 - 2*max(0, u[i] - 2))"),
    )
    prices = np.outer([2, 3], np.arange(4) + 0.5)
    best = np.maximum(np.minimum(prices, 2), prices - 2)
    result = solved(problem, method="direct")
    assert result.objective == pytest.approx((prices * best - best**2 / 2 - 2 * (best - 2).clip(0)).sum())


def test_a_bound_with_a_kink_keeps_its_name_its_arcs_and_its_multiplier():
    # u = 1 + x until x = 1, and 2 from then on, where one more unit of it would pay 1.
    controls = {"u": Control(0, "min(2, 1 + x)")}
    result = solved(Problem(states={"x": State(0, "u")}, controls=controls, objective=Objective(2, maximize="u")))
    assert result.objective == pytest.approx(1 + 2 * (2 - math.log(2)), rel=1e-7)
    assert kinds(result, "u") == ["max"]
    plan = result.direct
    assert list(plan.multipliers) == ["controls.u.max"]
    assert plan.multipliers["controls.u.max"] == pytest.approx(np.maximum(2 * np.exp(-plan.t), 1), rel=1e-3)


@pytest.mark.parametrize(
    ("limit", "pieces"),
    [("abs(h) + 2*abs(x - 50) <= 90", 4), ("-h*x^2 >= -min(9, x, 2*h)", 3), ("h <= max(9, x)", 1), ("abs(x) == h", 1)],
)
def test_only_the_convex_side_of_a_limit_is_split(limit, pieces):
    problem = levy("0", controls={"h": Control()}, constraints={"c": limit})
    split = split_limits(problem).problem
    point = dict(zip("xh", np.random.default_rng(0).uniform(-100, 100, (2, 50)), strict=True))
    slacks = [split.evaluate(condition.slack, point) for condition in split.path_conditions]
    assert len(slacks) == pieces
    assert np.min(slacks, axis=0) == pytest.approx(problem.evaluate(problem.path_conditions[0].slack, point))


def test_a_kink_that_the_bounds_rule_out_is_no_kink():
    assert not name_kinks(levy("(abs(h) + max(-1, 2*h) + min(h, 0))")).kinks


def test_an_end_condition_out_of_reach_is_infeasible():
    states = {"x": State(0, "min(u, 1)", final_min=3)}
    result = cross_check(Problem(states=states, controls={"u": Control(0, 2)}, objective=Objective(2, minimize="u")))
    assert (result.status, result.shortfall.condition) == ("infeasible", "states.x.final_min")
    assert result.shortfall.nearest == pytest.approx(2, rel=1e-4)


def with_curve(rate, between="linear"):
    tables = {"g": Table(**CURVE, between=between)}
    return Problem(states={"x": State(15, rate)}, objective=Objective(4, maximize="x"), tables=tables)


@pytest.mark.parametrize("between", ["linear", "spline"])
def test_a_table_is_written_out_exactly(between):
    problem, x = with_curve("g(x)", between), np.linspace(0, 100, 301)
    named = name_kinks(problem).problem
    assert named.evaluate(named.states["x"].rate, {"x": x}) == pytest.approx(problem.tables["g"].pieces(x), abs=1e-9)


def test_a_path_may_leave_a_table_only_when_it_does_not_read_it():
    with pytest.raises(InputError, match=r"tables\.g: runs from 0 to 100, but the best path found needs g\(135\)"):
        cross_check(replace(with_curve("30"), objective=Objective(4, maximize="g(x)")))
    brief = replace(with_curve("30"), objective=Objective(4, maximize="if(t < 0.1, g(x), 0)"))
    assert solved(brief).objective == pytest.approx(0.1 * (4 + 0.45 * 6.5))


def test_the_smooth_form_solves_to_the_same_value():
    smooth = smooth_form(homing(), pipeline.solve)
    assert not smooth.kinked
    assert solved(smooth).objective == pytest.approx(2 * math.sqrt(2) / 3, rel=1e-7)


def impose(monkeypatch, form):
    for name in ("form_for", "mended", "slack_for"):
        monkeypatch.setattr(settling, name, lambda *_: form)


@pytest.mark.parametrize(
    ("form", "objection"),
    [
        (Branch(False), "replayed objective"),
        (Branch(True), "kink sides"),
        (Guarded(False), "kink prices"),
        (Weight(), "kink gap"),
        (Rounded(1.0), "kink gap"),
    ],
)
def test_a_wrong_form_is_never_verified(monkeypatch, form, objection):
    impose(monkeypatch, form)
    result = cross_check(levy(), search=False)
    assert result.status == "unverified"
    assert objection in [check.name for check in result.checks if not check.passed]


def test_a_guard_that_is_only_touched_is_never_verified(monkeypatch):
    # The price falls at t = 1, and until then it pays to dip below the kink. A guard makes the costate jump instead.
    objective = Objective(2, maximize="if(t < 1, 3, 0)*u - u^2/2 - 0.5*abs(x)")
    problem = Problem(states={"x": State(2, "-u")}, controls={"u": Control()}, objective=objective)
    free = solved(problem)
    impose(monkeypatch, Guarded(False))
    held = cross_check(problem, search=False)
    assert held.objective < free.objective - 0.01
    assert [check.name for check in held.checks if not check.passed] == ["kink prices"]


def test_a_blend_that_holds_a_decision_on_its_kink_too_hard_is_never_verified(monkeypatch):
    impose(monkeypatch, Blend(2.0, 1e-4))  # The slope that keeps k at 1, where the surcharge's own is half of that.
    objective = Objective(1, maximize="x", upfront="2*k - k^2 - 0.5*max(0, k - 1)")
    result = cross_check(Problem(states={"x": State("k", 0)}, decisions={"k": Decision(0, 5)}, objective=objective))
    assert [check.name for check in result.checks if not check.passed] == ["kink sides"]


def test_a_slip_in_writing_a_form_is_caught_by_the_replay(monkeypatch):
    impose(monkeypatch, Slack(False, 0.01))
    value = forms._value
    monkeypatch.setattr(forms, "_value", lambda kink, form: f"1.001*({value(kink, form)})")
    result = cross_check(levy(), search=False)
    assert "replayed objective" in [check.name for check in result.checks if not check.passed]


def test_a_time_limit_returns_the_plan_in_hand(monkeypatch):
    def too_late(*_):
        raise clock.OutOfTime

    monkeypatch.setattr(Attempt, "completed", too_late)
    result = pipeline.solve_in_time(homing(), Options(time_limit=1e6))
    assert (result.status, result.timed_out) == ("unverified", True)
    assert result.objective == pytest.approx(2 * math.sqrt(2) / 3, rel=1e-3)
