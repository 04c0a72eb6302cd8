"""Exported scripts run, and find the objective that fishopt finds."""

import ast
import builtins
import keyword
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from fishopt.data import bundled_names, load_problem
from fishopt.models import Control, Objective, Problem, State
from fishopt.models.formulas.expressions import RESERVED, is_name
from fishopt.reports.script import script
from fishopt.solve import solve_direct

AWKWARD = Path(__file__).parent / "fixtures" / "awkward-names.toml"
FINITE = [name for name in bundled_names() if load_problem(name).horizon_range[1] < float("inf")]
UNIFORM_MESH_ERROR = 1e-4
"""A script's switches fall on the edges of its elements, and its singular controls are steps."""


def objective_of(text):
    namespace = {"__name__": "__main__"}
    exec(compile(text.encode(), "model.py", "exec"), namespace)
    return pyo.value(namespace["m"].objective)


def growth(**changes):
    problem = Problem(
        states={"x": State(1, "x*(1 - x/2) - u")},
        controls={"u": Control(min=0, max=1)},
        objective=Objective(2, maximize="u - u^2/x"),
    )
    return replace(problem, **changes)


@pytest.mark.parametrize("name", [*FINITE, str(AWKWARD)], ids=lambda name: Path(name).stem)
def test_the_script_finds_the_objective(name):
    problem = load_problem(name)
    reference = solve_direct(problem, tolerance=1e-5).objective
    assert objective_of(script(problem)) == pytest.approx(reference, rel=UNIFORM_MESH_ERROR)


@pytest.mark.parametrize(
    "problem",
    [
        growth(controls={"u": Control(min=0, max=1, step=0.3)}),
        growth(controls={"u": Control(min=0, max=1, step="sqrt(2)/3", max_change=0.05)}),
        growth(objective=Objective(1e-5, maximize="u - u^2/x")),
        growth(definitions={"v": "w*u", "w": "1 + t*log(t)/9"}, objective=Objective(2, maximize="v - u^2")),
        growth(
            parameters={"a": "-b^2/2^-1/8", "b": -1, "far": "inf"},
            controls={"u": Control(min="-far", max="far")},
            objective=Objective(1, minimize="-(u - -a)/(2/x) + (u^2)^b^2 - (x - (u - 1))", discount="a"),
        ),
    ],
    ids=["short last period", "irrational period", "short horizon", "log t", "signs and powers"],
)
def test_scripts_of_other_problems(problem):
    expected = solve_direct(problem, tolerance=1e-6).objective
    assert objective_of(script(problem)) == pytest.approx(expected, rel=UNIFORM_MESH_ERROR)


def test_no_name_clashes_with_python_pyomo_or_the_script():
    everything = script(replace(load_problem(str(AWKWARD)), title="")) + script(load_problem("goddard"))
    words = {getattr(node, key, None) for node in ast.walk(ast.parse(everything)) for key in ("id", "attr", "name")}
    words |= {
        *keyword.kwlist,
        *dir(builtins),
        *dir(pyo.ConcreteModel),
        "dx",
        "dx_disc_eq",
        "x_rate",
        "dual",
        "½",
        "µ",
        "μ",
    }
    names = sorted(word for word in words - RESERVED - {None, "x", "u"} if is_name(word))
    total = " + ".join(f"{k % 7 + 1}*{name}" for k, name in enumerate(names))
    plain = growth(controls={"u": Control(min=0, max=1, step=1, max_change=1)})
    for table, formula in (("parameters", "{}"), ("definitions", "{} + 0*x")):
        formulas = {name: formula.format(k) for k, name in enumerate(names)}
        problem = replace(plain, objective=Objective(2, maximize=f"u - u^2/x + {total}"), **{table: formulas})
        extra = 2 * sum((k % 7 + 1) * k for k in range(len(names)))
        assert objective_of(script(problem, 4)) == pytest.approx(objective_of(script(plain, 4)) + extra, rel=1e-9)


@pytest.mark.parametrize("text", ["\nraise SystemExit", '"""\rraise SystemExit', "coding: utf-7\x0c\x00\u2028a\\"])
def test_text_never_becomes_code(text):
    worded = growth(title=text, source=text, controls={"u": Control(min=0, max=1, label=text, unit=text)})
    assert ast.dump(ast.parse(script(worded).encode())) == ast.dump(ast.parse(script(growth())))


def test_the_command_writes_a_script_that_prints_the_objective_and_never_overwrites(fishopt):
    assert fishopt("export", "sardinella-quota", "--set", "B=300000", "--out", "model.py").code == 0
    text = Path("model.py").read_text(encoding="utf-8")
    assert [line for line in text.splitlines() if "fishopt." in line] == ["from fishopt.solve import solve_model"]
    printed = subprocess.run([sys.executable, "model.py"], capture_output=True, text=True, check=True)
    expected = solve_direct(load_problem("sardinella-quota", overrides={"B": 300_000})).objective
    assert float(printed.stdout.removeprefix("objective:")) == pytest.approx(expected, rel=1e-8) and not printed.stderr

    again = fishopt("export", "goddard", "--out", "model.py")
    assert again.code == 2 and "--force" in again.stderr and Path("model.py").read_text(encoding="utf-8") == text
    forced = fishopt("export", "goddard", "--out", "model.py", "--force", "--json")
    assert forced.json["script"] == Path("model.py").read_text(encoding="utf-8") != text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "T=inf", "--set", "delta=0"], "a rate above zero"),
        (["--elements", 0], "elements"),
        (["--out", "pyomo.py"], "the module pyomo"),
        (["--out", "problem.toml"], "ending in .py"),
    ],
)
def test_refusals_name_their_cause_and_write_nothing(fishopt, arguments, cause):
    run = fishopt("export", "sardinella-effort", *arguments)
    assert run.code == 2 and cause in run.stderr and list(Path().iterdir()) == []
