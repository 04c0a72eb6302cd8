"""What a fit gives: the stock and its history, their uncertainty, and the evidence for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from ...data.series import CatchSeries
from ..results import Check
from .model import Model, Prior
from .production import Array, Stock

LEVEL = 0.95
DECISIVE_EFFECT = 0.2
"""A prior decides an answer if moving it by one of its standard deviations moves the answer by this share."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A stock and its history. For many draws, every array has a last axis with an entry for each."""

    stock: Stock
    biomass: Array
    """At the start of each year, and after the last."""
    measured: Array
    """The biomass that each year's index measures."""
    q: Mapping[str, Array]
    process: Any = 0.0
    """The standard deviation of a year's luck in ln B."""

    @property
    def now(self) -> Array:
        """The biomass after the last year's catch."""
        return np.asarray(self.biomass[-1])

    def pick(self, draws: Any) -> "Estimate":
        """One of the draws, or an array of them."""

        def picked(values: Any) -> Any:
            return values.T[draws].T if np.ndim(values) else values

        stock = Stock(picked(self.stock.r), picked(self.stock.K), picked(self.stock.shape))
        q = {name: picked(values) for name, values in self.q.items()}
        return Estimate(stock, picked(self.biomass), picked(self.measured), q, picked(self.process))


@dataclass(frozen=True)
class Belief:
    """A prior, whether the user gave it, and the median and interval that the records turn it into."""

    prior: Prior
    given: bool
    median: float
    interval: tuple[float, float]
    effects: Mapping[str, float]
    """The share by which `msy`, `b_bmsy` and `f_fmsy` move if the prior moves by one of its standard deviations."""

    @property
    def prior_interval(self) -> tuple[float, float]:
        factor = math.exp(NormalDist().inv_cdf((1 + LEVEL) / 2) * self.prior.sd_of_log)
        return self.prior.median / factor, self.prior.median * factor

    @property
    def decides(self) -> list[str]:
        return [answer for answer, effect in self.effects.items() if effect > DECISIVE_EFFECT]


@dataclass(frozen=True, eq=False)
class Peel:
    """The fit again, to the records up to `last_year`: its B/B_MSY and F/F_MSY in each year."""

    last_year: int
    b_bmsy: Array
    f_fmsy: Array


@dataclass(frozen=True, eq=False)
class Retrospective:
    """What earlier assessments would have said, and how well they would have foretold the next index values."""

    peels: tuple[Peel, ...]
    rho: Mapping[str, float]
    """Mohn's rho of `b_bmsy` and `f_fmsy`: the mean share by which a peel's last value differs from today's view."""
    mase: float
    """The forecasts' mean absolute error in ln I, over that of repeating the last value. Under 1 is skill."""
    forecasts: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The estimate, draws that show its uncertainty, and the evidence that the records determine them."""

    series: CatchSeries = field(repr=False)
    model: Model
    best: Estimate = field(repr=False)
    draws: Estimate | None = field(repr=False)
    """As many as were asked for, from the posterior if there is one and otherwise from the bootstrap."""
    sigma: Mapping[str, float]
    log_likelihood: float
    """Of the logs of the index values."""
    checks: tuple[Check, ...] = field(repr=False)
    """The `meaning` of each says what its failure means."""
    warnings: tuple[str, ...]
    seed: int
    errors: str = "observation"
    """Which fit gave `best`: `observation` or `both`."""
    choice: str = ""
    """Why, where `auto` chose."""
    posterior: Estimate | None = field(default=None, repr=False)
    """A large sample that allows for process error. Intervals and risk come from it, where there is one."""
    priors: Mapping[str, Belief] = field(default_factory=dict, repr=False)
    residuals: Mapping[str, Array] = field(default_factory=dict, repr=False)
    """Each index value's error when foretold from the years before, in standard deviations."""
    retrospective: Retrospective | None = field(default=None, repr=False)
    advice_checks: tuple[Check, ...] = field(default=(), repr=False)
    """For a fit with index error alone: further checks, which leave its status as it is but must pass for advice."""

    @property
    def status(self) -> str:
        """`fitted`, or `unverified` where the records do not determine the parameters."""
        return "unverified" if self.reasons else "fitted"

    @property
    def reasons(self) -> list[str]:
        return [check.meaning for check in self.checks if not check.passed]

    @property
    def doubts(self) -> list[str]:
        """Every reason to give no advice."""
        return [check.meaning for check in (*self.checks, *self.advice_checks) if not check.passed]

    @property
    def draw_count(self) -> int:
        return len(self.draws.now) if self.draws else 0

    @property
    def spread(self) -> Estimate | None:
        """The fullest picture of the uncertainty."""
        return self.posterior or self.draws

    @cached_property
    def values(self) -> dict[str, float]:
        """r, K, B0, q (of the first index), shape, msy, bmsy, fmsy, biomass (now), depletion, b_bmsy and f_fmsy."""
        return {name: float(value) for name, value in self.quantities(self.best).items()}

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each of `values`; empty with neither a posterior nor a bootstrap."""
        drawn = self.quantities(self.spread) if self.spread else {}
        return {name: interval(values) for name, values in drawn.items()}

    def pressure(self, estimate: Estimate) -> Array:
        """F/F_MSY in each year, where F is the catch over the biomass."""
        return np.asarray((self.series.catch[: len(estimate.measured)] / estimate.measured.T).T / estimate.stock.fmsy)

    def quantities(self, estimate: Estimate) -> dict[str, Array]:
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
