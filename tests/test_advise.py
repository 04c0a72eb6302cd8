"""Quota plans from a fit: against Clark's closed forms, and independent of the horizon."""

import csv
import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from fishopt.data.series import read_series
from fishopt.reports.assessment import advice_summary
from fishopt.solve import InfeasibleError, cross_check, solve_direct
from fishopt.solve.assessment import Model, Terms, advise, fitted_problem, planning
from fishopt.solve.assessment.catch_options import catch_options
from fishopt.solve.assessment.economics import Fishery, quota_problem
from fishopt.solve.assessment.estimates import Estimate
from fishopt.solve.assessment.harvest_rule import rule_problem
from fishopt.solve.assessment.observation import fit_observation_error
from fishopt.solve.assessment.outlook import constant_effort, lucky_paths, quotas_of, risk_of
from fishopt.solve.assessment.production import Stock, project

PRICE, COST, DISCOUNT = 600, 195, 0.05
MODEL = Model(start=1)


@cache
def fitted(draws=0):
    return fit_observation_error(read_series("example"), MODEL, draws, seed=0)


@cache
def advice(draws=0, **terms):
    return advise(fitted(draws), Terms(**{"price": PRICE, "cost": COST, "horizon": 12} | terms))


def column(plan, name):
    return np.array([getattr(year, name) for year in plan])


def test_the_plan_settles_at_clarks_golden_rule():
    found = advice()
    r, k, q = (fitted().values[key] for key in ("r", "K", "q"))
    z, g = COST / (PRICE * q * k), DISCOUNT / r
    golden = k / 4 * (1 + z - g + math.sqrt((1 + z - g) ** 2 + 8 * z * g))
    assert found.status == "verified"
    assert (found.plan[0].year, found.plan[0].biomass) == (2025, pytest.approx(fitted().values["biomass"]))
    assert found.plan[-1].biomass_end == pytest.approx(golden, rel=1e-6)
    assert found.plan[-1].quota == pytest.approx(r * golden * (1 - golden / k), rel=1e-5)
    assert found.plan[-1].effort == pytest.approx(r / q * (1 - golden / k), rel=1e-5)
    assert found.policies["plan"].biomass == pytest.approx(golden)
    assert found.policies["mey"].biomass == pytest.approx(k * (1 + z) / 2)
    assert found.policies["msy"].catch == pytest.approx(r * k / 4)
    assert found.policies["current_effort"].effort == fitted().series.effort[-1]


def test_the_table_adds_up_to_a_present_value_that_beats_the_others():
    found = advice()
    profit = column(found.plan, "profit")
    np.testing.assert_allclose(profit, PRICE * column(found.plan, "quota") - COST * column(found.plan, "effort"))
    weights = -np.diff(np.exp(-DISCOUNT * np.array([*range(12), np.inf]))) / DISCOUNT
    best, *others = (policy.present_value for policy in found.policies.values())
    assert best == pytest.approx(weights @ profit, rel=1e-4)
    assert best > max(others)


def test_constant_effort_at_its_steady_state_is_an_annuity():
    terms = Terms(price=2, cost=3, quadratic_cost=0.5, discount=0.1, max_effort=1)
    policy = constant_effort(Fishery(Stock(0.4, 100.0, 1.0), 0.1, 50.0, terms), 2)
    assert policy.present_value == pytest.approx((2 * 10 - 3 * 2 - 0.25 * 4) / 0.1)
    assert not policy.keeps_limits


@pytest.mark.parametrize("terms", [{"quadratic_cost": 0.05}, {"max_change": 0.05}, {"max_effort": 3000}], ids=str)
def test_the_plan_does_not_depend_on_the_horizon(terms):
    short, long = advice(horizon=3, **terms), advice(horizon=25, **terms)
    assert short.status == long.status == "verified"
    np.testing.assert_allclose(column(short.plan, "quota"), column(long.plan[:3], "quota"), rtol=1e-3)
    assert short.result.objective == pytest.approx(long.result.objective, rel=1e-3)
    assert long.plan[-1].biomass_end == pytest.approx(long.policies["plan"].biomass, rel=1e-3)


def test_the_terminal_value_is_what_keeps_the_stock_up_at_the_end():
    problem, target = advice().result.problem, advice().policies["plan"].biomass
    assert advice().result.solution.states["B"][-1] == pytest.approx(target, rel=1e-6)
    without = replace(problem, objective=replace(problem.objective, terminal=None))
    assert solve_direct(without).states["B"][-1] < target / 2


def test_a_plan_that_still_depends_on_the_horizon_is_unverified(monkeypatch):
    monkeypatch.setattr(planning, "MARGIN", 1)
    monkeypatch.setattr(planning, "LONGEST", 4)
    found = advise(fitted(), Terms(price=PRICE, cost=COST, quadratic_cost=0.1, horizon=1))
    assert found.status == "unverified"
    assert [check.name for check in found.result.checks if not check.passed] == ["horizon effect"]


def test_the_cap_and_the_fleet_limit_bind():
    quotas = np.append(fitted().series.catch[-1], column(advice(horizon=25, max_change=0.05).plan, "quota"))
    assert np.abs(quotas[1:] / quotas[:-1] - 1).max() == pytest.approx(0.05, rel=1e-6)
    assert 2999 < column(advice(horizon=25, max_effort=3000).plan, "effort").max() <= 3000 * (1 + 1e-8)


def test_a_floor_above_the_golden_rule_holds_the_stock():
    found = advice(cost=0, discount=0.15, floor=0.45)
    np.testing.assert_allclose(column(found.plan, "biomass_end"), 0.45 * fitted().values["K"], rtol=1e-6)
    assert found.status == "verified"


def test_limits_that_cannot_be_kept_name_the_nearest_that_can():
    with pytest.raises(InfeasibleError, match="already under the floor") as caught:
        advice(floor=40_000)
    assert caught.value.shortfall.nearest == fitted().values["biomass"]
    with pytest.raises(InfeasibleError, match="empties the stock; the tightest cap") as caught:
        advice(floor=0.45, max_change=0.01)
    assert advice(floor=0.45, max_change=caught.value.shortfall.nearest).status == "verified"


def test_fishing_that_does_not_pay_is_not_planned():
    found = advice(cost=5000)
    assert not column(found.plan, "quota").any()
    assert found.result.objective == pytest.approx(0, abs=1)
    assert "does not pay" in found.warnings[0]


def test_a_cost_that_looks_to_be_in_thousands_is_warned_of():
    assert not any("units of --price" in text for text in advice().warnings)
    assert any("units of --price" in text for text in advice(cost=COST / 1000, horizon=1).warnings)


def test_cost_is_per_unit_of_the_recorded_effort_whatever_the_unit_of_the_index():
    series = fitted().series
    scaled = replace(series, indices={"cpue": 1000 * series.indices["catch/effort"]})
    with_effort, without = (fit_observation_error(one, MODEL, 0, 0) for one in (scaled, replace(scaled, effort=None)))
    for found, cost, unit in ((with_effort, COST, "effort (days)"), (without, 1000 * COST, "catch/cpue")):
        again = advise(found, Terms(price=PRICE, cost=cost, horizon=1))
        assert (again.effort.unit, again.plan[0].quota) == (unit, pytest.approx(advice().plan[0].quota, rel=1e-4))


def two_draws(terms):
    return Fishery(
        Stock(np.array([0.4, 0.3]), np.array([100.0, 200.0]), 1.0), np.full(2, 0.01), np.array([70.0, 30.0]), terms
    )


def test_each_draw_gets_its_own_optimal_quota_or_else_the_lowest():
    terms = Terms(price=1, cost=0.2, floor=0.2)
    other, first = (Fishery(Stock(0.4, 100.0, 1.0), 0.01, biomass, terms) for biomass in (50.0, 70.0))
    alone = quotas_of(solve_direct(quota_problem(first, 10)), 1)[0]
    assert planning.first_quotas(other, two_draws(terms), 10) == pytest.approx([alone, 0], rel=1e-3)


def standing(biomass, process=0.0):
    """Draws of one stock, with B_MSY = 50, that differ only in their biomass."""
    path = np.array([biomass, biomass], float)
    return Estimate(Stock(0.4, 100.0, 1.0), path, path[:1], {"i": 1.0}, process)


def test_a_rebuilding_stock_is_at_risk_though_the_plan_did_not_take_it_under():
    drawn = standing([70, 10])
    risk = risk_of(lucky_paths(np.array([0.0, 50, 0]), drawn), drawn.pick(0), drawn, Terms(price=1, cost=0, floor=40))
    assert (risk.by_year, risk.already_below) == ((0, 1, 1), 0.5)
    assert risk.below_by_year == (0.5, 1, 0.5)


def options_for(drawn):
    return catch_options(
        replace(fitted(), best=drawn.pick(len(drawn.now) // 2), posterior=drawn), Terms(price=1, cost=0), 3
    )


def test_an_options_risk_includes_a_bad_year():
    option = options_for(standing(np.full(4000, 25.0), process=0.3))["economic"]
    without_luck = project(Stock(0.4, 100.0, 1.0), 25.0, [3])[0][-1]
    luck = NormalDist(math.log(without_luck), 0.3)
    assert option.biomass == pytest.approx(math.exp(luck.mean), rel=0.03)
    assert (option.risk, option.risk_limit) == pytest.approx((luck.cdf(math.log(25)), luck.cdf(math.log(15))), abs=0.03)


@pytest.mark.parametrize(("biomass", "share"), [(60, 1), (20, 0.8), (14, 0)])
def test_the_precautionary_quota_follows_the_hockey_stick(biomass, share):
    def caught(start, pressure):
        """The integral of F·B for logistic growth at the rate r − F."""
        return pressure * 100 / 0.4 * math.log1p(0.4 * start / 100 * math.expm1(0.4 - pressure) / (0.4 - pressure))

    options = options_for(standing(biomass * np.linspace(0.5, 1.5, 101)))
    assert options["precautionary"].catch == pytest.approx(caught(0.85 * biomass, 0.2 * share))
    assert options["fmsy"].catch == pytest.approx(caught(biomass, 0.2))
    assert list(options) == ["economic", "precautionary", "fmsy", "last_catch", "zero"]


@pytest.mark.parametrize("shape", [1.0, 0.0, 2.5])
def test_the_harvest_rules_year_is_the_fitted_growth_with_fishing_at_its_middle(shape):
    stock = Stock(0.4, 100.0, shape)
    problem = rule_problem(Fishery(stock, 0.01, 30.0, Terms(price=1, cost=0.2)), 0.1)
    half_a_year = project(replace(stock, r=0.2), 30.0, [0])[0][-1]
    assert problem.evaluate("h", {"B": 30, "E": 100 * math.log(2)}) == pytest.approx(half_a_year / 2)


def test_draws_that_fail_are_owned_up_to(monkeypatch):
    monkeypatch.setattr(planning, "_first_quota", lambda *_: math.nan)
    found = advise(fitted(20), Terms(price=PRICE, cost=COST, horizon=1))
    assert found.quota_interval is None
    assert "failed on 20 of 20 draws" in found.warnings[-1]


@pytest.mark.parametrize("model", [Model("fox", start=1), Model("pella-tomlinson", "annual", shape=2)], ids=str)
def test_the_problem_of_a_fit_verifies_with_the_fitted_growth(model):
    found = fit_observation_error(fitted().series, model, 0, 0)
    problem = fitted_problem(found)
    assert problem.evaluate("G", {"B": found.values["bmsy"]}) == pytest.approx(found.values["msy"])
    assert cross_check(problem, search=False).status == "verified"


def test_the_command_writes_a_plan_and_a_problem_that_solves_to_the_same_value(fishopt):
    options = ("--price", PRICE, "--cost", COST, "--start", 1, "--discount", "5%", "--floor", "40%", "--draws", 10)
    run = fishopt("advise", "example", *options, "--horizon", 8, "--json", "--out", "o")
    record = run.json
    assert (run.code, record["status"], record["cost_unit"]) == (0, "verified", "per unit of effort (days)")
    assert record["quota_interval"][0] < record["quota"] < record["quota_interval"][1]
    assert record["risk"]["floor"] == pytest.approx(0.4 * record["fit"]["parameters"]["K"])
    rows = list(csv.DictReader(Path("o/plan.csv").read_text().splitlines()))
    assert [float(row["quota"]) for row in rows] == [year["quota"] for year in record["plan"]]
    assert len(rows) == 8
    # The example has no process error: the simpler fit's estimates are kept, with wider intervals.
    assert (record["fit"]["errors"], record["fit"]["msy"]) == ("observation", fitted(20).values["msy"])
    assert np.diff(record["fit"]["intervals"]["msy"]) > np.diff(fitted(20).intervals["msy"])
    assert record["verdicts"] == {"fit": "fitted", "optimiser": "verified"}
    assert record["options"]["economic"]["catch"] == record["quota"]
    assert record["options"]["economic"]["risk"] == record["risk"]["below_by_year"][0]
    rule, long_run = record["rule"], record["policies"]["plan"]
    assert (rule["status"], rule["process_error"]) == ("verified", pytest.approx(0.04, abs=0.02))
    # With so little luck, the rule holds the stock where the plan does.
    assert np.interp(long_run["biomass"], rule["biomass"], rule["quota"]) == pytest.approx(long_run["catch"], rel=0.05)
    assert rule["closed_below"] < long_run["biomass"]
    page = Path("o/report.html").read_text()
    assert page.index("These records are simulated") < page.index("Fit: accepted") < page.index("Optimiser: verified")
    solved = fishopt("solve", "o/problem.toml", "--no-search", "--json").json
    assert (solved["status"], solved["objective"]) == ("verified", pytest.approx(record["present_value"]))


def test_an_optimum_beyond_the_records_is_warned_of():
    found = advise(
        replace(fitted(20), draws=None, posterior=fitted(20).draws),
        Terms(price=PRICE, cost=0, discount=0.25, horizon=1),
    )
    assert found.options["economic"].catch > fitted().series.catch.max()
    assert "times the highest catch on record" in found.warnings[0]


def test_the_summary_leads_with_the_fits_verdict_and_the_options():
    lines = advice_summary(advice()).splitlines()
    assert [line.split()[0] for line in lines[:4] if line] == ["Fit:", "Optimiser:", "Options"]
    assert not any(line.strip().startswith("2030") for line in lines)


def test_undetermined_records_get_no_advice(fishopt):
    run = fishopt("advise", "example", "--years", "1990:1995", "--price", PRICE, "--cost", COST, "--json")
    assert (run.code, run.json["status"], run.json["plan"], run.json["quota"]) == (4, "unverified", [], None)
    assert "index values" in run.json["messages"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--price=0", "price: must be above zero"),
        ("--cost=nan", "cost: must be zero or more"),
        ("--discount=5", "for 5% type 0.05"),
        ("--discount=0", "no finite value"),
        ("--max-change=15", "for 15% type 0.15"),
        ("--horizon=0", "horizon"),
        ("--floor=100%", "under 100%"),
        ("--previous-quota=5", "no effect"),
        ("--cost=0 --discount=0.9 --start=1 --draws=0 --errors=observation", "pays to fish the stock out"),
    ],
)
def test_bad_terms_are_named(fishopt, options, message):
    run = fishopt("advise", "example", "--price", PRICE, "--cost", COST, *options.split())
    assert run.code == 2
    assert message in run.stderr
