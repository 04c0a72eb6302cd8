"""Decisions, tables, piecewise functions, discrete time and randomness, as a problem states them."""

import json
import math
import tomllib
from copy import deepcopy

import numpy as np
import pytest
import sympy
from fishopt.data import load_problem, problem_text, read_table
from fishopt.models import Decision, InputError, Objective, Problem, Shock, State, Table
from fishopt.models.formulas.expressions import FLOATS, arithmetic_of, parse
from fishopt.models.formulas.indexed import text_of
from fishopt.models.problem.tables import from_tables, to_tables
from scipy.interpolate import CubicSpline

FISHERY = tomllib.loads("""
parameters = { r = 0.5, p = 2 }
definitions = { h = "E*x" }
tables.price = { at = [0, 2, 5], values = [1, 3, 2] }
decisions.k = { min = 0, max = 3 }
states.x = { initial = 0.5, rate = "r*x*(1 - x) - h" }
controls.E = { min = 0, max = "k" }
objective = { maximize = "price(t)*h - E^2", upfront = "-0.1*k", discount = 0.05, horizon = 5 }
""")
YEARLY = {"states.x.rate": None, "states.x.next": "x + r*x*(1 - x) - h"}
RANDOM = YEARLY | {"states.x.next": "e*x*(1.5 - E)", "shocks.e": {"distribution": "lognormal", "cv": 0.2}}
FOR_EVER = {"objective.horizon": "inf", "objective.period": 1, "objective.maximize": "h"}


def fishery(changes=None):
    """The fishery with other values under some dotted keys. None takes a key out."""
    tables = deepcopy(FISHERY)
    for key, value in (changes or {}).items():
        *path, last = key.split(".")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
        table[last] = deepcopy(value)
        if value is None:
            del table[last]
    return from_tables(tables)


def looked_up(table, x):
    return fishery({"tables.f": table}).evaluate("f(x)", {"x": x})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("abs(t - 1) + max(t, 0.5, -t) - min(2, t)", lambda t: abs(t - 1) + max(t, 0.5, -t) - min(2, t)),
        ("mod(t, 0.75) + floor(2*t)", lambda t: t % 0.75 + math.floor(2 * t)),
        ("if(0.5 <= mod(t, 1) < 0.75, 0, if(t != 2, t, 7))", lambda t: 0 if 0.5 <= t % 1 < 0.75 else t + 5 * (t == 2)),
        ("if(t > 0, log(t), -1)^2", lambda t: math.log(t) ** 2 if t > 0 else 1),
    ],
)
def test_piecewise_functions_mean_the_same_in_every_arithmetic(text, expected):
    times, symbol = np.arange(-2, 3, 0.25), sympy.Symbol("t", real=True)
    wanted = pytest.approx([expected(t) for t in times])
    assert [parse(text).evaluate({"t": float(t)}, FLOATS) for t in times] == wanted
    assert fishery().evaluate(text_of(parse(text).root), {"t": times}) == wanted
    symbolic = parse(text).evaluate({"t": symbol}, arithmetic_of(sympy, number=sympy.Rational))
    assert [float(symbolic.subs(symbol, sympy.Rational(t))) for t in times] == wanted


def test_a_complex_step_differentiates_the_side_that_it_is_on():
    x, scope = np.array([0.5, 1.5, 3.0]) + 1e-20j, fishery().constants
    value = parse("abs(1 - x) + 10*max(x, 2) + 100*price(x)").evaluate(scope | {"x": x}, arithmetic_of(np))
    assert value.imag / 1e-20 == pytest.approx([-1 + 100, 1 + 100, 1 + 10 - 100 / 3])


def test_tables_between_their_points():
    at, values, x = [0, 1, 2.5, 3, 5], [1, 4, 2, 2.5, 0], np.linspace(0, 5, 41)
    table = {"at": at, "values": values}
    assert looked_up(table, x) == pytest.approx(np.interp(x, at, values))
    assert looked_up(table | {"between": "spline"}, x) == pytest.approx(CubicSpline(at, values)(x))
    assert looked_up(table | {"between": "step"}, [0, 0.99, 1, 2.7, 4.99, 5]).tolist() == [1, 1, 4, 2, 2.5, 0]
    assert np.isnan(looked_up(table, [-0.01, 5.01])).all()
    pieces = Table(values, at).pieces
    assert [pieces(float(point)) for point in x] == pytest.approx(np.interp(x, at, values))
    assert (pieces.extended(6), pieces.derivative()(0.5)) == pytest.approx((-1.25, 3))


def test_tables_that_repeat():
    months = {"values": list(range(12)), "repeat": 1, "between": "step"}
    assert looked_up(months, np.arange(-12, 120) / 12).tolist() == list(range(12)) * 11
    x = np.linspace(-3, 9, 97)
    shifted = {"at": [0.5, 1, 2], "values": [1, 4, 2], "repeat": 3}
    assert looked_up(shifted, x) == pytest.approx(np.interp(x, [0.5, 1, 2], [1, 4, 2], period=3))
    closed = {"at": [0.5, 1, 2, 3.5], "values": [1, 4, 2, 1], "repeat": 3}
    assert looked_up(closed, x) == pytest.approx(looked_up(shifted, x))
    wave = {"values": np.sin(np.arange(24) * np.pi / 12), "repeat": "2*pi", "between": "spline"}
    assert looked_up(wave, x) == pytest.approx(np.sin(x), abs=2e-5)


def test_a_table_keeps_the_parameters_and_decisions_among_its_values():
    problem = fishery({"tables.price.values": ["1/2", "2*p", "k"], "tables.price.at": [0, "p", 5]})
    t, values = np.linspace(0, 5, 11), {"x": 1, "E": 1, "k": 3}
    assert problem.evaluate(problem.objective.payoff, values | {"t": t}) + 1 == pytest.approx(
        np.interp(t, [0, 2, 5], [0.5, 4, 3])
    )
    moved = problem.with_parameters({"p": 1})
    assert moved.evaluate(moved.objective.payoff, values | {"t": 1}) + 1 == pytest.approx(2)
    assert problem.typed.knot_parameters == {"p"}


def test_a_table_may_run_out_where_its_branch_is_not_taken():
    longer = {"objective.horizon": 8, "definitions.now": "price(t)", "objective.maximize": "if(t < 5, now, 2)*h"}
    assert fishery(longer).horizon_range == (8, 8)
    assert fishery(YEARLY | {"objective.horizon": 6}).discrete


def test_what_kind_of_problem_it_is():
    assert not any(getattr(fishery(), kind) for kind in ("discrete", "random", "kinked", "autonomous"))
    assert fishery(RANDOM).discrete and fishery(RANDOM).random and fishery({"states.x.noise": "0.1*x"}).random
    assert not fishery({"definitions.unused": "abs(x)", "states.x.min": "max(0, 0.1*t - r)"}).kinked
    for key in ("definitions.h", "objective.terminal", "objective.upfront", "states.x.initial"):
        assert fishery({key: "price(k)"}).kinked and fishery({key: "min(k, 1)"}).kinked
    tally = {"states.C": {"initial": 0, "next": "C + h"}, "states.D": {"initial": 0, "next": "D/2 + h"}}
    assert fishery(YEARLY | tally).accumulators == ("C",)


def test_bounds_that_vary_are_the_last_path_conditions():
    problem = fishery({"states.x.min": "0.01*t", "constraints.spend": "h == if(t <= 1, 0.1, 0.2)"})
    conditions = [(condition.name, condition.relation) for condition in problem.path_conditions]
    assert conditions == [("states.x.min", ">="), ("constraints.spend", "=="), ("controls.E.max", "<=")]
    assert [problem.bounds(name) for name in "xEk"] == [(-math.inf, math.inf), (0, math.inf), (0, 3)]


def test_a_bound_that_is_sometimes_absent_may_have_a_name():
    named = {"parameters.none": math.inf, "definitions.cap": "if(t < 2, k, none)", "controls.E.max": "cap"}
    problem = fishery(named)
    assert problem.evaluate(problem.controls["E"].max, {"t": [1, 3], "k": 2}).tolist() == [2, math.inf]
    with pytest.raises(InputError, match="definitions.cap: uses 'none', which is infinite"):
        fishery(named | {"objective.terminal": "cap*x"})


def test_decisions_stand_where_parameters_do():
    changes = {"parameters.r": "k/p", "decisions.j": {"min": "k", "guess": "k"}, "constraints.budget": "j + k <= 4"}
    problem = fishery(changes | {"scenarios.slow": {"r": 0.1}, "scenarios.small": {"k": 1}})
    assert problem.values == {"p": 2} and problem.evaluate("r", {"k": 3}) == 1.5
    assert problem.constraints == {"budget": "j + k <= 4", "j.min": "j >= k"} and problem.decisions["j"] == Decision()
    fixed = problem.with_decisions({"k": 1, "j": 2})
    assert (fixed.number("r"), fixed.bounds("E"), fixed.path_conditions) == (0.5, (0, 1), ())
    assert problem.with_scenario("slow").values["r"] == 0.1
    assert list(problem.with_scenario("small").decisions) == ["j"]
    for held, cause in [({"k": 4}, "runs from 0 to 3"), ({"k": 2, "j": 3}, "breaks constraints.budget")]:
        with pytest.raises(InputError, match=cause):
            problem.with_parameters(held)


def test_indices_run_over_decisions_and_shocks():
    problem = Problem(
        indices={"i": "1..2"},
        decisions={"f[i]": Decision(0, "i/4")},
        shocks={"e[i]": Shock("discrete", values=["-i", "i"])},
        states={"x[i]": State(1, next="(1 - f[i])*x[i] + e[i]")},
        objective=Objective(3, maximize="sum(i, f[i]*x[i])"),
    )
    assert problem.bounds("f[2]") == (0, 0.5)
    shock = problem.shocks["e[2]"]
    assert [problem.number(entry) for entry in (*shock.values, *shock.probabilities)] == [-2, 2, 0.5, 0.5]


def test_the_names_of_the_new_functions_are_still_free():
    names = dict.fromkeys(("max", "min", "abs", "mod", "floor", "if", "sum", "tan"), 2)
    problem = fishery({"parameters": names | {"r": "max(max, min*abs) + mod*floor + if + sum + tan"}})
    assert problem.values["r"] == 14


@pytest.mark.parametrize(
    "changes",
    [
        {"tables.price.values": [1, "p", 2], "controls.E.max": "if(mod(t, 1) < 0.5, k, inf)", "parameters.r": "k/2"},
        RANDOM | {"shocks.w": {"distribution": "discrete", "values": [1, "p"], "probabilities": ["1/3", "2/3"]}},
        FOR_EVER | {"states.x.noise": "0.1*x*cos(2*pi*t)", "controls": None, "definitions.E": "k"},
    ],
)
def test_a_problem_survives_json_and_writing(changes, tmp_path):
    problem = fishery(changes)
    saved = json.loads(json.dumps(to_tables(problem), allow_nan=False))
    (tmp_path / "copy.toml").write_text(problem_text(problem), encoding="utf-8")
    assert from_tables(saved) == problem == load_problem(tmp_path / "copy.toml")


def coin(*chances):
    return RANDOM | {"shocks.e": {"distribution": "discrete", "values": [0.5, 1.5], "probabilities": list(chances)}}


FAULTS = [
    ({"objective.horizon": "k"}, "objective.horizon", "horizon = { min"),
    ({"parameters.d": "k/10", "objective.discount": "d"}, "objective.discount", "decision 'k'"),
    ({"controls.E.step": "k"}, "controls.E.step", "sweep"),
    ({"indices.i": "1..k"}, "indices.i", "chosen by the optimiser"),
    ({"definitions.h": "if(t < k, 0, E*x)"}, "definitions.h", "decision 'k'"),
    ({"definitions.h": "if(x < 0.2, 0, E*x)"}, "definitions.h", "state 'x'; for a corner use min, max or abs"),
    ({"objective.maximize": "floor(h)"}, "objective.maximize", "control 'E'"),
    ({"objective.upfront": "x"}, "objective.upfront", "state 'x'"),
    ({"states.x.min": "E"}, "states.x.min", "[constraints]"),
    ({"decisions.k.max": -1}, "decisions.k", "crossed"),
    ({"controls.E.max": "2 - t"}, "controls.E", "crossed bounds at t = 2"),
    ({"controls.E.max": "if(t < 1, 1, -inf)"}, "controls.E.max", "cannot be -inf"),
    ({"definitions.h": "if(t < 1, log(-p), E*x)"}, "definitions.h", "no real value"),
    ({"constraints.same": "h = 0.1"}, "constraints.same", "lhs == rhs"),
    ({"tables.price.at": [0, 5, 2]}, "tables.price.at", "2 follows 5"),
    ({"tables.price.at": [0, "p", 2]}, "tables.price.at", "2 follows 2"),
    ({"tables.price.at": [0, 5]}, "tables.price.at", "has 2 points"),
    ({"tables.price.at": None}, "tables.price.at", "missing"),
    ({"tables.price.values": [1, math.nan, 2]}, "tables.price.values (entry 2)", "finite"),
    ({"tables.price.values": [1, "x", 2]}, "tables.price.values", "'x' varies"),
    ({"tables.price.between": "cubic"}, "tables.price.between", "spline"),
    ({"tables.price.repeat": 4}, "tables.price.repeat", "span 5"),
    ({"tables.price.repeat": 5}, "tables.price.at", "its value differs"),
    ({"tables.max": {"values": [1], "repeat": 1}}, "tables.max", "fixed meaning"),
    ({"objective.horizon": 6}, "objective.maximize", "price(6) is outside tables.price, which runs from 0 to 5"),
    ({"objective.horizon": 6, "tables.price.values": [1, "p", 2]}, "objective.maximize", "outside tables.price,"),
    ({"parameters.p": "price(7)"}, "parameters.p", "outside tables.price"),
    ({"definitions.h": "E*price(x - 1)"}, "definitions.h", "price(-0.5) is outside"),
    (YEARLY | {"objective.horizon": 6, "objective.terminal": "price(t)*x"}, "objective.terminal", "price(6)"),
    ({"tables.price.between": "step", "definitions.h": "E*price(x)"}, "definitions.h", "step table"),
    ({"definitions.h": "price*E"}, "definitions.h", "price(t)"),
    ({"definitions.h": "prices(t)*E"}, "definitions.h", "did you mean 'price'"),
    ({"objective.period": 1}, "objective.period", "horizon = inf"),
    ({"objective.horizon": "inf"}, "objective.horizon", "give objective.period"),
    (FOR_EVER | {"definitions.h": "E*x*(2 + sin(t))"}, "objective.period", "definitions.h does not repeat"),
    (FOR_EVER | {"controls.E.max": "if(t < 300, 1, 2)"}, "objective.period", "controls.E.max does not repeat"),
    ({"states.x.next": "x"}, "states.x.next", "not both"),
    ({"states.x.rate": None}, "states.x.rate", "missing"),
    ({"states.y": {"initial": 1, "next": "y"}}, "states.y.next", "mixed with states.x.rate"),
    (YEARLY | {"objective.horizon": 2.5}, "objective.horizon", "whole number"),
    (YEARLY | {"states.x.noise": 0.1}, "states.x.noise", "[shocks.NAME]"),
    ({"shocks.e": {"distribution": "normal", "sd": 1}}, "shocks.e", "'noise'"),
    (RANDOM | {"shocks.e.cv": -0.2}, "shocks.e.cv", "negative"),
    (RANDOM | {"shocks.e.cv": "k"}, "shocks.e.cv", "scale or shift"),
    (RANDOM | {"shocks.e.sd": 0.2}, "shocks.e.sd", "takes 'mean' and 'cv'"),
    (RANDOM | {"shocks.e.variance": -1}, "shocks.e.variance", "'sd'"),
    (RANDOM | {"shocks.e.distribution": "log-normal"}, "shocks.e.distribution", "did you mean 'lognormal'"),
    (coin(0.5, 0.4), "shocks.e.probabilities", "add to 0.9"),
    (coin(1.5, -0.5), "shocks.e.probabilities", "negative"),
    (coin(1), "shocks.e.probabilities", "'values' has 2"),
    (RANDOM | {"controls.E.max": "e"}, "controls.E.max", "drawn after the controls"),
    (RANDOM | {"states.x.final_min": 0.2}, "states.x.final_min", "objective.terminal"),
    (RANDOM | {f"states.{name}": {"initial": 1, "next": "x"} for name in "yz"}, "states.z", "[decisions]"),
]


@pytest.mark.parametrize(("changes", "key", "cause"), FAULTS, ids=[fault[1] for fault in FAULTS])
def test_a_fault_is_named_by_its_key(changes, key, cause):
    with pytest.raises(InputError) as raised:
        fishery(changes)
    assert str(raised.value).startswith(f"{key}: ") and cause in str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\n2,3.25\n5,2000\n",
        "Prices at the quay\n\nyear;price\n0;1,5\n2;3,25\n5;2.000\nTotal;2.004,75\nSource: the co-op\n",
        ",year,note,2024\n0,0,low,1.5\n1,2,,3.25\n2,5,odd,2e3\n",
        "# t price\n0 1.5\n2 3.25\n5 2000\n",
    ],
)
def test_a_table_file_as_people_save_it(tmp_path, text):
    (tmp_path / "prices.csv").write_text(text, encoding="utf-16")
    assert read_table(tmp_path / "prices.csv") == Table([1.5, 3.25, 2000], [0, 2, 5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no such file"),
        ("t,price\n", "no row with two numbers"),
        ("t,price\n0,1x\n2,3\n5,2\n", "row 2: column 2 reads '1x'"),
        ("t,price\nO,1\n2,3\n5,2\n", "row 2: column 1 reads 'O'"),
        ("t,price\n0,1\n5,3\n6,\n", "row 4: column 2 is empty"),
        ("t,price\n0,1\n5,3\n#REF!,#REF!\n", "row 4: a cell holds the spreadsheet error"),
        ("0,1,4\n5,2,4\n", "3 columns"),
        ("0;1,500\n5;2,250\n", "could be 1500 or 1.5"),
        ("0,1\n5,2\n3,2\n", "3 follows 5"),
    ],
)
def test_a_faulty_table_file(fishopt, tmp_path, text, cause):
    written = problem_text(fishery()).replace("values = [1, 3, 2]\nat = [0, 2, 5]", 'file = "prices.csv"')
    (tmp_path / "mine.toml").write_text(written, encoding="utf-8")
    if text:
        (tmp_path / "prices.csv").write_text(text, encoding="utf-8")
    run = fishopt("solve", "mine.toml")
    assert run.code == 2 and "tables.price.file" in run.stderr and cause in run.stderr


def test_a_table_file_is_found_beside_the_problem_and_its_values_are_kept(tmp_path):
    written = problem_text(fishery()).replace("values = [1, 3, 2]\nat = [0, 2, 5]", 'file = "prices.csv"')
    (tmp_path / "mine.toml").write_text(written, encoding="utf-8")
    (tmp_path / "prices.csv").write_text("t,price\n0,1\n2,3\n5,2\n", encoding="utf-8")
    problem = load_problem(tmp_path / "mine.toml")
    assert problem == fishery() and "prices.csv" not in problem_text(problem)
    assert to_tables(problem)["tables"]["price"] == {"values": [1, 3, 2], "at": [0, 2, 5], "file": "prices.csv"}
