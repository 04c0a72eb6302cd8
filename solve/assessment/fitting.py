"""Fitting a surplus-production model to catch records, with a bootstrap for its uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...data.series import CatchSeries
from ...models.errors import InputError
from ..results import Check
from .diagnosis import diagnose
from .likelihood import Likelihood, Model
from .production import Array, Stock
from .search import minimise, starting_points

DEFAULT_DRAWS = 200
MAX_DRAWS = 10_000
LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Estimate:
    """A stock and its history. For the bootstrap, every array has a last axis with an entry for each draw."""

    stock: Stock
    biomass: Array
    """At the start of each year, and after the last."""
    measured: Array
    """The biomass that each year's index measures."""
    q: Mapping[str, Array]

    @property
    def now(self) -> Array:
        """The biomass after the last year's catch."""
        return np.asarray(self.biomass[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The maximum-likelihood estimate, the bootstrap's draws, and the evidence that the records determine them."""

    series: CatchSeries = field(repr=False)
    model: Model
    best: Estimate = field(repr=False)
    draws: Estimate | None = field(repr=False)
    sigma: Mapping[str, float]
    log_likelihood: float
    """Of the logs of the index values."""
    checks: tuple[Check, ...] = field(repr=False)
    """The `meaning` of each says what its failure means."""
    warnings: tuple[str, ...]
    seed: int

    @property
    def status(self) -> str:
        """`fitted`, or `unverified` where the records do not determine the parameters."""
        return "unverified" if self.reasons else "fitted"

    @property
    def reasons(self) -> list[str]:
        return [check.meaning for check in self.checks if not check.passed]

    @property
    def draw_count(self) -> int:
        return len(self.draws.now) if self.draws else 0

    @cached_property
    def values(self) -> dict[str, float]:
        """r, K, B0, q (of the first index), shape, msy, bmsy, fmsy, biomass (now), depletion, b_bmsy and f_fmsy."""
        return {name: float(value) for name, value in self._quantities(self.best).items()}

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% bootstrap interval of each of `values`; empty without a bootstrap."""
        drawn = self._quantities(self.draws) if self.draws else {}
        return {name: interval(values) for name, values in drawn.items()}

    def pressure(self, estimate: Estimate) -> Array:
        """F/F_MSY in each year, where F is the catch over the biomass."""
        return np.asarray((self.series.catch / estimate.measured.T).T / estimate.stock.fmsy)

    def _quantities(self, estimate: Estimate) -> dict[str, Array]:
        stock, now = estimate.stock, estimate.now
        quantities = {"r": stock.r, "K": stock.K, "B0": estimate.biomass[0], "q": next(iter(estimate.q.values()))}
        if self.model.growth == "pella-tomlinson":
            quantities["shape"] = stock.shape
        quantities |= {"msy": stock.msy, "bmsy": stock.bmsy, "fmsy": stock.fmsy, "biomass": now}
        return quantities | {
            "depletion": now / stock.K,
            "b_bmsy": now / stock.bmsy,
            "f_fmsy": self.pressure(estimate)[-1],
        }


def band(draws: Array) -> Array:
    """The lower and upper end of the interval over the last axis."""
    # Weibull's plotting position is the one that leaves the stated share outside with few draws.
    return np.quantile(np.atleast_1d(draws), [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=-1, method="weibull")


def interval(draws: Array) -> tuple[float, float]:
    low, high = band(draws)
    return float(low), float(high)


def fit(series: CatchSeries, model: Model | None = None, *, draws: int = DEFAULT_DRAWS, seed: int = 0) -> Fit:
    """Fit by maximum likelihood from a grid of starting points. An undetermined fit gets no bootstrap."""
    if not 0 <= draws <= MAX_DRAWS:
        raise InputError(f"draws: must be from 0 to the limit of {MAX_DRAWS:,}, not {draws}")
    if seed < 0:
        raise InputError(f"seed: must be zero or more, not {seed}")
    likelihood = Likelihood(series, model or Model())
    bounds = likelihood.lower, likelihood.upper
    optima = minimise(likelihood, starting_points(likelihood, *bounds), likelihood.observed, *bounds)
    theta = optima.theta[optima.cost.argmin()]
    checks, warnings = diagnose(likelihood, optima)
    drawn = None
    if draws and all(check.passed for check in checks):
        thetas, observed = _bootstrap(likelihood, theta, draws, seed)
        drawn = _estimate(likelihood, thetas, observed)
        at_ends = ((thetas <= likelihood.lower) | (thetas >= likelihood.upper))[:, likelihood.free].any(axis=1).mean()
        if at_ends > (1 - LEVEL) / 2:
            warnings.append(
                f"In {at_ends:.0%} of the bootstrap draws a parameter runs to the end of its range, so read the far "
                "end of a wide interval as open."
            )
    variances = likelihood.variances(likelihood.residuals(theta, likelihood.observed))
    return Fit(
        series=series,
        model=likelihood.model,
        best=_estimate(likelihood, theta, likelihood.observed),
        draws=drawn,
        sigma={name: float(np.sqrt(variances[likelihood.index == k][0])) for k, name in enumerate(series.indices)},
        log_likelihood=-float(optima.cost.min()),
        checks=tuple(checks),
        warnings=tuple(warnings),
        seed=seed,
    )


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
