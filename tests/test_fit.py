"""Fitting surplus-production models: closed forms, known stocks, published fits, and records that say nothing."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fishopt.data.series import CatchSeries, read_series
from fishopt.solve.assessment import Model, Terms, advise, fit, search
from fishopt.solve.assessment.observation import fit_observation_error
from fishopt.solve.assessment.production import Stock, project
from fishopt.solve.assessment.simulation import simulate
from scipy.integrate import solve_ivp

SHARED = Path(__file__).parents[2] / "shared" / "series"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the published catch series are not beside the checkout")

STOCK = Stock(0.4, 50_000.0, 1.0)
DOWN_AND_UP = np.interp(np.arange(30), (0, 12, 16, 23, 29), (0.2, 1.7, 1.7, 0.5, 1.0))
ANNUAL = Model(dynamics="annual")


def records(stock=STOCK, pressure=DOWN_AND_UP, sigma=0.1, seed=0, **options):
    return simulate(stock, pressure, q=4e-5, sigma=sigma, seed=seed, **options)[0]


def integrate_year(stock, biomass, catch):
    def rates(_, y):
        share = y[0] / stock.K
        return [
            stock.r * y[0] * ((1 - share**stock.shape) / stock.shape if stock.shape else -np.log(share)) - catch,
            1 / y[0],
        ]

    return solve_ivp(rates, (0, 1), [biomass, 0], rtol=1e-11, atol=1e-16).y[:, -1]


def estimate(series, model, draws=200, seed=0):
    """With index error alone, and without the checks for advice."""
    return fit_observation_error(series, model, draws, seed)


def failed(found):
    return [check.name for check in found.checks if not check.passed]


@pytest.mark.parametrize("shape", [1.0, 0.0, -0.5, 2.5])
def test_reference_points_are_the_peak_of_the_surplus(shape):
    stock, biomass = Stock(0.4, 100.0, shape), np.linspace(0.01, 100, 100_001)
    assert stock.surplus(biomass).max() == pytest.approx(stock.msy, rel=1e-8)
    assert stock.biomass_under(stock.fmsy) == pytest.approx(stock.bmsy)
    np.testing.assert_allclose(
        stock.slope(biomass)[999:-1], np.gradient(stock.surplus(biomass), biomass)[999:-1], atol=1e-6
    )


def test_continuous_projection_matches_an_adaptive_integrator():
    biomass, measured = project(Stock(0.5, 100.0, 0.0), 80.0, [30.0])
    end, scarcity = integrate_year(Stock(0.5, 100.0, 0.0), 80, 30)
    assert (biomass[1], measured[0]) == pytest.approx((end, 1 / scarcity), rel=1e-5)


@pytest.mark.parametrize(("growth", "shape"), [("schaefer", 1.0), ("fox", 0.0), ("pella-tomlinson", 2.0)])
def test_a_known_stock_is_recovered_from_exact_records(growth, shape):
    catch, biomass, index = records(Stock(0.4, 50_000.0, shape), start=0.8).catch * 0.99, 40_000, []
    for taken in catch:
        biomass, scarcity = integrate_year(Stock(0.4, 50_000.0, shape), biomass, taken)
        index.append(4e-5 / scarcity)
    found = estimate(bare(catch, index), Model(growth), draws=0)
    truth = {"r": 0.4, "K": 50_000, "B0": 40_000, "q": 4e-5} | ({"shape": 2} if shape == 2 else {})
    assert found.status == "fitted"
    assert {key: found.values[key] for key in truth} == pytest.approx(truth, rel=1e-4)


def overfished(r, years):
    """Annual records of a stock held far below B_MSY, where a small error in K grows every year."""
    biomass, pressure = [1000.0], np.r_[np.linspace(0.2, 1.6, 10), 1.5 + 0.15 * np.sin(np.arange(years) / 2)] * r / 2
    for share in pressure[:-1]:
        biomass.append(biomass[-1] * (1 + r * (1 - biomass[-1] / 1000) - share))
    return bare(pressure * biomass, biomass * np.exp(0.05 * np.random.default_rng(0).standard_normal(len(biomass))))


def test_a_long_overfished_stock_is_found_in_its_narrow_valley():
    found = estimate(overfished(1.2, 40), ANNUAL, draws=40)
    low, high = found.intervals["r"]
    assert found.checks[-1].value > 1e8
    assert low < 1.2 < high
    assert found.sigma["i"] < 0.05


def test_each_gappy_index_gets_its_own_catchability_and_error():
    sharp, rough = (records(sigma=sigma, seed=seed).indices["cpue"] for seed, sigma in enumerate((0.03, 0.3)))
    indices = {
        "sharp": np.where(np.arange(30) % 3, sharp, np.nan),
        "rough": np.where(np.arange(30) > 9, 50 * rough, np.nan),
    }
    found = estimate(replace(records(), indices=indices), Model(start=1), draws=0)
    assert found.values["msy"] == pytest.approx(5000, rel=0.02)
    assert found.best.q["rough"] / found.best.q["sharp"] == pytest.approx(50, rel=0.15)
    assert found.sigma["sharp"] < 0.04 < 0.2 < found.sigma["rough"]


def test_a_short_index_cannot_capture_the_fit():
    series = records()
    short = np.where(np.isin(np.arange(30), (3, 15, 28)), records(sigma=0.4, seed=5).indices["cpue"], np.nan)
    found = estimate(replace(series, indices={**series.indices, "short": short}), Model(start=1), draws=0)
    assert found.sigma["short"] == found.sigma["cpue"]
    assert found.values["msy"] == pytest.approx(5000, rel=0.05)


def test_units_do_not_matter():
    series = records()
    scaled = replace(series, catch=series.catch * 1e6, indices={"cpue": series.indices["cpue"] * 1e-7})
    tonnes, grams = (estimate(one, ANNUAL, draws=40) for one in (series, scaled))
    assert grams.values["K"] == pytest.approx(1e6 * tonnes.values["K"], rel=1e-5)
    assert grams.intervals["r"] == pytest.approx(tonnes.intervals["r"], rel=1e-3)


def test_the_bootstrap_is_seeded():
    first, again, other = (
        estimate(records(), replace(ANNUAL, start=1), draws=40, seed=seed).intervals for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.long
def test_intervals_are_as_wide_as_the_estimates_scatter():
    fits = [estimate(records(seed=seed), Model(start=1), draws=80, seed=100 + seed) for seed in range(20)]
    intervals = np.array([found.intervals["msy"] for found in fits])
    assert np.sum((intervals[:, 0] < 5000) & (intervals[:, 1] > 5000)) >= 17
    assert np.diff(intervals).mean() == pytest.approx(4 * np.std([found.values["msy"] for found in fits]), rel=0.4)


def bare(catch, index):
    return CatchSeries(years=np.arange(len(catch)), catch=np.array(catch, float), indices={"i": np.array(index, float)})


CATCHES = 100 + 50 * np.sin(np.arange(20))
UNDETERMINED = {
    "p-value of the greatest K": (records(pressure=np.full(30, 0.01)), ANNUAL),
    "p-value of the least r": (bare(CATCHES, 3000 - np.cumsum(CATCHES) + CATCHES), replace(ANNUAL, start=1)),
    "p-value of the greatest r": (bare(CATCHES, 1000 - CATCHES), Model(start=1)),
    "K over the last biomass": (replace(records(), catch=np.r_[records().catch[:-1], 40_000]), ANNUAL),
    "sensitivity of the biomass to K": (overfished(1.2, 90), replace(ANNUAL, start=1)),
    "index values needed": (records(pressure=DOWN_AND_UP[8:14], sigma=0.001), ANNUAL),
    "B0/K at the end of its range": (records(start=30, sigma=0.01), Model()),
    "shape at the end of its range": (
        records(Stock(1.0, 100.0, 20.0), sigma=0.001),
        Model("pella-tomlinson", start=1),
    ),
}


@pytest.mark.parametrize("check", UNDETERMINED)
def test_undetermined_fits_are_flagged(check):
    found = estimate(*UNDETERMINED[check])
    assert check in failed(found)
    assert (found.status, found.intervals) == ("unverified", {})


@pytest.mark.parametrize("model", [ANNUAL, Model()])
def test_records_that_never_vary_are_flagged(model):
    assert fit(bare([10] * 10, [2] * 10), model).status == "unverified"


def test_a_search_cut_short_is_flagged(monkeypatch):
    monkeypatch.setattr(search, "MAX_ITERATIONS", 1)
    assert "search unsettled" in failed(fit(records(), ANNUAL))


def test_runs_in_the_residuals_are_warned_of():
    series = records()
    waves = replace(series, indices={"cpue": series.indices["cpue"] * np.exp(0.25 * np.sin(np.arange(30) / 1.5))})
    assert estimate(series, ANNUAL, draws=0).warnings == ()
    found = fit(waves, ANNUAL, draws=0)
    assert "come in runs" in found.warnings[-1]
    assert found.status == "fitted"
    assert "residuals come in runs" in advise(found, Terms(price=1, cost=0)).fit.doubts[0]
    assert advise(found, Terms(price=1, cost=0)).status == "unverified"


@needs_shared
@pytest.mark.parametrize(
    ("name", "model", "published", "allowed"),
    [
        ("schaefer1957_yellowfin", ANNUAL, {"r": 0.2349, "K": 2_106_824, "B0": 2_257_885, "msy": 123_734}, 1e-3),
        ("pink_ling", ANNUAL, {"r": 0.24242, "K": 5173.12, "B0": 2845.70, "msy": 313.5}, 1e-3),
        ("blacklip_abalone", ANNUAL, {"r": 0.38948, "K": 9128.50, "B0": 3384.98}, 1e-3),
        ("blacklip_abalone", Model("fox", "annual"), {"r": 0.206, "K": 11_300, "B0": 3230, "msy": 856}, 5e-3),
        ("polacheck_albacore", replace(ANNUAL, start=1), {"r": 0.328, "K": 239.6, "msy": 19.65}, 0.03),
        ("polacheck_hake", replace(ANNUAL, start=1), {"r": 0.379, "K": 2772.6, "msy": 263.2}, 0.03),
    ],
)
def test_published_fits(name, model, published, allowed):
    found = fit(read_series(SHARED / f"{name}.csv"), model, draws=0)
    assert found.status == "fitted"
    assert {key: found.values[key] for key in published} == pytest.approx(published, rel=allowed)


@needs_shared
def test_lobster_fits_at_least_as_well_as_published():
    series = read_series(SHARED / "polacheck_lobster.csv")
    published = project(Stock(0.0659, 129_000.0, 1.0), 129_000.0, series.catch, "annual")[1]
    assert (
        fit(series, replace(ANNUAL, start=1), draws=0).sigma["cpue"] <= np.log(series.indices["cpue"] / published).std()
    )


@needs_shared
@pytest.mark.parametrize("dynamics", ["annual", "continuous"])
@pytest.mark.parametrize(
    ("name", "start"), [("blacklip_abalone", 1), ("polacheck_lobster", None), ("java_trawl", None), ("java_trawl", 1)]
)
def test_published_degenerate_cases_are_flagged(name, start, dynamics):
    assert (
        fit(read_series(SHARED / f"{name}.csv"), Model(dynamics=dynamics, start=start, errors="observation")).status
        == "unverified"
    )


@needs_shared
def test_hake_starting_far_above_k_is_warned_of():
    assert "1.72 times K" in fit(read_series(SHARED / "polacheck_hake.csv"), ANNUAL, draws=0).warnings[0]


@needs_shared
def test_files_as_their_users_saved_them():
    swordfish = read_series(*sorted((SHARED / "as-saved").glob("jabba_*.csv")))
    assert (swordfish.years[0], swordfish.catch[-1], len(swordfish.indices)) == (1950, 10256.95542, 8)
    assert swordfish.missing["BRA_LL1"] == 39
    invertebrate = read_series(SHARED / "as-saved" / "mqmf_RRP.csv")
    assert (len(invertebrate.years), invertebrate.indices["cpue"][0]) == (31, 0.7005)


def test_json_writes_no_files_and_says_that_the_example_is_simulated(fishopt):
    run = fishopt("fit", "example", "--json", "--draws", 40, "--errors", "observation")
    record = run.json
    assert (run.code, record["status"], record["simulated"]) == (0, "fitted", True)
    assert (record["errors"], record["intervals_from"], record["accepted"]) == ("observation", "bootstrap", True)
    for key, truth in {"r": 0.4, "K": 50_000, "B0": 50_000, "q": 4e-5}.items():
        assert record["parameters"][key] == pytest.approx(truth, rel=0.05)
        assert record["intervals"][key][0] < truth < record["intervals"][key][1]
    assert record["msy"] == pytest.approx(record["parameters"]["r"] * record["parameters"]["K"] / 4)
    assert not list(Path().iterdir())


def test_an_undetermined_fit_gives_no_problem_and_replaces_none(fishopt):
    Path("flat.csv").write_text(
        "year,catch,<b>$cpue$\n" + "".join(f"{1990 + n},{c},2\n" for n, c in enumerate(CATCHES))
    )
    assert fishopt("fit", "example", "--draws", 0, "--dynamics", "annual", "--out", "o").code == 0
    run = fishopt("fit", "flat.csv", "--dynamics", "annual", "--out", "o")
    assert run.code == 4
    assert "K runs to infinity" in run.stdout
    assert json.loads(Path("o/result.json").read_text())["status"] == "fitted"
    assert Path("o/report.html").read_text().count("<img") == 4
    assert sorted(path.name for path in Path("o/undetermined").iterdir()) == ["index.svg", "report.html", "result.json"]
    assert "<b>" not in Path("o/undetermined/report.html").read_text()


@pytest.mark.parametrize(
    "option",
    [
        "--growth=gompertz",
        "--start=0",
        "--start=nan",
        "--start=K2",
        "--draws=-1",
        "--seed=-1",
        "--shape=2",
        "--years=1990",
        "--errors=process",
        "--errors=both --dynamics=annual",
        "--resilience=huge",
        "--resilience=low --errors=observation",
        "--prior=r=0.3",
        "--prior=r=0.3:0",
        "--prior=r=nan:1",
        "--prior=z=1:1",
        "--prior=n=2:1",
        "--prior=start=1:0.1 --start=1",
        "--prior=r=0.3:0.5 --resilience=low",
        "--error-scale=cv",
    ],
)
def test_bad_options_are_named(fishopt, option):
    run = fishopt("fit", "example", *option.split(), "--json")
    assert run.code == 2
    assert option[2 : option.index("=")] in run.json["messages"][0]
