"""The fit with process error: against exact integrals, on known stocks, and on records that must be refused."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from fishopt.data.series import CatchSeries
from fishopt.solve.assessment import Model, Prior, acceptance, fit
from fishopt.solve.assessment.model import PRIOR_RANGES, RESILIENCE
from fishopt.solve.assessment.production import Stock, project
from fishopt.solve.assessment.retrospective import peel_lengths, retrospective
from fishopt.solve.assessment.simulation import simulate
from fishopt.solve.assessment.state_space import sampler
from fishopt.solve.assessment.state_space.laplace import Observations, Trials, integrate
from fishopt.solve.assessment.state_space.posterior import StateSpace, posterior
from fishopt.solve.assessment.state_space.priors import deviates, priors_for
from fishopt.solve.assessment.state_space.residuals import one_step_residuals
from fishopt.solve.assessment.state_space.survival import survival
from fishopt.solve.assessment.state_space.year import advance

STOCK = Stock(0.4, 50_000.0, 1.0)
PRESSURE = np.interp(np.arange(24), (0, 9, 13, 18, 23), (0.2, 1.8, 1.8, 0.5, 0.9))


def stock_and_records(pressure=PRESSURE, seed=4, sigma=0.1, process_sigma=0.12):
    return simulate(STOCK, pressure, q=4e-5, sigma=sigma, seed=seed, process_sigma=process_sigma)


@cache
def lucky_fit():
    return fit(stock_and_records()[0], draws=0)


def sampled(series, **model):
    return posterior(StateSpace(series, Model(**model)), 200)


def normal(value, sd):
    return np.exp(-((value / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


@pytest.mark.parametrize("shape", [1.0, 0.0, 2.5])
def test_a_year_in_pulses_is_a_year_of_steady_fishing(shape):
    x, catch = np.log([0.2, 0.5, 1.3]), np.array([0.05, 0.15, 0.1])
    end, slope = advance(x, catch, 0.6, shape)
    assert np.exp(end) == pytest.approx(project(Stock(0.6, 1.0, shape), np.exp(x), [catch])[0][-1], rel=1e-3)
    assert slope == pytest.approx((advance(x + 1e-7, catch, 0.6, shape)[0] - end) / 1e-7, rel=1e-5)


def test_laplaces_approximation_matches_a_filter_on_a_grid():
    """Two gappy indices. The grid filter is exact, and the second index's offset is integrated by brute force."""
    series = stock_and_records()[0]
    logs = np.log([series.indices["cpue"][:10] / 2, stock_and_records(sigma=0.2)[0].indices["cpue"][:10]])
    seen = np.array([np.arange(10) != 4, np.arange(10) % 2]) * 1.0
    catch, errors, followed = series.catch[:10] / STOCK.K, np.array([0.1, 0.2]), 1.0 * (np.arange(10) < 9)
    changes = np.diff(np.log(catch), append=0) * followed
    data = Observations(logs * seen, seen, changes, followed, -0.1, 0.3)
    precision = (seen / errors[:, None] ** 2)[..., None]
    trials = Trials(np.array([0.4]), 1.0, catch[:, None], np.array([0.12]), precision, *np.array([[0.0], [0.7], [0.3]]))

    x, step = np.linspace(-2, 1, 151, retstep=True)
    offsets, offset_step = np.linspace(0, 1.5, 41, retstep=True)
    density = np.outer(normal(x + 0.1, 0.3) * step, normal(offsets, 10) * offset_step)
    for year in range(10):
        end = advance(x, catch[year], 0.4, 1.0)[0]
        measured = ((x + end) / 2)[:, None]
        for index, offset in enumerate((0, offsets)):
            density *= normal(logs[index, year] - offset - measured, errors[index]) ** seen[index, year]
        moves = normal(x[:, None] - end, 0.12) * step
        density = moves * normal(changes[year] - 0.7 * (x[:, None] - x), 0.3) ** followed[year] @ density
    last = density.sum(axis=1) / density.sum()

    assert integrate(data, trials)[0] == pytest.approx(math.log(density.sum()), abs=0.03)
    drawn = integrate(data, trials.only(np.zeros(2000, int)), np.random.default_rng(0))[1].x[-1]
    assert (drawn.mean(), drawn.std()) == pytest.approx((last @ x, math.sqrt(last @ x**2 - (last @ x) ** 2)), abs=0.015)


def test_the_sampler_weighs_two_curved_peaks_rightly():
    def log_density(points):
        x, y = points.T
        return np.log((0.3 * normal(x + 2, 0.3) + 0.7 * normal(x - 1, 0.5)) * normal(y - x**2 / 2, 0.2) * 5 + 1e-300)

    wide = sampler.Mixture(np.ones(1), np.zeros((1, 2)), 4 * np.eye(2)[None])
    found = sampler.sample(log_density, [wide], 2000, np.random.default_rng(0))
    assert found.weights @ (found.points[:, 0] < -0.8) == pytest.approx(0.3, abs=0.04)
    assert found.log_integral == pytest.approx(math.log(5), abs=0.08)


def test_good_and_bad_years_are_seen_and_the_truth_is_inside_the_intervals():
    found, biomass = lucky_fit(), stock_and_records()[1]
    assert (found.status, found.errors) == ("fitted", "both")
    for key, truth in {"msy": 5000, "r": 0.4, "biomass": biomass[-1], "depletion": biomass[-1] / STOCK.K}.items():
        assert found.intervals[key][0] < truth < found.intervals[key][1]
    assert found.priors["process"].interval[0] < 0.12 < found.priors["process"].interval[1]
    assert found.values["msy"] == pytest.approx(found.values["r"] * found.values["K"] / 4)
    assert np.std(found.residuals["cpue"]) == pytest.approx(1, abs=0.3)
    assert [peel.last_year for peel in found.retrospective.peels] == [2012, 2011, 2010, 2009, 2008]


def test_msy_is_the_mean_catch_that_a_stock_with_good_and_bad_years_keeps_up():
    """200 years at F_MSY in the annual model, with luck that evens out. Luck of mean 1 would put MSY 20% higher."""
    luck, biomass = np.random.default_rng(0).normal(0, 0.2, 200), [500.0]
    for shock in luck - luck.mean():
        biomass.append(biomass[-1] * (1 + 0.2 * (1 - biomass[-1] / 1000) - 0.1) * math.exp(shock))
    index = np.array(biomass[:-1])
    series = CatchSeries(years=np.arange(200), catch=0.1 * index, indices={"survey": index})
    found = sampled(series, priors={"r": (0.2, 0.05), "q": (1, 0.05), "process": (0.2, 0.05)})
    assert found.central().stock.msy == pytest.approx(series.catch.mean(), rel=0.07)


def test_a_priors_effect_is_what_moving_it_does():
    belief = lucky_fit().priors["msy"]
    space = StateSpace(lucky_fit().series, Model())
    space.priors["msy"] = replace(belief.prior, median=belief.prior.median * math.exp(-belief.prior.sd_of_log))
    before, after = lucky_fit().posterior, posterior(space, 1500)
    shift = np.log(before.stock.msy).mean() - np.log(after.spread().stock.msy).mean()
    assert math.log1p(belief.effects["msy"]) == pytest.approx(shift, rel=0.4)


def test_survival_is_that_of_the_closed_form_for_a_known_stock():
    """A steady catch empties an unfished Schaefer stock in T = 4·atan(1/a)/(r·a) years, where a² = C/MSY − 1."""
    model, a = Model(start=1, priors={"r": (0.4, 0.001), "process": (0.001, 0.001)}), 0.5
    years = round(4 * math.atan(1 / a) / (0.4 * a))
    found = survival(np.full(years, 1 + a**2), model, priors_for(np.ones(5), model) | {"msy": Prior(1, 0.1)})
    assert found.share[found.log_msy < -0.02].max() < 0.01 < 0.99 < found.share[found.log_msy > 0.02].min()


def test_the_catches_alone_leave_msy_near_its_prior():
    """With an index that says nothing. Counted twice, the catches would rule out most of the prior's lower half."""
    index = np.where(np.arange(40) > 36, 1.0, np.nan)
    errors = {"i": np.full(40, 30.0)}
    space = StateSpace(
        CatchSeries(years=np.arange(40), catch=np.ones(40), indices={"i": index}, index_errors=errors), Model()
    )
    pooled = posterior(space, 400).spread().stock.msy
    space.survival = None
    twice = posterior(space, 400).spread().stock.msy
    assert np.mean(twice < 0.75) < 0.12 < 0.18 < np.mean(pooled < 0.75) < 0.5


def test_the_default_process_error_rises_with_resilience_as_in_amsy():
    medians = [priors_for(np.ones(5), Model(resilience=name))["process"].median for name in RESILIENCE]
    assert medians == pytest.approx([0.05, 0.07, 0.1, 0.15], rel=0.15)
    logs = dict.fromkeys(PRIOR_RANGES, np.zeros(2)) | {"r": np.log([0.3, 0.95]), "process": np.log([0.1, 0.15])}
    for model, expected in ((Model(), 0), (Model(priors={"process": (0.1, 0.8)}), math.log(1.5) / 0.703)):
        found = deviates(model, priors_for(np.ones(5), model), logs)["process"][0]
        assert found == pytest.approx([0, expected], abs=0.01)


def test_outside_knowledge_is_heeded():
    series = stock_and_records()[0]
    known = sampled(series, priors={"K": (80_000, 0.02)}, start=0.9).central()
    assert (known.stock.K, known.biomass[0]) == pytest.approx((80_000, 72_000), rel=0.04)
    assert sampled(series, priors={"q": (2e-5, 0.02)}).central().q["cpue"] == pytest.approx(2e-5, rel=0.05)
    assert sampled(series, resilience="high").central().stock.r > 1.3 * lucky_fit().values["r"]


def test_a_value_with_a_large_stated_error_counts_for_little():
    series, last = stock_and_records()[0], np.arange(24) == 23
    spiked = replace(series, indices={"cpue": series.indices["cpue"] * np.where(last, 1.6, 1)})
    trusted, doubted = (
        sampled(replace(spiked, index_errors={"cpue": np.where(last, error, 0.1)})).central() for error in (0.01, 2)
    )
    assert trusted.now / trusted.stock.K > 1.2 * doubted.now / doubted.stock.K


def test_a_long_catch_history_before_the_index_does_not_derail_the_fit():
    series, biomass = stock_and_records(np.r_[np.linspace(0.1, 0.5, 40), PRESSURE])
    late = np.where(np.arange(64) < 40, np.nan, series.indices["cpue"])
    drawn = sampled(replace(series, indices={"cpue": late})).spread()
    for values, truth in ((drawn.stock.msy, 5000), (drawn.now / drawn.stock.K, biomass[-1] / STOCK.K)):
        assert truth / 3 < np.quantile(values, 0.025) < truth < np.quantile(values, 0.975) < 3 * truth


def failures(found):
    return [check.name for check in acceptance.checks(found, found.posterior) if not check.passed]


def test_each_fault_fails_its_own_check():
    found = lucky_fit()
    best, past, drawn = found.best, found.retrospective, found.posterior
    wide = np.exp(np.linspace(-1.5, 1.5, len(drawn.now)))[np.random.default_rng(0).permutation(len(drawn.now))]
    faults = {
        "span of the interval of B/B_MSY": {"posterior": replace(drawn, biomass=drawn.biomass * wide)},
        "span of the interval of F/F_MSY": {"posterior": replace(drawn, measured=drawn.measured * wide)},
        "starting biomass over K": {"best": replace(best, biomass=best.biomass * 6)},
        "K over the starting biomass": {"best": replace(best, biomass=best.biomass / 50)},
        "autocorrelation of the residuals": {"residuals": {"cpue": 1.4 * np.sin(np.arange(24) * np.pi / 6)}},
        "bias of the residuals": {"residuals": {"cpue": 0.6 + np.resize([1, 1, -1, -1], 24) * 0.8}},
        "residual of the latest index value": {"residuals": {"cpue": np.append(np.zeros(23), -3.6)}},
        "size of Mohn's rho of B/B_MSY": {"retrospective": replace(past, rho={"b_bmsy": 0.31, "f_fmsy": -0.21})},
        "size of Mohn's rho of F/F_MSY": {"retrospective": replace(past, rho={"b_bmsy": 0.29, "f_fmsy": -0.23})},
    }
    assert {name: failures(replace(found, **fault)) for name, fault in faults.items()} == {n: [n] for n in faults}


def test_a_slip_in_the_index_is_named():
    assert not any("standard deviations from" in text for text in lucky_fit().warnings)
    series = stock_and_records()[0]
    slipped = replace(series, indices={"cpue": series.indices["cpue"] * np.where(series.years == 2005, 10, 1)})
    residuals = one_step_residuals(sampled(slipped))[0]
    assert "cpue in 2005 is" in acceptance.warnings(replace(lucky_fit(), residuals=residuals))[0]


def test_mohns_rho_and_the_hindcast_of_peels_with_a_known_bias():
    """An exact index of a stock with no luck, and peels that put the stock 10% too high."""
    catch = np.linspace(1000, 6000, 15)
    biomass, measured = project(STOCK, STOCK.K, catch)
    index = np.where(np.arange(15) < 13, measured, np.nan)
    series = CatchSeries(years=np.arange(15), catch=catch, indices={"i": index})
    truth = replace(lucky_fit().best, stock=STOCK, biomass=biomass, measured=measured, q={"i": 1.0})
    exact = replace(lucky_fit(), series=series, best=truth)
    assert peel_lengths(series) == [12, 11, 10, 9, 8]
    peels = [replace(truth, biomass=biomass[: n + 1], measured=1.1 * measured[:n]) for n in peel_lengths(series)]
    past = retrospective(exact, peels)
    assert past.rho == pytest.approx({"b_bmsy": 0.1, "f_fmsy": 1 / 1.1 - 1})
    assert (past.mase, past.forecasts) == (pytest.approx(0, abs=1e-9), 5)
    biased = retrospective(exact, [replace(peel, q={"i": 1.2}) for peel in peels])
    assert biased.mase == pytest.approx(5 * math.log(1.2) / math.log(measured[7] / measured[12]))
