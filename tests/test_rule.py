"""Feedback rules against closed forms, and their figure, table and record."""

import csv
import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from fishopt.models import Control, FreeHorizon, Objective, Problem, State
from fishopt.reports.kit.figures import figure_bytes
from fishopt.reports.rule.figure import rule_figure
from fishopt.reports.rule.record import rule_csv, rule_record, rule_words
from fishopt.solve.dynamic import solve_on_grid

GOMPERTZ = Problem(
    states={"x": State(0.2, "0.5*x*log(1/x) - h", label="$tock $", unit="t")},
    controls={"h": Control(0)},
    objective=Objective(math.inf, maximize="log(h)", discount=0.05),
)
# Two equal hills, at x = 1 and x = 3. By symmetry the Skiba point is x = 2.
HILLS = Problem(
    states={"x": State(2.7, "u", min=0, max=4)},
    controls={"u": Control(-3, 3)},
    objective=Objective(math.inf, minimize="((x - 2)^2 - 1)^2 + u^2", discount=0.1),
)
REGULATOR = Problem(
    states={"x": State(2, "u")}, controls={"u": Control(-9, 9)}, objective=Objective(1, minimize="x^2 + u^2")
)


@pytest.fixture(scope="module")
def hills():
    return solve_on_grid(HILLS).rule


def test_a_gompertz_stock_with_log_utility_is_fished_at_a_constant_rate():
    rule = solve_on_grid(GOMPERTZ).rule
    x = rule.states["x"]
    usual = x > 0.01
    assert x[-1] > 1, "the rule goes past the carrying capacity, which the path never nears"
    assert rule.controls["h"][usual] == pytest.approx(0.55 * x[usual], rel=1e-2)
    assert np.ptp((rule.value - np.log(np.maximum(x, 0.01)) / 0.55)[usual]) < 1e-3
    assert rule.skiba_points == ()
    assert b"$tock $ x (t)" in figure_bytes(rule_figure(rule))


def test_a_finite_horizons_rule_follows_the_riccati_equation():
    rule = solve_on_grid(REGULATOR).rule
    gain = np.tanh(1 - rule.times)[:, None]
    assert rule.value_over_time == pytest.approx(gain * rule.states["x"] ** 2, abs=1e-3)
    assert rule.controls_over_time["u"] == pytest.approx(-gain * rule.states["x"], abs=0.06)
    rows = list(csv.reader(io.StringIO(rule_csv(rule))))
    assert rows[0] == ["t", "x", "u", "value"]
    t, x, _, value = np.array(rows[1:], float).T
    assert value == pytest.approx(np.tanh(1 - t) * x**2, abs=1e-3)


def test_the_skiba_point_of_two_equal_hills_is_midway(hills):
    assert [point["x"] for point in hills.skiba_points] == pytest.approx([2], abs=1e-4)
    assert "x = 2: a Skiba point" in rule_words(hills)
    assert hills.path["x"][[0, -1]] == pytest.approx([2.7, 3], abs=1e-2)


def test_the_figure_marks_the_path_and_the_skiba_point(hills):
    lines = {line.get_label(): line.get_xdata() for line in rule_figure(hills).axes[0].lines}
    assert lines["Skiba point"] == pytest.approx([2, 2], abs=1e-4)
    assert lines["Optimal path"] == pytest.approx(hills.path["x"])


def test_the_record_is_strict_json_with_a_value_for_each_point(hills):
    record = json.loads(json.dumps(rule_record(hills), allow_nan=False))
    assert len(record["states"]["x"]) == len(record["controls"]["u"]) == len(record["value"])
    assert np.interp([1, 3], record["states"]["x"], record["value"]) == pytest.approx([0, 0], abs=1e-3)


def test_a_stand_is_felled_once_it_grows_more_slowly_than_money():
    objective = Objective(FreeHorizon(0.01, 30), maximize=0, terminal="x", discount=0.1)
    stand = Problem(states={"x": State(4, "u")}, controls={"u": Control(0, 1)}, objective=objective)
    rule = solve_on_grid(stand).rule
    x, stop = rule.states["x"], rule.stop_over_time[len(rule.times) // 2]
    assert stop[x > 10.2].all() and stop.any() and not stop[x < 9.8].any()
    assert rule_csv(rule).startswith("t,x,u,value,stop")
    assert b"Stop now" in figure_bytes(rule_figure(rule))


def test_with_two_states_the_skiba_points_trace_a_curve():
    # y fades by itself, so the curve is the line x = 2.
    states = {**HILLS.states, "y": State(1, "-y")}
    objective = Objective(1.5, minimize=f"{HILLS.objective.minimize} + y")
    rule = solve_on_grid(replace(HILLS, states=states, objective=objective), two_states=True).rule
    assert rule.value.shape == (len(rule.states["x"]), len(rule.states["y"]))
    assert [point["x"] for point in rule.skiba_points] == pytest.approx([2] * len(rule.skiba_points), abs=0.03)
    assert np.ptp([point["y"] for point in rule.skiba_points]) > 0.9
    assert b"Skiba points" in figure_bytes(rule_figure(rule))
