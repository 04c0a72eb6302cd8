"""What the report says, and that it says it for every kind of problem and status."""

import json
import math
import re
from dataclasses import replace
from functools import cache
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Objective, Problem, State
from fishopt.reports import result_record, summary_text, write_report
from fishopt.reports.kit.text import csv_text, json_text, number, quantity
from fishopt.reports.solution.economics import elasticities, marginal_catch, shadow_prices
from fishopt.reports.solution.panels import plan_panels
from fishopt.reports.solution.policy import policy
from fishopt.solve import Arc, Check, Options, Result, cross_check, solve_direct


@cache
def solved(name, scenario=None):
    return cross_check(load_problem(name, scenario))


def direct(problem):
    return cross_check(problem, method="direct")


def words(report):
    return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", report.read_text("utf-8"), flags=re.S)).split())


def test_the_policy_in_words():
    result = solved("sardinella-effort", "closed-season")
    assert policy(result.problem, result.solution) == {"E": "no fishing until 0.565 yr, then 800,000 trips/yr"}


def test_a_turnpike_is_mentioned():
    problem = Problem(
        states={"x": State(0, "u - x", final=3)},
        controls={"u": Control()},
        objective=Objective(40, minimize="x^2 + (u - 2)^2"),
    )
    assert "mostly near 1" in policy(problem, solve_direct(problem))["u"]


def test_a_singular_arc_names_the_stock_it_holds_and_there_price_meets_revenue():
    result = solved("sardinella-effort", "rebuilding")
    r, K, q, p, c, delta = (result.problem.values[name] for name in ("r", "K", "q", "p", "c", "delta"))
    a = c / (p * q * K) + 1 - delta / r
    golden = K / 4 * (a + math.sqrt(a**2 + 8 * c * delta / (p * q * K * r)))
    path = result.solution
    held = re.search(r"singular, holding .* at ([\d,]+) t", policy(result.problem, path)["E"])
    assert float(held[1].replace(",", "")) == pytest.approx(golden, abs=1)
    revenue, price = marginal_catch(result.problem, path, "E")
    assert revenue == pytest.approx(p - c / (q * path.states["x"]), rel=1e-6, abs=1e-4)
    assert price == pytest.approx(path.costates["x"], rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("sense", ["maximize", "minimize"])
@pytest.mark.parametrize(("key", "level"), [("final", 0.3), ("final", 2), ("final_max", 0.3), ("final_min", 2)])
def test_shadow_prices_are_the_change_in_the_objective(sense, key, level):
    sign = "" if sense == "maximize" else "-"
    problem = Problem(
        parameters={"x0": 3, "B": level},
        states={"x": State("x0", "-h"), "z": State(0, "h", **{key: "B"})},
        controls={"h": Control()},
        objective=Objective(1, discount=0.3, terminal=f"{sign}(z^2/10 + x/5)", **{sense: f"{sign}(x*h/2 - h^2)"}),
        harvest="h",
    )
    for price, name in zip(shadow_prices(problem, solve_direct(problem)), ("B", "x0"), strict=True):
        above, below = (solve_direct(problem.with_parameters({name: f"{name} {s} 0.01"})).objective for s in "+-")
        assert price.value == pytest.approx((above - below) / 0.02, rel=1e-4)
        assert ("raises" if above > below else "lowers") in price.meaning


def test_a_quota_that_does_not_bind_is_worth_nothing():
    problem = load_problem("sardinella-quota", overrides={"B": 900_000})
    problem = replace(problem, states={**problem.states, "z": State(0, "h", final_max="B")})
    quota = shadow_prices(problem, solve_direct(problem))[0]
    assert quota.value == 0 and "does not bind" in quota.meaning


def test_elasticities_of_prices_and_costs_add_up_to_one():
    result = solved("sardinella-quota")
    found = {row.parameter: row.elasticity for row in elasticities(result.problem, result.solution)}
    assert found["p"] + found["c1"] + found["c2"] == pytest.approx(1, abs=1e-6)


def test_the_report_leads_with_the_verdict_and_needs_nothing_else(tmp_path):
    result = solved("sardinella-quota")
    report = write_report(result, tmp_path)
    html, text = report.read_text("utf-8"), words(report)
    assert text.index("Verified") < text.index(f"{result.objective:,.0f}") < text.index("The problem")
    assert "<math" in html and "<script" not in html
    assert set(re.findall(r'(?:src|href)="(\w+)', html)) == {"data"}
    assert "of quota" in text and "local" in text and all(check.name in text for check in result.checks)
    for panel in plan_panels(result):
        assert [line.name for line in panel.lines] == ["direct", "indirect"]


def test_users_text_stays_text(tmp_path):
    odd = "<b>$a_{$ [/red]\x1b[2J"
    result = solved("sardinella-quota")
    states = {name: replace(state, label=odd, unit=odd) for name, state in result.problem.states.items()}
    result = replace(result, problem=replace(result.problem, states=states, title=odd, source=odd, time_unit=odd))
    assert "<b>" not in write_report(result, tmp_path, odd).read_text("utf-8") + result._repr_html_()
    assert "<b>$a_{$" in "".join(ElementTree.parse(tmp_path / "solution.svg").getroot().itertext())
    assert csv_text(["=1+1", "a"], [["@x", -1.5]]).split() == ["'=1+1,a", "'@x,-1.5"]


def test_an_unverified_result_names_its_checks_and_rivals_are_listed(tmp_path):
    good = solved("sardinella-quota")
    checks = (Check("objective gap", 3e-4, 1e-6), Check("residual", math.nan, 1e-8))
    rivals = (replace(good.direct, objective=1234.5),)
    result = replace(good, status="unverified", indirect=None, differences={}, checks=checks, rivals=rivals)
    for text in (summary_text(result), words(write_report(result, tmp_path))):
        assert "only 0 of its 2 checks" in text and "1,234.5" in text and "best of 2" in text and "local" not in text
    assert "objective gap 3e-4 1e-6 FAILED residual n/a 1e-8 NOT RUN" in text
    assert [check["value"] for check in result_record(result)["checks"]] == [3e-4, None]


@pytest.mark.parametrize("status", ["failed", "infeasible"])
def test_a_report_without_a_solution(tmp_path, status):
    result = Result(status=status, problem=load_problem("goddard"), messages=("Try more fuel.",))
    text = words(write_report(result, tmp_path))
    assert status.capitalize() in text and "Try more fuel." in text and "Try more fuel." in summary_text(result)
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "result.json"}
    assert json.loads((tmp_path / "result.json").read_text())["objective"] is None


def test_figures_of_an_earlier_run_do_not_outlive_it(tmp_path):
    (tmp_path / "differences.svg").write_text("old")
    both = solved("sardinella-quota")
    result = replace(both, status="solved", options=Options("indirect"), direct=None, differences={}, checks=())
    assert "indirect method alone" in words(write_report(result, tmp_path))
    assert not (tmp_path / "differences.svg").exists()


def variants():
    effort = load_problem("sardinella-effort")
    stepped = replace(effort.controls["E"], step=2, max_change=0.2, previous=100_000)
    many = {f"x{k}": State(1 + k / 50, f"u - x{k}") for k in range(50)}
    yield "free", load_problem("fastest-recovery"), ["Final time", "lower is better"]
    yield "floor", load_problem("stock-floor"), ["to keep x ≥", "binds"]
    yield "stepped", replace(effort, controls={"E": stepped}), ["in periods of 2 yr: 120,000;", "period by period"]
    forever = load_problem("sardinella-effort", "rebuilding", {"T": math.inf})
    yield "infinite", forever, ["in the long run", "steady state", "∞"]
    objective = Objective(1, minimize="u^2 + x0^2")
    yield "many", Problem(states=many, controls={"u": Control()}, objective=objective), ["and 46 more"]


@pytest.mark.parametrize(("problem", "phrases"), [pytest.param(p, w, id=name) for name, p, w in variants()])
def test_other_kinds_of_problem(tmp_path, problem, phrases):
    text = words(write_report(direct(problem), tmp_path))
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"\b(nan|None|inf)\b|n/a", text)


def test_notebook_display():
    result = solved("sardinella-quota")
    assert "<math" in result.problem._repr_html_()
    assert "Verified" in result._repr_html_() and "collocation" in result.direct._repr_html_()
    assert result.direct.plot().axes[0].lines[0].get_ydata() == pytest.approx(result.direct.states["x"])
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    unfished = result.problem.plot().axes[0].lines[0]
    assert max(unfished.get_ydata()) == pytest.approx(1.42 * 1e6 / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("value", "text"),
    [(47459280.46, "47,459,280"), (0.5651654, "0.565165"), (-1.8e-6, "-1.8e-6"), (1e3, "1,000"), (9.9999999, "10")],
)
def test_numbers_for_people(value, text):
    assert number(value) == text


def test_units_read_as_they_are_spoken():
    amounts = [(0.3, "1/yr"), (1, "years"), (1.5, "years"), (1, "trips/yr")]
    assert [quantity(*amount) for amount in amounts] == ["0.3 per yr", "1 year", "1.5 years", "1 trips/yr"]


def test_json_is_strict():
    assert json_text({"a": np.array([1.0, np.inf]), "b": np.bool_(True)}) == '{"a": [1.0, null], "b": true}\n'


def test_a_path_that_never_settles_and_a_chattering_control_are_told_briefly(tmp_path):
    good = solved("sardinella-quota")
    edges = np.linspace(0, 1, 401)
    arcs = tuple(Arc(("min", "max")[k % 2], a, b) for k, (a, b) in enumerate(zip(edges, edges[1:], strict=False)))
    path = replace(good.direct, horizon=math.inf, arcs={"E": arcs})
    result = replace(good, direct=path, indirect=replace(good.indirect, method="smoothed"), exact_arcs=False)
    page = words(write_report(result, tmp_path))
    for text in (summary_text(result), result._repr_html_(), page):
        assert "long run" not in text and "(up to 1 yr)" in text and "list of arcs are approximate" in text
    assert "needs no list of arcs" in page
    assert len(summary_text(result)) < 2000 and len(path._repr_html_()) < 2000
