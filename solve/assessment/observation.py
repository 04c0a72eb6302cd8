"""The fit with error in the index alone: maximum likelihood, and a bootstrap for its uncertainty."""

from dataclasses import replace

import numpy as np

from ...data.series import CatchSeries
from ...data.series.records import MIN_INDEX_VALUES
from ..results import Check
from . import acceptance
from .diagnosis import diagnose
from .estimates import LEVEL, Estimate, Fit
from .likelihood import Likelihood
from .model import Model
from .production import Array
from .retrospective import peel_lengths, retrospective
from .search import minimise, starting_points

LEAST_DRAWS = 40
"""With fewer, none lies outside a 95% interval."""


def fit_observation_error(series: CatchSeries, model: Model, draws: int, seed: int) -> Fit:
    """Fit from a grid of starting points. An undetermined fit gets no bootstrap."""
    likelihood = Likelihood(series, model)
    bounds = likelihood.lower, likelihood.upper
    optima = minimise(likelihood, starting_points(likelihood, *bounds), likelihood.observed, *bounds)
    theta = optima.theta[optima.cost.argmin()]
    checks, warnings = diagnose(likelihood, optima)
    residuals = likelihood.residuals(theta, likelihood.observed)
    variances = likelihood.variances(residuals)
    by_year = np.full((len(series.indices), len(series.years)), np.nan)
    by_year[likelihood.index, likelihood.year] = residuals / np.sqrt(variances)
    found = Fit(
        series=series,
        model=model,
        best=_estimate(likelihood, theta, likelihood.observed),
        draws=None,
        sigma={name: float(np.sqrt(variances[likelihood.index == k][0])) for k, name in enumerate(series.indices)},
        log_likelihood=-float(optima.cost.min()),
        checks=tuple(checks),
        warnings=tuple(warnings),
        seed=seed,
        residuals=dict(zip(series.indices, by_year, strict=True)),
    )
    if draws and not found.reasons:
        thetas, observed = _bootstrap(likelihood, theta, draws, seed)
        at_ends = ((thetas <= likelihood.lower) | (thetas >= likelihood.upper))[:, likelihood.free].any(axis=1).mean()
        if at_ends > (1 - LEVEL) / 2:
            warnings.append(
                f"In {at_ends:.0%} of the bootstrap draws a parameter runs to the end of its range, so read the far "
                "end of a wide interval as open."
            )
        found = replace(found, draws=_estimate(likelihood, thetas, observed), warnings=tuple(warnings))
    return found


def checked_for_advice(found: Fit) -> Fit:
    """With the retrospective and the further checks, unless the fit has failed already."""
    if found.reasons:
        return found
    series, model, stock = found.series, found.model, found.best.stock
    theta = np.log([stock.r, stock.K, found.values["B0"] / stock.K, 1 + stock.shape])
    enough = acceptance.enough_years(series)
    if not enough.passed:
        return replace(found, advice_checks=(enough,))
    longest = max(int(np.sum(values[: peel_lengths(series)[-1]] > 0)) for values in series.indices.values())
    if longest < MIN_INDEX_VALUES:
        fault = "Without their last years the indices are too short for a retrospective. Try the default fit."
        return replace(found, advice_checks=(Check("index values needed in a peel", MIN_INDEX_VALUES, longest, fault),))
    spread = found.draws
    if spread is None or found.draw_count < LEAST_DRAWS:
        likelihood = Likelihood(series, model)
        theta = np.clip(theta, likelihood.lower, likelihood.upper)
        spread = _estimate(likelihood, *_bootstrap(likelihood, theta, LEAST_DRAWS, found.seed))
    peels = [_peeled(series, model, years, theta) for years in peel_lengths(series)]
    found = replace(found, retrospective=retrospective(found, peels))
    return replace(found, advice_checks=(enough, *acceptance.checks(found, spread)))


def _peeled(series: CatchSeries, model: Model, years: int, theta: Array) -> Estimate:
    """The fit to the first `years` alone, from the full fit's estimate."""
    indices = {name: values[:years] for name, values in series.indices.items()}
    indices = {name: values for name, values in indices.items() if np.sum(values > 0) >= MIN_INDEX_VALUES}
    likelihood = Likelihood(CatchSeries(years=series.years[:years], catch=series.catch[:years], indices=indices), model)
    bounds = likelihood.lower, likelihood.upper
    optima = minimise(likelihood, np.clip(theta, *bounds)[None], likelihood.observed, *bounds, rough=True)
    return _estimate(likelihood, optima.theta[0], likelihood.observed)


def _estimate(likelihood: Likelihood, theta: Array, observed: Array) -> Estimate:
    biomass, measured = likelihood.biomass(theta)
    q = np.exp(likelihood.log_catchability(likelihood.log_ratios(biomass, measured, observed)))
    names = likelihood.series.indices
    return Estimate(likelihood.stock(theta), biomass, measured, dict(zip(names, q.T, strict=True)))


def _bootstrap(likelihood: Likelihood, theta: Array, draws: int, seed: int) -> tuple[Array, Array]:
    """Refit to new indices drawn from the fitted model; the result is each draw's θ and its indices.

    The likelihood's σ is too small, and is itself uncertain. Each draw therefore takes σ² = (sum of squares)/χ², with
    the degrees of freedom that the fit has left, which in a linear model gives Student's intervals exactly.
    """
    random = np.random.default_rng(seed)
    residuals = likelihood.residuals(theta, likelihood.observed)
    freedom = likelihood.groups.sum(axis=0) * (1 - likelihood.unknowns / len(residuals))
    variances = residuals**2 @ likelihood.groups / random.chisquare(freedom, (draws, len(freedom)))
    noise = np.sqrt(variances @ likelihood.groups.T) * random.standard_normal((draws, len(residuals)))
    observed = likelihood.observed - residuals + noise
    optima = minimise(likelihood, np.tile(theta, (draws, 1)), observed, likelihood.lower, likelihood.upper, rough=True)
    return optima.theta, observed
