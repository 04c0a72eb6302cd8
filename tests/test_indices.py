"""Indices, lists, sums and conditions, against the same problems written out member by member."""

import csv
import pickle
import random
import runpy
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fishopt.data import load_problem, problem_text
from fishopt.models import Control, InputError, Objective, Problem, State
from fishopt.models.formulas.expressions import FLOATS, parse
from fishopt.models.formulas.indexed import text_of
from fishopt.models.problem.numeric import Numeric
from fishopt.reports.solution.panels import plan_panels
from fishopt.solve import cross_check
from fishopt.solve.checks.typed import TypedProblem
from hypothesis import given
from hypothesis import strategies as st

AGES = """harvest = "h"

[indices]
a = "1..n"

[parameters]
n = 3
w = [0.1, 0.5, 1.2]
"loss[a]" = "if(a < n, 0.7, 0.2)"

[definitions]
h = "F*sum(a, w[a]*x[a])"

[states."x[a]"]
initial = "100*0.8^(a - 1)"
rate = "if(a == 1, 100, 0.5*x[a-1]) - (loss[a] + F)*x[a]"

[controls.F]
min = 0

[constraints]
"most[a]" = "F*x[a] <= if(a >= 2, 500, 1000)"

[objective]
maximize = "h - 200*F^2"
discount = 0.05
horizon = 4

[scenarios.heavy]
w = [0.2, 1, 2]

[scenarios.four]
n = 4
w = [0.1, 0.5, 1.2, 2]
"""


@pytest.fixture
def load(tmp_path):
    def load(*edits):
        text = AGES
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "ages.toml").write_text(text, encoding="utf-8")
        return load_problem(tmp_path / "ages.toml")

    return load


def random_pair(seed):
    """Patches with movement, a closed stretch and a cap on each catch: with indices, and with none."""
    draw = random.Random(seed)
    first, count = draw.choice([0, 1, 3]), draw.randint(2, 4)
    patches = range(first, first + count)
    sizes = [draw.uniform(50, 150) for _ in patches]
    moves = [[draw.uniform(0, 0.1) for _ in patches] for _ in patches]
    closed, lag, cap = draw.choice(patches), draw.randint(1, 2), draw.uniform(8, 30)
    indexed = Problem(
        indices={"i": "first..last", "j": f"{first}..first + {count - 1}"},
        parameters={"first": first, "last": patches[-1], "K[i]": sizes, "m": np.array(moves), "c[j]": "100 + 10*j"},
        definitions={
            "in[i]": "sum(j, if(j != i, m[i - first + 1, j - first + 1]*(x[j] - x[i]), 0))",
            "drift[i]": f"if(first <= i - {lag} <= last, x[i-{lag}]/K[i-{lag}], 0)",
        },
        states={"x[i]": State("K[i]/2", "x[i]*(1 - x[i]/K[i]) - E[i]*x[i] + in[i] - drift[i]")},
        controls={"E[i]": Control(0, f"if(i == {closed}, 0.01, inf)")},
        constraints={"cap[i]": f"E[i]*x[i] <= if(K[i] >= 100, 2, 1)*{cap}"},
        objective=Objective(3, maximize="sum(i, E[i]*x[i] - c[i]*E[i]^2)", terminal="sum(j, x[j])/2", discount=0.05),
    )
    states, controls, constraints = {}, {}, {}
    for row, i in enumerate(patches):
        rate = f"x{i}*(1 - x{i}/{sizes[row]}) - E{i}*x{i}"
        rate += "".join(f" + {moves[row][column]}*(x{j} - x{i})" for column, j in enumerate(patches))
        rate += f" - x{i - lag}/{sizes[row - lag]}" if row >= lag else ""
        states[f"x{i}"] = State(sizes[row] / 2, rate)
        controls[f"E{i}"] = Control(0, 0.01 if i == closed else None)
        constraints[f"cap{i}"] = f"E{i}*x{i} <= {2 * cap if sizes[row] >= 100 else cap}"
    payoff = " + ".join(f"E{i}*x{i} - {100 + 10 * i}*E{i}^2" for i in patches)
    objective = Objective(3, maximize=payoff, terminal=" + ".join(f"x{i}/2" for i in patches), discount=0.05)
    return indexed, Problem(states=states, controls=controls, constraints=constraints, objective=objective)


@pytest.mark.parametrize("seed", range(25))
def test_an_expansion_has_the_functions_of_the_problem_written_out(seed, tmp_path):
    indexed, written = random_pair(seed)
    expected = Numeric(written)
    x, u = np.random.default_rng(seed).uniform(1, 50, (2, expected.n, 5))
    for reading in (Numeric(indexed), TypedProblem(indexed)):
        assert np.vstack(reading.running(0.0, x, u)) == pytest.approx(np.vstack(expected.running(0.0, x, u)))
        assert reading.initial == pytest.approx(expected.initial) and reading.upper == pytest.approx(expected.upper)
    assert Numeric(indexed).terminal(3.0, x) == pytest.approx(expected.terminal(3.0, x))
    for copy in (indexed, replace(indexed)):
        (tmp_path / "copy.toml").write_text(problem_text(copy))
        assert load_problem(tmp_path / "copy.toml") == indexed


@pytest.mark.parametrize("seed", range(2))
def test_both_have_the_same_optimum(seed):
    indexed, written = (cross_check(problem, search=False) for problem in random_pair(seed))
    assert indexed.status == written.status == "verified"
    assert indexed.objective == pytest.approx(written.objective, rel=1e-7)
    prices = [[costate[0] for costate in result.solution.costates.values()] for result in (indexed, written)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-4)
    stocks, efforts = plan_panels(indexed)
    assert len(stocks.lines) == len(efforts.lines) == 2 * len(indexed.problem.states)


def combined(parts):
    forms = ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "({})*({})", "({})/({})", "{}-({})", "-({})^2-{}", "2^-tanh({})*{}"]
    return st.builds(str.format, st.sampled_from([*forms, "{}*-{}", "(({})^2)^0.5+{}"]), parts, parts)


@given(st.recursive(st.sampled_from(["x[1]", "m[2,10]", "0.1", "3", "1e-7", "pi"]), combined, max_leaves=10))
def test_a_tree_written_as_text_keeps_its_value_to_the_last_digit(text):
    def value(formula):
        try:
            return parse(formula).evaluate({"x[1]": 1.7, "m[2,10]": -0.3}, FLOATS)
        except ZeroDivisionError:
            return None

    assert value(text_of(parse(text).root)) == value(text)


def test_one_member_may_have_a_key_of_its_own(load):
    problem = load("[controls.F]", '[states."x[n]"]\ninitial = 5\nrate = "x[n-1]"\n[controls.F]')
    assert list(problem.states) == ["x[1]", "x[2]", "x[3]"] and problem.states["x[3]"] == State(5, "x[2]")


def test_keys_and_lists_as_people_type_them(load):
    typed = load('"loss[a]"', "loss[ a ]", '"x[a]"]', "x[a]]", "[0.1, 0.5, 1.2]", "[\n .1, # young\n 0.5, 1.2,\n]")
    assert typed.values == load().values and typed.states == load().states


def test_older_names_keep_their_meaning():
    problem = Problem(
        parameters={"sum": 2, "if": 3},
        states={"x": State("sum*(if)", "u")},
        controls={"u": Control()},
        constraints={"cap [t]": "u <= if", "floor[x]": "u >= -sum"},
        objective=Objective(1, maximize="u"),
    )
    assert problem.typed is None and problem.number(problem.states["x"].initial) == 6
    assert list(replace(problem, indices={"i": "1..2"}).constraints) == ["cap [t]", "floor[x]"]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"w[2]": 7}, {"w[1]": 0.1, "w[2]": 7}),
        ({"w[2]": "2*w[2]"}, {"w[2]": 1}),
        ({"w[a]": "2*w[a]"}, {"w[1]": 0.2, "w[3]": 2.4}),
        ({"w": "[3, 2, 1]"}, {"w[1]": 3}),
        ({"loss[a]": "a/10"}, {"loss[3]": 0.3}),
        ({"loss[a]": "loss[a] + a"}, {"loss[1]": 1.7, "loss[3]": 3.2}),
        ({"loss[n]": "sum(a, w[a])"}, {"loss[2]": 0.7, "loss[3]": 1.8}),
        ({"loss[4]": 9, "n": 4, "w": (1, 2, 3, 4)}, {"loss[3]": 0.7, "loss[4]": 9}),
    ],
)
def test_setting_members_lists_and_families(load, overrides, expected):
    changed = pickle.loads(pickle.dumps(load())).with_parameters(overrides)
    assert {name: changed.values[name] for name in expected} == pytest.approx(expected)
    assert changed.typed.states == load().typed.states


def test_a_whole_family_replaces_a_member_that_was_set_before(load):
    changed = load().with_parameters({"w[1]": 9, "loss[1]": 9}).with_parameters({"w": [1, 2, 3], "loss[a]": 1})
    assert changed.values["w[1]"] == changed.values["loss[1]"] == 1


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("w[4]", 1, "out of range"), ("loss", 1, "'loss[a]'"), ("w", "2*w", "subscript"), ("n", 2.5, "whole number")],
)
def test_a_bad_setting_is_refused(load, name, value, cause):
    with pytest.raises(InputError, match="ages.toml") as raised:
        load().with_parameters({name: value})
    assert cause in str(raised.value)


FAULTS = [
    ("if(a == 1, 100, 0.5*x[a-1])", "x[a-1]", "states.x[a].rate (a = 1): x[0] is out of range"),
    ("0.5, 1.2]", "0.5]", "definitions.h: w[3] is out of range; parameters.w runs from w[1] to w[2]"),
    ("0.5, 1.2]", "0.5, 1,2]", "parameters.w: the list has 4 values"),
    ('"if(a < n, 0.7, 0.2)"', "[1, 2]", "parameters.loss[a]: the list has 2 values, and the key stands for 3"),
    ("[0.1, 0.5, 1.2]", "[[1, 2], [3]]", "parameters.w: the rows"),
    ("[0.1, 0.5, 1.2]", "[]", "parameters.w: the list is empty"),
    ("0.5, 1.2]", "true, 1.2]", "parameters.w[2]: must be a number"),
    ('"100*0.8^(a - 1)"', "[1, 2, 3]", "states.x[a].initial (a = 1): must be a number"),
    ("a == 1", "x[a] > 1", "both branches of the 'if' count, since its condition uses 'x[1]'"),
    ("a == 1", "t < 1", "states.x[a].rate (a = 1): x[0] is out of range"),
    ("a >= 2", "x[a] < 1", "constraints.most[a] (right side) (a = 1): the condition of an 'if' may use only t,"),
    ("x[a-1]", "x[h]", "a subscript may use only indices and parameters, and 'h' varies"),
    ("a == 1", "a = 1", "states.x[a].rate (a = 1): a condition compares with"),
    ("a == 1, 100,", "a == 1,", "',' is missing"),
    ("x[a-1]", "x[a/2]", "states.x[a].rate (a = 3): a subscript needs a whole number"),
    ("x[a-1]", "x[a][1]", "one pair of brackets"),
    ("x[a-1]", "x[a,1]", "needs 1 subscript"),
    ("x[a-1]", "F[a]", "'F' takes no subscript"),
    ("x[a-1]", "y[a]", "states.x[a].rate (a = 2): unknown name 'y'"),
    ("x[a-1]", "y", "states.x[a].rate (a = 2): unknown name 'y'"),
    ("100*0.8^(a - 1)", "1/(a - 2)", "states.x[a].initial (a = 2): divides by zero"),
    ("F*x[a] <=", "w[a] <=", "constraints.most[a] (a = 1): uses no state or control"),
    ("sum(a, w[a]*x[a])", "x[a]", "definitions.h: the index 'a' has no value here"),
    ("sum(a,", "sum(b,", "definitions.h: 'b' is not in [indices]"),
    ("sum(a, w[a]*x[a])", "sum(w[a])", "type sum(index, formula)"),
    ('"1..n"', '"1:n"', 'indices.a: must read "first..last"'),
    ('"1..n"', "[1, 2, 3]", "indices.a: must be a range in quotes"),
    ('"1..n"', '"n..1"', "indices.a: runs from 3 to 1"),
    ('"1..n"', '"1..loss[1]"', "circular definition"),
    ('a = "1..n"', 't = "1..n"', "indices.t: cannot be the name"),
    ("n = 3", "n = 3\na = 1", "parameters.a: the name is already used in [indices]"),
    ("n = 3", 'n = 3\n"w[a]" = 1', "gives w[1]"),
    ("n = 3", "n = 3\nloss = 1", "same number of subscripts"),
    ("n = 3", "n = 1001", "states.x[a]: stands for 1,001 states; the limit is 1000"),
    ("n = 3", "n = 1e9", "parameters.loss[a]: the problem is too large once expanded"),
    ("sum(a, w[a]*x[a])", "sum(a, " * 30 + "1" + ")" * 30, "definitions.h: the problem is too large once expanded"),
]


@pytest.mark.parametrize(("old", "new", "message"), FAULTS, ids=[fault[1][:30] for fault in FAULTS])
def test_a_fault_is_named_by_the_key_as_typed(load, old, new, message):
    with pytest.raises(InputError, match="ages.toml: ") as raised:
        load(old, new)
    assert message in str(raised.value)


def test_a_run_keeps_the_problem_as_typed(fishopt, load, capfd):
    load()
    solved = fishopt("solve", "ages.toml", "--no-search", "--json", "--out", "run").json
    assert solved["status"] == "verified" and solved["problem"] == tomllib.loads(AGES)
    assert "∑" in Path("run/report.html").read_text(encoding="utf-8")
    assert fishopt("new", "copy.toml", "--from", "run/result.json").code == 0
    assert tomllib.loads(Path("copy.toml").read_text(encoding="utf-8")) == tomllib.loads(AGES)

    swept = fishopt("sweep", "run/result.json", "--vary", "w[3]=1.19,1.21", "--jobs", 1, "--json").json
    low, high = (case["objective"] for case in swept["cases"])
    assert solved["sensitivities"]["w[3]"] == pytest.approx((high - low) / 0.02, rel=1e-4)

    assert fishopt("export", "ages.toml", "--out", "ages.py").code == 0
    runpy.run_path("ages.py", run_name="__main__")
    assert float(capfd.readouterr().out.split()[-1]) == pytest.approx(solved["objective"], rel=1e-6)


def test_a_table_of_cases_sets_members_and_lists(fishopt, load):
    heavy = cross_check(load().with_scenario("heavy"), method="direct", search=False).objective
    Path("cases.csv").write_text("scenario,w[1] (kg),w[2],w[3]\nheavy,,,\n,0.2,1,2\n")
    swept = fishopt("sweep", "ages.toml", "--cases", "cases.csv", "--method", "direct", "--jobs", 1, "--json").json
    assert [case["objective"] for case in swept["cases"]] == pytest.approx([heavy, heavy])
    Path("cases.csv").write_text("scenario\nfour\n")
    assert "adds members" in fishopt("sweep", "ages.toml", "--cases", "cases.csv").stderr


def test_a_sweep_may_change_a_range_or_a_condition(fishopt):
    grid = ("--vary", "n=1,2", "--vary", "closed=0,1", "--method", "direct", "--no-search", "--jobs", 1)
    cases = fishopt("sweep", "marine-reserve", *grid, "--json", "--out", "out").json["cases"]
    for case, (n, closed) in zip(cases, [(1, 0), (1, 1), (2, 0), (2, 1)], strict=True):
        alone = load_problem("marine-reserve", overrides={"n": n, "closed": closed})
        assert case["objective"] == pytest.approx(cross_check(alone, method="direct", search=False).objective)
    assert len({round(case["objective"]) for case in cases}) == 4


def test_explain_states_the_problem_as_typed_and_derives_each_member(fishopt, load):
    load()
    text = fishopt("explain", "ages.toml", "--out", "out").stdout
    assert "dx[a]/dt = (100 if a = 1, else 0.5*x[a-1])" in text and "dλ_x[3]/dt" in text
    assert r"\sum_{a}" in Path("out/explanation.tex").read_text(encoding="utf-8")


def test_equilibria_of_an_age_structure(fishopt, load):
    load()
    assert fishopt("equilibria", "ages.toml", "--at", "F=0.3", "--out", "out").code == 0
    with next(Path("out").glob("*.csv")).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        effort = float(row["F"])
        assert float(row["x[3]"]) == pytest.approx(25 / (0.7 + effort) ** 2 / (0.2 + effort), rel=1e-6)
    assert len(rows) > 10
