"""Exported scripts run, and find the objective that fishopt finds."""

import ast
import builtins
import io
import keyword
import math
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from fishopt.data import bundled_names, load_problem
from fishopt.models import Control, Decision, InputError, Objective, Problem, Shock, State, Table
from fishopt.models.formulas.expressions import RESERVED, is_name
from fishopt.reports.script import script
from fishopt.solve import solve_direct

AWKWARD = Path(__file__).parent / "fixtures" / "awkward-names.toml"
CASES = tomllib.loads((Path(__file__).parent / "known_answers.toml").read_text(encoding="utf-8"))["case"]
KNOWN = {
    case["problem"]: case["objective"] for case in CASES if "objective" in case and not {"set", "scenario"} & {*case}
}
MESH_ERROR = 1e-4
"""A script's switches fall on the edges of its elements, and its singular controls are steps."""
GRID_ERROR = 1e-2
"""A random problem's script has one grid and one time step, or one sample of futures."""
COARSE, NEED_THEIR_OWN_MESH = 48, {"fuller", "predator-prey", "seasonal-cycle", "tuna-diversity"}
"""The elements that are enough for most problems, and the problems that get as many as the script chooses."""


def printed_by(text):
    """What a script prints, by name."""
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(text.encode(), "model.py", "exec"), {"__name__": "__main__"})
    return {name: float(value) for name, value in (line.split(":") for line in printed.getvalue().splitlines())}


def objective_of(text):
    return printed_by(text)["objective"]


def growth(**changes):
    problem = Problem(
        states={"x": State(1, "x*(1 - x/2) - u")},
        controls={"u": Control(min=0, max=1)},
        objective=Objective(2, maximize="u - u^2/x"),
    )
    return replace(problem, **changes)


@pytest.mark.parametrize(
    "name", sorted({*bundled_names(), str(AWKWARD)} - {"eight-ages"}), ids=lambda name: Path(name).stem
)
def test_the_script_finds_the_objective(name):
    problem = load_problem(name)
    reference = KNOWN.get(name) or solve_direct(problem, tolerance=1e-5).objective
    elements = None if problem.random or problem.discrete or name in NEED_THEIR_OWN_MESH else COARSE
    found = objective_of(script(problem, elements))
    assert found == pytest.approx(reference, rel=GRID_ERROR if problem.random else MESH_ERROR)


def test_among_rival_optima_a_script_finds_a_plan_that_is_worth_what_it_prints():
    problem, namespace = load_problem("eight-ages"), {"__name__": "__main__"}
    exec(script(problem), namespace)
    model, total = namespace["m"], 0
    values = {name: problem.number(state.initial) for name, state in problem.states.items()}
    for t in model.periods:
        values |= {name: model.component(name)[t].value for name in problem.controls}
        total += problem.evaluate(problem.objective.payoff, values) / (1 + problem.discount) ** t
        values = {name: problem.evaluate(state.next, values) for name, state in problem.states.items()}
    assert model.objective() == pytest.approx(total, rel=1e-8) and 0.99 < total / 1868.358179 < 1 + 1e-8


CALENDAR = Problem(
    decisions={"k": Decision(min=0), "x0": Decision(1, 60)},
    tables={"price": Table([1.3, 1, 0.8], between="step", repeat=3)},
    definitions={"upkeep": "0.2*k", "revenue": "price(t)*h"},
    states={"x": State("x0", next="x + 0.6*x*(1 - x/100) - h", final_min=30), "C": State(0, next="C + h", max=150)},
    controls={"h": Control(0, "if(mod(t, 5) == 4, 0, k)")},
    objective=Objective(12, "revenue - h^2/x - upkeep", discount=0.05, terminal="price(t)*x/9", upfront="-1.5*x0"),
)
OTHERS = {
    "short last period": growth(controls={"u": Control(min=0, max=1, step=0.3)}),
    "irrational period": growth(controls={"u": Control(min=0, max=1, step="sqrt(2)/3", max_change=0.05)}),
    "short horizon": growth(objective=Objective(1e-5, maximize="u - u^2/x")),
    "log t": growth(definitions={"v": "w*u", "w": "1 + t*log(t)/9"}, objective=Objective(2, maximize="v - u^2")),
    "signs and powers": growth(
        parameters={"a": "-b^2/2^-1/8", "b": -1, "far": "inf"},
        controls={"u": Control(min="-far", max="far")},
        objective=Objective(1, minimize="-(u - -a)/(2/x) + (u^2)^b^2 - (x - (u - 1))", discount="a"),
    ),
    "a floor that jumps": growth(states={"x": State(1, "x*(1 - x/2) - u", min="if(t < 1, -inf, 1.2)")}),
    "an equality": growth(controls={"u": Control(), "v": Control()}, constraints={"tie": "u + v^3 + v == x"}),
    "seasons for ever": growth(objective=Objective("inf", "(1 + sin(2*pi*t)/2)*u - u^2/x", discount=0.3, period=1)),
    "a yearly calendar": CALENDAR,
    "yearly, held and kinked": Problem(
        states={"x": State(80, next="min(2*x*(1 - u), 90)")},
        controls={"u": Control(0, 0.9, step=2, max_change=0.3, previous=0.2)},
        objective=Objective(7, maximize="2*sqrt(u*x + 1) - 0.3*max(0, u*x - 30)", discount=0.05),
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_scripts_of_other_problems(name):
    problem = OTHERS[name]
    expected, printed = (
        solve_direct(problem, tolerance=1e-6),
        printed_by(script(problem, None if problem.discrete else 60)),
    )
    assert printed.pop("objective") == pytest.approx(expected.objective, rel=MESH_ERROR)
    assert printed == pytest.approx(expected.decisions, rel=MESH_ERROR)


def test_a_script_steps_back_through_noise_to_the_closed_form():
    drifting = Problem(
        states={"x": State(1, "u", noise=0.5)}, controls={"u": Control()}, objective=Objective(1, minimize="x^2 + u^2")
    )
    exact = math.tanh(1) + 0.5**2 * math.log(math.cosh(1))
    assert objective_of(script(drifting)) == pytest.approx(exact, rel=GRID_ERROR)


def test_a_simulating_script_draws_each_distribution_as_stated():
    shocks = {
        "a": Shock("normal", mean=1, sd=2),
        "b": Shock("lognormal", mean=2, cv=0.5),
        "c": Shock("uniform", min=0, max=3),
        "d": Shock("discrete", values=[0, 4], probabilities=[0.75, 0.25]),
    }
    squares = Objective(9, maximize="a^2 + b^2 + c^2 + d^2", terminal="x", upfront=-1)
    printed = printed_by(script(Problem(states={"x": State(0, next="x + 1")}, shocks=shocks, objective=squares)))
    assert printed["objective"] == pytest.approx(9 * (5 + 5 + 3 + 4) + 9 - 1, abs=4 * printed["standard error"])
    assert printed["standard error"] < 1


def test_what_no_short_script_can_do_is_refused():
    two = {"x": State(1, "-u", noise=0.1), "y": State(1, "x - y")}
    with pytest.raises(InputError, match="noise with a second state"):
        script(growth(states=two))
    with pytest.raises(InputError, match="--elements"):
        script(CALENDAR, 10)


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
    assert fishopt("export", "sardinella-quota", "--set", "B=300000", "--elements", 20, "--out", "model.py").code == 0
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
