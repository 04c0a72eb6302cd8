"""Reports of problems with decisions, seasons, tables and discrete time."""

import csv
import json
import math
import re
from dataclasses import replace
from functools import cache
from html import unescape

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Decision, Objective, Problem, Shock, State, Table
from fishopt.reports import result_record, summary_text, write_report
from fishopt.reports.solution.economics import marginal_catch, shadow_prices
from fishopt.reports.solution.lookups import table_panels
from fishopt.reports.solution.panels import plan_panels
from fishopt.reports.solution.policy import policy
from fishopt.solve import Result, cross_check, solve_direct
from fishopt.solve.results import Cycle

SEASONS = Problem(
    parameters={"peak": 1.5, "year": 1},
    tables={"price": Table([1, "peak", 0.8, 1.2], between="step", repeat="year")},
    definitions={"h": "E*x"},
    decisions={"k": Decision(0, label="Fleet", unit="boats")},
    states={"x": State(60, "1.5*x*(1 - x/100) - h")},
    controls={"E": Control(0, "if(0.5 <= mod(t, 1) < 0.75, 0, k)")},
    objective=Objective(1, maximize="price(t)*h - 20*E^2", terminal="0.6*x", upfront="-2*k", discount=0.05),
    harvest="h",
)
YEARS = Problem(
    parameters={"B": 60},
    states={"x": State(15, next="x + 0.5*x*(1 - x/100) - h"), "z": State(0, next="z + h", final_max="B")},
    controls={"h": Control(0, unit="t")},
    objective=Objective(10, maximize="2*h - 1.5*h^2/x", discount=0.1),
    harvest="h",
)


@cache
def solved(name):
    return cross_check({"seasons": SEASONS, "years": YEARS}[name], method="direct", search=False)


def words(html):
    return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.S)).split())


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_a_decision_is_in_every_output_and_the_run_can_be_repeated(tmp_path):
    result = solved("seasons")
    page, fleet = words(write_report(result, tmp_path).read_text("utf-8")), result.decisions["k"]
    for text in (page, " ".join(summary_text(result).split())):
        assert f"Fleet k {fleet:.6g} boats (chosen once)" in text and "no fishing until t = 0.75" in text
    assert "choosing once" in page and not re.search(r"\b(nan|None|inf)\b|n/a", page)
    assert {float(row["k"]) for row in rows_of(tmp_path / "solution.csv")} == {fleet}
    assert json.loads((tmp_path / "result.json").read_text())["decisions"] == {"k": fleet}
    assert load_problem(tmp_path / "result.json") == SEASONS


def test_the_record_has_the_same_keys_without_a_solution():
    failed = result_record(Result(status="failed", problem=SEASONS))
    assert failed.keys() == result_record(solved("seasons")).keys()
    assert [failed[key] for key in ("decisions", "cycle", "rule", "standard_error")] == [{}, None, None, None]


def test_a_value_in_a_table_has_a_sensitivity_and_its_points_have_none():
    above, below = (solve_direct(SEASONS.with_parameters({"peak": peak})).objective for peak in (1.501, 1.499))
    assert result_record(solved("seasons"))["sensitivities"] == pytest.approx({"peak": (above - below) / 0.002}, 1e-5)


def test_curves_keep_to_their_own_side_of_a_jump():
    result = solved("seasons")
    _, price = marginal_catch(SEASONS, result.solution, "E")
    assert price == pytest.approx(result.solution.costates["x"], rel=1e-5)
    effort = next(panel for panel in plan_panels(result) if panel.title == "E")
    assert set(effort.limits[0].y) == {0, result.decisions["k"]}
    assert (effort.lines[0].y <= effort.limits[0].y + 1e-6).all()
    (table,) = table_panels(SEASONS, result.decisions)
    assert table.lines[1].y.tolist() == [1, 1.5, 0.8, 1.2]


@pytest.mark.parametrize("motion", [{"rate": "0.5*x*(1 - x/100) - h"}, {"next": "x + 0.5*x*(1 - x/100) - h"}])
def test_on_a_levy_s_kink_the_shadow_price_is_the_costate_and_one_more_tonne_pays_the_levy(motion):
    problem = replace(load_problem("levy"), states={"x": State(100, **motion)})
    path = solve_direct(problem)
    (revenue, price), h, x = marginal_catch(problem, path, "h"), path.controls["h"], path.states["x"]
    costate = path.costates["x"][1:] / 1.05 if problem.discrete else path.costates["x"][:-1]
    assert price[:-1] == pytest.approx(costate, rel=1e-6)
    on_quota = np.abs(h - 14) < 1e-6
    assert on_quota.any() and revenue[on_quota] == pytest.approx((1 - 100 * h / x**2 - 0.2)[on_quota], abs=1e-4)
    assert problem.discrete or "14 t/yr (on a kink)" in policy(problem, path)["h"]


def test_a_cycle_has_its_own_rows_figure_and_table(tmp_path):
    result, t = solved("seasons"), np.linspace(0, 1, 101)
    wave = np.sin(2 * np.pi * t)
    cycle = Cycle(t, {"x": 60 + 5 * wave}, {"E": 0.5 + wave / 4}, {"x": 1 - wave / 10})
    result = replace(result, direct=replace(result.direct, horizon=math.inf, cycle=cycle))
    page = words(write_report(result, tmp_path).read_text("utf-8"))
    assert "between 55 and 65 in the long-run cycle" in page and "between 0.25 and 0.75, highest at t = 0.25" in page
    assert float(rows_of(tmp_path / "cycle.csv")[25]["h"]) == pytest.approx(65 * 0.75)
    assert (tmp_path / "cycle.svg").exists() and result_record(result)["cycle"]["states"]["x"][0] == 60


def test_a_yearly_plan_has_a_row_for_each_period_and_is_drawn_in_steps(tmp_path):
    result = solved("years")
    assert "The plan, period by period" in words(write_report(result, tmp_path).read_text("utf-8"))
    rows = rows_of(tmp_path / "solution.csv")
    assert len(rows) == 11 and rows[-1]["h"] == "" and result_record(result)["direct"]["controls"]["h"][-1] is None
    stock, _, catch = (axes.lines[0] for axes in result.plot().axes[:3])
    assert (stock.get_marker(), catch.get_drawstyle()) == ("o", "steps-post")


def test_a_yearly_quota_is_priced_with_yearly_discounting():
    above, below = (solve_direct(YEARS.with_parameters({"B": quota})).objective for quota in (60.01, 59.99))
    price = shadow_prices(YEARS, solved("years").solution)[0]
    assert price.value == pytest.approx((above - below) / 0.02, rel=1e-5) and "of quota" in price.meaning


@pytest.mark.parametrize(
    ("catches", "told"),
    [
        ([5] * 10, "5 t in every period"),
        ([0, 0, 3, *[5] * 7], "no fishing at t = 0 to 1, then 3 t at t = 2, then 5 t at t = 3 to 9"),
        ([9, 0, 0] * 3 + [9], "in pulses at t = 0, 3, 6, 9, each of 9 t; no fishing in between"),
        (range(1, 11), "rising from 1 to 10 t"),
    ],
)
def test_a_yearly_policy_in_words(catches, told):
    path = replace(solved("years").solution, controls={"h": np.array([*catches, np.nan])})
    assert policy(YEARS, path) == {"h": told}


def test_nothing_is_called_optimal_where_nothing_is_chosen(tmp_path):
    problem = Problem(states={"x": State(1, "-x")}, objective=Objective(1, maximize="x"))
    page = words(write_report(cross_check(problem, method="direct"), tmp_path).read_text("utf-8"))
    assert "Nothing is chosen" in page and not re.search("maximise|optimum|optimised|Why this policy", page)


def test_randomness_is_stated_and_the_growth_curve_has_the_mean_shock():
    shocks = {"e": Shock("discrete", values=[0.5, 2], probabilities=["2/3", "1/3"])}
    yearly = replace(YEARS, shocks=shocks, states={"x": State(1, next="e*abs(2*x - h)")})
    assert "𝔼 [ ∑ t = 0 9 ( 1 + 0.1 ) − t" in words(yearly._repr_html_())
    assert "x ( t + 1 ) = e | 2 x − h |" in words(yearly._repr_html_())
    curve = yearly.plot().axes[0].lines[0]
    assert curve.get_ydata() == pytest.approx(2 * curve.get_xdata())
    noisy = replace(YEARS, states={"x": State(1, "x - h", noise="0.3*x")})
    assert "d x = ( x − h ) d t + 0.3 x d W x" in words(noisy._repr_html_())
