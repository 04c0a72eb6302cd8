"""What `fishopt explain` prints is right: it agrees with the solver's own conditions, paths and NLP."""

import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
import sympy as sp
from fishopt.data import load_problem
from fishopt.models import Control, FreeHorizon, Objective, Problem, State, derive
from fishopt.models.formulas.expressions import arithmetic_of, parse
from fishopt.models.theory.derivation import conditions, sizes
from fishopt.models.theory.derivation.algebra import isolated
from fishopt.models.theory.derivation.sizes import Allowance, expansion, size_of
from fishopt.models.theory.derivation.tidy import tidy
from fishopt.models.theory.derivation.writing import Writer, exact
from fishopt.models.theory.pontryagin import SYMBOLIC
from fishopt.reports.explanation.blocks import display
from fishopt.reports.explanation.maths import math as typeset
from fishopt.reports.explanation.page import as_html, as_latex, as_text
from fishopt.reports.explanation.terminal import Terminal
from fishopt.solve import solve_direct, solve_indirect
from fishopt.solve.explanation import explain
from hypothesis import assume, given
from hypothesis import strategies as st
from latex import compiled

AWKWARD = Path(__file__).parent / "fixtures" / "awkward-names.toml"
OWN = {
    "utility": Problem(
        parameters={"r": 0.5, "K": 100, "m": 1.5, "eta": 2, "rho": 0.04},
        states={"x": State(50, "r*x*(1 - (x/K)^m) - h")},
        controls={"h": Control(min=0)},
        objective=Objective("inf", maximize="h^(1 - eta)/(1 - eta)", discount="rho"),
    ),
    "gompertz": Problem(
        parameters={"r": 0.5, "K": 100, "p": 2, "c": 20, "δ": 0.05},
        states={"x": State(80, "r*x*log(K/x) - E*x")},
        controls={"E": Control(min=0, max=1)},
        objective=Objective("inf", maximize="(p*x - c)*E", discount="δ"),
    ),
    "rising price": Problem(
        parameters={"r": 0.5, "K": 100, "c": 20, "d": 0.05},
        definitions={"price": "2*exp(0.02*t)", "growth": "r*x*(1 - x/K)"},
        states={"x": State(50, "growth - h")},
        controls={"h": Control(min=0, max=40)},
        objective=Objective(10, minimize="(c/x - price)*h", discount="d"),
    ),
    "felling": Problem(
        states={"x": State(1, "x*(1 - x/9) + u")},
        controls={"u": Control()},
        objective=Objective(FreeHorizon(0.5, 20), maximize="-u^2", discount=0.2, terminal="x*(1 - t/50)"),
    ),
}


@cache
def problem_of(name):
    if name == "linear quota":
        return load_problem("sardinella-quota", overrides={"c2": 0, "T": 4, "B": 1.4e6})
    return OWN.get(name) or load_problem(*(str(AWKWARD) if name == "awkward" else name).split(":"))


@cache
def derived(name):
    return explained(name).derivation if name == "awkward" else conditions.derivation(problem_of(name))


@cache
def explained(name):
    return explain(problem_of(name))


def value(formula, values):
    return parse(formula).evaluate(values, arithmetic_of(np))


def scope(name, values):
    """The values, with the problem's parameters and definitions and the derivation's named derivatives."""
    found = problem_of(name).scope(values, arithmetic_of(np))
    for symbol, partial in derived(name).partials.items():
        found[symbol] = value(partial.formula, found)
    return found


def along(name, kind):
    """The indirect solution inside its first arc of one kind, under the derivation's names."""
    problem, notation = problem_of(name), derived(name).notation
    path = solve_indirect(problem)
    arc = next(arc for arc in next(iter(path.arcs.values())) if arc.kind == kind)
    inside = (arc.start + 1e-6 < path.t) & (path.t < arc.end - 1e-6)
    assert inside.sum() > 3
    series = {"t": path.t, **path.states, **path.controls}
    series |= {notation.costates[x]: values for x, values in path.costates.items()}
    series |= {notation.multipliers[g]: problem.objective.sense * values for g, values in path.multipliers.items()}
    return scope(name, {key: values[inside] for key, values in series.items()})


@pytest.mark.parametrize("name", ["awkward", "utility", "felling", "goddard", "saturating-catch", "seasonal-price"])
def test_the_printed_conditions_are_the_solvers(name):
    problem, printed, used = problem_of(name), derived(name), derive(problem_of(name))
    names = printed.notation
    symbols = {key: used.symbols[key] for key in ("t", *problem.states, *problem.controls)}
    symbols |= {names.costates[x]: s for x, s in used.costates.items()}
    symbols |= {names.multipliers[g]: s for g, s in used.multipliers.items()}
    point = dict(zip(symbols, np.random.default_rng(0).uniform(0.5, 2, len(symbols)), strict=True))
    numbers = {symbols[key]: v for key, v in point.items()} | {used.symbols[k]: v for k, v in problem.values.items()}
    extra = sp.Add(*(used.multipliers[g] * slack for g, slack in used.slacks.items()))
    pairs = [(printed.hamiltonian, used.hamiltonian), *((printed.slacks[g], used.slacks[g]) for g in used.slacks)]
    for x in problem.states:
        pairs.append((printed.costate_rates[x], used.costate_rates[x] - extra.diff(symbols[x])))
        pairs.append((printed.transversality[x], used.transversality[x]))
    for u, rule in printed.controls.items():
        pairs.append((rule.switching, used.switching[u] + extra.diff(symbols[u])))
        pairs += [(rule.curvature, used.switching[u].diff(symbols[u]))] * bool(rule.curvature)
    for formula, expected in pairs:
        assert value(formula, scope(name, point)) == pytest.approx(float(expected.subs(numbers)), rel=1e-11), formula


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("sardinella-effort:rebuilding", "singular"),
        ("goddard", "singular"),
        ("predator-prey", "singular"),
        ("gompertz", "singular"),
        ("rising price", "singular"),
        ("linear quota", "singular"),
        ("saturating-catch", "interior"),
        ("utility", "interior"),
        ("stock-floor", "constrained"),
        ("seasonal-price", "constrained"),
    ],
)
def test_each_printed_step_holds_on_the_solved_arc(name, kind):
    printed, values = derived(name), along(name, kind)
    (law,) = printed.constrained.values() if kind == "constrained" else (r.law for r in printed.controls.values())
    assert value(law.formula, values) == pytest.approx(values[law.control], rel=1e-6)
    for step in law.steps:
        assert value(step.left, values) / value(step.right, values) == pytest.approx(1, rel=1e-5), step
    for key, level in law.level.items():
        assert values[key] == pytest.approx(level, rel=1e-7)
    if kind == "singular":
        assert np.all(problem_of(name).objective.sense * value(law.legendre, values) > 0)


def test_the_hamiltonian_ends_at_its_printed_value_when_the_final_time_is_free():
    path, printed = solve_indirect(problem_of("felling")), derived("felling")
    end = {"t": path.horizon, "x": path.states["x"][-1], "u": path.controls["u"][-1]}
    end["lambda_x"] = path.costates["x"][-1]
    assert value(printed.hamiltonian, end) == pytest.approx(value(printed.final_hamiltonian, end), rel=1e-7)


def test_gordon_schaefer_reads_as_in_a_textbook():
    printed = derived("sardinella-effort:rebuilding")
    assert printed.costate_rates["x"] == "delta*lambda_x - q*E*(p - lambda_x) - lambda_x*r*(1 - 2*x/K)"
    assert printed.controls["E"].switching == "q*x*(p - lambda_x) - c"
    assert [f"{step.left} = {step.right}" for step in printed.controls["E"].law.steps] == [
        "lambda_x = p - c/(q*x)",
        "delta = c*r*(1 - x/K)/(p*q*x - c) + r*(1 - 2*x/K)",
        "E = r*(1 - x/K)/q",
    ]
    assert derived("saturating-catch").controls["E"].switching == "h_E*(p - lambda_x) - c"
    assert derived("linear quota").controls["E"].law.given == {"c2": 0}


@pytest.mark.parametrize(("name", "cause"), [("fuller", "chatters"), ("fastest-recovery", "zero whatever E is")])
def test_no_singular_control_is_made_up(name, cause):
    (rule,) = derived(name).controls.values()
    assert rule.law.formula is None and cause in rule.law.obstacle


def test_a_definitions_derivative_is_simplified_through_the_definitions_in_it():
    problem = problem_of("rising price")
    problem = replace(
        problem,
        definitions={**problem.definitions, "effort": "growth/x"},
        controls={"h": Control(min=0, max=40, step=1)},
        objective=replace(problem.objective, terminal="effort"),
    )
    assert conditions.derivation(problem).transversality == {"x": "-r/K"}


def test_a_root_is_chosen_only_where_its_sign_is_known():
    u, a = sp.symbols("u a")
    assert isolated(1 / (u + 1) ** 2 - a, u, positive={u}).subs(a, 0.25) == pytest.approx(1)
    assert isolated(1 / (u - 1) ** 2 - a, u, positive={u}) is None
    assert isolated(u + sp.exp(u), u) is None


@pytest.mark.parametrize("name", ["awkward", "felling", "seasonal-price"])
def test_the_written_program_is_the_one_that_is_solved(name):
    found = explained(name)
    values = found.transcribed.constants | found.solution.values
    assert value(found.objective, values) == pytest.approx(found.solution.objective, rel=1e-12)
    for row in found.constraints:
        left, right = value(row.left, values), value(row.right, values)
        assert left == pytest.approx(right, rel=1e-8, abs=1e-8) or (row.relation == ">=" and left > right), row
    names = [variable.name for variable in found.variables]
    used = [parse(f"{row.left} - ({row.right})").uses for row in found.constraints]
    assert set(found.jacobian) == {(i, j) for i, uses in enumerate(used) for j, n in enumerate(names) if n in uses}


def test_the_hessian_pattern_is_that_of_the_written_program():
    found = explained("seasonal-price")
    symbols = {name: sp.Symbol(name) for name in (*found.problem.parameters, *(v.name for v in found.variables))}
    variables = [symbols[variable.name] for variable in found.variables]
    expected = set()
    for formula in (found.objective, *(f"{row.left} - ({row.right})" for row in found.constraints)):
        row = parse(formula).evaluate(symbols, SYMBOLIC)
        expected |= {(i, j) for i, a in enumerate(variables) for j, b in enumerate(variables) if row.diff(a).has(b)}
    assert set(found.hessian) == expected


def test_multipliers_become_the_shadow_prices_of_the_solved_problem():
    quota = problem_of("sardinella-quota")
    capped = replace(quota.states["z"], final=None, final_max="B")
    problem = replace(quota, states={**quota.states, "z": capped}, constraints={"cap": "E <= 255000"})
    problem = problem.with_parameters({"B": 300_000})
    found, path = explain(problem, 12, 3), solve_direct(problem)
    truth = {"initial": path.costates, "dynamics": path.costates, "path": path.multipliers}
    for price in found.solution.prices:
        row = found.constraints[price.row]
        if row.kind == "final":
            assert price.value == pytest.approx(path.sensitivities["B"], rel=1e-3)
        else:
            series = truth[row.kind][row.of]
            expected = pytest.approx(np.interp(price.t, path.t, series), abs=0.05 * np.abs(series).max())
            assert (price.value, price.on_fine_mesh) == (expected, expected)
    assert path.multipliers["constraints.cap"].max() > 1 and path.sensitivities["B"] > 1
    same_mesh = solve_direct(problem, elements=12, degree=3)
    assert found.solution.objective == pytest.approx(same_mesh.objective, rel=1e-8)
    assert found.sizes[0].variables == same_mesh.statistics["variables"]


def test_a_mesh_with_no_solution_is_still_written_out():
    found = explain(load_problem("sardinella-quota", overrides={"B": 3e6}))
    assert found.solution is None and "was not solved" in as_text(found) and found.constraints[-1].left


def test_an_infinite_horizon_has_its_own_transversality_and_a_cut_mesh():
    text = as_text(explained("utility"), 200)
    assert "λ_x*x → 0 as t → ∞" in text and "stops at t = 20" in text


def test_the_users_letters_are_not_taken_and_the_users_text_stays_text():
    found = explained("awkward")
    text, html, latex = as_text(found, 300), as_html(found), as_latex(found)
    assert "ℋ = " in text and "ψ_S*(lambda*S*(1 - S/N) - name - φ*value*S)" in text
    assert "μ_1 ≤ 0" in text and "ψ_S(4.5) ≤" in text and "E = 2 where σ_E < 0" in text
    assert "<b>" not in html and "&lt;b&gt;" in html and html.count("<img") == 2
    assert all(fromstring(markup) is not None for markup in re.findall("<math.*?</math>", html))
    assert r"\input{" not in latex and r"\textbackslash{}input\{" in latex and r"100\%" in latex


def test_the_latex_compiles(tmp_path):
    assert "Missing character" not in compiled(as_latex(explained("awkward")), tmp_path)


def test_sizes_are_predicted_without_doing_the_algebra():
    a, b, c = sp.symbols("a b c")
    for formula in ((a + b + c + 1) ** 5 + a, 1 / (a + 1) + b / (a + c) ** 2 + c, (a / b + c) ** 3 / (1 + 1 / a) - 1):
        numerator = sp.Poly(sp.together(formula).as_numer_denom()[0], a, b, c)
        assert len(numerator.terms()) <= expansion(formula).terms <= 2 * len(numerator.terms())
        assert numerator.total_degree() <= expansion(formula).degree
    product = sp.Mul(*(sp.sin(a + k) for k in range(20)))
    assert size_of(product).slopes[a] == pytest.approx(size_of(product.diff(a)).nodes, rel=0.5)
    high = (a + b + c + a * b + b * c + 1) ** 64 + a
    assert tidy(high, Allowance(10**5)).subs({a: 1, b: 2, c: 3}) == 15**64 + 1


def harvested(growth):
    return Problem(
        states={"x": State(0.5, f"{growth} - u*x")},
        controls={"u": Control(min=0, max=1)},
        objective=Objective(2, maximize="u*(x - 0.2)", discount=0.05),
    )


@pytest.mark.long
def test_what_is_too_large_is_left_out_and_said_to_be(monkeypatch):
    waves = harvested("x*(1 - x) + " + " + ".join(f"0.0001*sin({k}*t)" for k in range(1, 1500)))
    found = explain(waves)
    assert "too large for its derivatives" in as_text(found, 300) and found.solution.objective > 0
    product = conditions.derivation(harvested("*".join(f"(1 + x/{k})" for k in range(100, 125))))
    assert product.costate_rates and "too long" in product.controls["u"].law.obstacle
    monkeypatch.setattr(sizes, "LARGEST_PROBLEM", 1)
    assert "dλ_x/dt = delta*λ_x - ∂H/∂x\n" in as_text(explain(problem_of("sardinella-effort")), 300)


def test_a_tower_of_exponentials_is_not_worked_out():
    tower = conditions.derivation(harvested("sin(exp(exp(exp(exp(30*(x - 0.55))))))/9"))
    assert tower.costate_rates and tower.controls["u"].law.formula is None


formulas = st.recursive(
    st.sampled_from(["x", "E", "K", "r", "2", "0.3", "1.8e-6"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "(-1)", "0.5", "r", "(1 - r)"])),
        st.builds("{}({})".format, st.sampled_from(["exp", "log", "-"]), inner),
    ),
    max_leaves=9,
)


@given(formulas)
def test_tidying_writing_and_setting_a_formula_keep_its_value(formula):
    point = {"x": 0.7, "E": 1.3, "K": 2.9, "r": 0.45}
    symbolic = parse(formula).evaluate({name: sp.Symbol(name) for name in point}, SYMBOLIC)
    expected = symbolic.subs(point).evalf()
    assume(expected.is_real and 1e-9 < abs(expected) < 1e9 and not symbolic.has(sp.I))
    written = Writer(problem_of("sardinella-effort"))(tidy(exact(symbolic), Allowance(10**6)))
    shown = Terminal(point, 10_000).document("", [display(typeset(written))]).replace(",", "")
    for text in (written, shown):
        assert math.isclose(value(text, point), expected, rel_tol=1e-8), text


def test_the_command_prints_and_writes_three_formats(fishopt):
    run = fishopt("explain", "sardinella-quota")
    assert run.code == 0 and "E = (q*x*(p - λ_x + λ_z) - c1)/c2" in run.stdout
    assert {file.suffix for file in Path("out/sardinella-quota").iterdir()} == {".html", ".tex", ".json"}


def test_json_writes_only_what_is_asked_for(fishopt):
    record = fishopt("explain", "unstable-sweep", "--json", "--elements", 3, "--degree", 1).json
    assert record["costate_rates"] == {"x": "2*x - u - lambda_x"} and len(record["nlp"]["variables"]) == 10
    assert list(Path().iterdir()) == []
    assert fishopt("explain", "unstable-sweep", "--json", "--out", "a.tex").json["files"] == ["a.tex"]
    assert Path("a.tex").read_text(encoding="utf-8").startswith(r"\documentclass")
    for mesh in (("--elements", 0), ("--elements", 500), ("--degree", 11)):
        assert fishopt("explain", "unstable-sweep", "--json", *mesh).code == 2
