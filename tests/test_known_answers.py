"""Published values and closed forms, through the whole cross-check."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from fisheries import kinds, small, verified
from fishopt.data import load_problem
from fishopt.models import Control, FreeHorizon, State
from fishopt.solve import cross_check, solve_direct, solve_indirect

CASES = tomllib.loads(Path(__file__).with_name("known_answers.toml").read_text())["case"]


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['problem']}-{c.get('scenario', '')}{c.get('set', '')}")
def test_bundled_problems(case):
    result = cross_check(load_problem(case["problem"], case.get("scenario"), case.get("set")))
    assert result.status in case.get("status", ["verified"]), result.messages
    if "objective" in case:
        assert result.objective == pytest.approx(case["objective"], rel=case.get("rtol", 1e-8))
    if case.get("cold"):
        assert (result.indirect.seeded, result.indirect.method) == (False, "sweep")
    for path in (result.direct, result.indirect):
        for name, value in case.get("costates", {}).items():
            assert path.costates[name][0] == pytest.approx(value, rel=1e-4)
        for name, value in case.get("decisions", {}).items():
            assert path.decisions[name] == pytest.approx(value, rel=1e-5)
        for name, expected in case.get("arcs", {}).items():
            assert kinds(path, name) == expected
        for name, times in case.get("switches", {}).items():
            assert [arc.start for arc in path.arcs[name][1:]] == pytest.approx(times, abs=1e-6)


PUBLISHED = tomllib.loads(Path(__file__).with_name("published_answers.toml").read_text())
WITH_RIVALS = {"growth-trap-k0.1", "reef-low", "schooling-extinct"}
"""The others need no search, which would take longer than their solve."""


@pytest.mark.parametrize("name", PUBLISHED)
def test_problems_that_others_wrote(name):
    problem = load_problem(str(Path(__file__).with_name("problems") / f"{name}.toml"))
    result = cross_check(problem, search=name in WITH_RIVALS)
    objective, accuracy = PUBLISHED[name].values()
    assert result.status == "verified", result.messages
    assert abs(result.objective - objective) <= accuracy * (abs(objective) or 1)


FREE, UNIT = {"u": Control()}, {"u": Control(-1, 1)}
CLOSED_FORMS = {
    "regulator": (small({"x": State(1, "u")}, FREE, 1, minimize="x^2 + u^2"), math.tanh(1)),
    "regulator for ever": (
        small({"x": State(1, "v"), "v": State(0, "u")}, FREE, math.inf, minimize="x^2 + u^2"),
        2**0.5,
    ),
    "unstable for long": (small({"x": State(2, "x + u")}, FREE, 60, minimize="x^2 + u^2"), 4 * (1 + 2**0.5)),
    "nothing to do": (small({"x": State(0, "u")}, UNIT, 1, minimize="x^2 + u^2"), 0),
    "least energy": (small({"x": State(0, "v", final=1), "v": State(0, "u", final=0)}, FREE, 1, minimize="u^2"), 12),
    "least time": (
        small({"x": State(1, "v", final=0), "v": State(0, "u", final=0)}, UNIT, FreeHorizon(0.1, 9), minimize=1),
        2,
    ),
    "speed limit": (
        small({"x": State(0, "v", final=3), "v": State(0, "u", final=0, max=1)}, UNIT, FreeHorizon(1, 9), minimize=1),
        4,
    ),
    "singular to the end": (small({"x": State(1, "u")}, UNIT, 2, minimize="x^2"), 1 / 3),
    "invest, then consume": (small({"x": State(1, "u*x")}, {"u": Control(0, 1)}, 3, maximize="(1 - u)*x"), math.e**2),
    "cake": (
        small({"x": State(100, "-u", min=0)}, {"u": Control(0)}, 10, maximize="sqrt(u)", discount=0.1),
        (500 * (1 - math.exp(-2))) ** 0.5,
    ),
    "brachistochrone": (
        small(
            {"x": State(0, "v*sin(u)", final="pi"), "y": State(0, "v*cos(u)", final=2), "v": State(0, "cos(u)")},
            {"u": Control(-0.1, 3.3)},
            FreeHorizon(0.5, 10),
            minimize=1,
        ),
        math.pi,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    problem, exact = CLOSED_FORMS[name]
    result = verified(problem)
    assert [result.direct.objective, result.indirect.objective] == pytest.approx([exact] * 2, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("solve", [solve_direct, solve_indirect])
def test_paths_and_the_sign_of_a_minimiser_s_costate(solve):
    path = solve(CLOSED_FORMS["regulator"][0])
    assert path.t[0] == 0 and (np.diff(path.t) > 0).all()
    assert path.states["x"] == pytest.approx(np.cosh(1 - path.t) / np.cosh(1), abs=1e-6)
    assert path.controls["u"] == pytest.approx(-np.sinh(1 - path.t) / np.cosh(1), abs=1e-5)
    assert path.costates["x"] == pytest.approx(2 * np.sinh(1 - path.t) / np.cosh(1), abs=1e-6)
    assert list(path.to_frame()) == ["t", "x", "u", "costate_x"]


def test_hotelling_s_rule_runs_the_stock_out():
    """The bound and the stock's floor bind together, and the rent λ rises at the rate of interest until they do."""
    problem = small({"x": State(100, "-u", min=0)}, {"u": Control(0)}, 60, maximize="10*u - u^2/2", discount=0.1)
    result = verified(problem)
    end = result.arcs["u"][0].end
    assert kinds(result, "u") == ["interior", "min"]
    assert 10 * end - 100 * (1 - math.exp(-0.1 * end)) == pytest.approx(100, rel=1e-6)
    assert result.direct.costates["x"][0] == pytest.approx(10 * math.exp(-0.1 * end), rel=1e-6)


def test_gompertz_with_log_utility_fishes_at_a_constant_rate_for_ever():
    stock = State(200, "0.5*x*log(1000/x) - u*x")
    result = verified(small({"x": stock}, {"u": Control(0)}, math.inf, maximize="log(u*x)", discount=0.1))
    assert result.direct.controls["u"] == pytest.approx(0.6, rel=1e-4)
    assert result.direct.steady_state["x"] == pytest.approx(1000 * math.exp(-1.2), rel=1e-9)
    assert (result.direct.horizon, result.arcs["u"][-1].end) == (math.inf, math.inf)
