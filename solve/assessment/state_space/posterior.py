"""The posterior distribution of a stock, given its records and the priors.

The sampler's coordinates are ln r, ln MSY, the mean of ln(B/K) that one index implies, the logs of σ, β, ω and each
index's error and, if it is estimated, ln(1 + p). MSY stands in for K because records fix the product r·K far better
than either. The level is sampled, and not left to Laplace's approximation, because a steady catch can come from a large
stock fished lightly or from a small one fished hard: two peaks, which call for opposite advice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....data.series import CatchSeries
from ..estimates import Estimate
from ..model import PRIOR_RANGES, Model, Prior
from ..production import Array, Stock
from ..retrospective import peel_lengths
from .laplace import Observations, Paths, Trials, integrate
from .priors import SURPLUS_SD, deviates, priors_for, size_is_given, yield_prior
from .sampler import Mixture, Sample, sample
from .survival import survival

GROWTH, YIELD, LEVEL, PROCESS, FOLLOWING, CATCH_ERROR, FIRST_ERROR = range(7)
SAMPLE_SIZE = 4000
LEAST_ERROR = 0.01
"""Added to every index's error. The year's steps are no more exact than this, and no survey is."""
LEAST_CATCH_ERROR = 0.1
"""Added to ω, so that smooth catches are never taken for an exact index."""
_FIXED_START_CV = 1e-4
_LEVEL_GUESS = Prior(0.5, 1.0)
_SEED = 0
"""The sampler always uses the same random numbers, so that the verdict on a set of records is theirs alone."""


class StateSpace:
    """One model held against the first `years` of the records. Indices are in the order of `names`.

    The first is the one with the most values in the years that every peel of the retrospective keeps.
    """

    def __init__(self, series: CatchSeries, model: Model, years: int | None = None) -> None:
        self.series, self.model, self.catch = series, model, series.catch[:years]
        self.priors = priors_for(self.catch, model)
        self.survival = None if size_is_given(model) else survival(self.catch, model, self.priors)
        always = max(peel_lengths(series)[-1:], default=None)
        self.names = sorted(series.indices, key=lambda name: np.isnan(series.indices[name][:always]).sum())
        logs = np.log([series.indices[name] for name in self.names])
        self.means: Array = np.nanmean(logs, axis=1)
        logs = logs[:, :years] - self.means[:, None]
        stated = [series.index_errors.get(name, 0 * series.catch)[:years] for name in self.names]
        self.stated_variance: Array = np.nan_to_num(stated) ** 2 + LEAST_ERROR**2
        start = self.priors["start"] if model.start is None else Prior(model.start, _FIXED_START_CV)
        surplus_sd = SURPLUS_SD if model.start is None and "start" not in model.priors else math.inf
        seen = np.isfinite(logs) * 1.0
        # Before any index, the catches alone would be left to say how the stock moved.
        followed = (self.catch * np.append(self.catch[1:], 0) > 0) & (seen.any(axis=0).cumsum() > 0)
        changes = np.diff(np.log(np.where(self.catch > 0, self.catch, 1)), append=0) * followed
        self.data = Observations(
            np.nan_to_num(logs), seen, changes, followed * 1.0, start.mean_of_log, start.sd_of_log, surplus_sd
        )

    def stock(self, points: Array) -> Stock:
        shape = np.expm1(points[:, -1]) if self.model.fixed_shape is None else self.model.fixed_shape
        unit = Stock(np.exp(points[:, GROWTH]), 1.0, shape)
        return replace(unit, K=np.exp(points[:, YIELD]) / unit.msy)

    def log_errors(self, points: Array) -> Array:
        return points[:, FIRST_ERROR : FIRST_ERROR + len(self.names)].T

    def trials(self, points: Array, *, fished: bool = True) -> Trials:
        stock = self.stock(points)
        variance = self.stated_variance[..., None] + np.exp(2 * self.log_errors(points))[:, None]
        precision = self.data.seen[..., None] / variance
        catch = fished * self.catch[:, None] / stock.K
        process, following, catch_error = np.exp(points[:, [PROCESS, FOLLOWING, CATCH_ERROR]]).T
        catch_error = np.hypot(catch_error, LEAST_CATCH_ERROR)
        return Trials(stock.r, stock.shape, catch, process, precision, -points[:, LEVEL], following, catch_error)

    def logs(self, points: Array, paths: Paths) -> dict[str, Array]:
        """The logs of all that can have a prior. q is that of the records' first index."""
        log_k, first = np.log(self.stock(points).K), self.names.index(next(iter(self.series.indices)))
        return {
            "r": points[:, GROWTH],
            "K": log_k,
            "msy": points[:, YIELD],
            "q": self.means[first] + paths.offsets[first] - log_k,
            "start": paths.x[0],
            "n": points[:, -1],
            "process": points[:, PROCESS],
            "following": points[:, FOLLOWING],
            "catch": points[:, CATCH_ERROR],
            "observation": np.roll(self.log_errors(points), -first, axis=0),
        }

    def log_prior(self, points: Array, paths: Paths) -> Array:
        """Up to a constant. The prior of the starting biomass is part of the path's density, and not of this."""
        logs, total = self.logs(points, paths), np.zeros(len(points))
        for name, deviate in deviates(self.model, self.priors, logs).items():
            if name != "start":
                total -= (deviate**2).sum(axis=0) / 2
            if name in ("r", "n"):
                low, high = np.log(PRIOR_RANGES[name])
                total[(logs[name] < low) | (logs[name] > high)] = -np.inf
        return total

    def wide_mixture(self) -> Mixture:
        """Where the sampling begins: at the priors."""
        priors, size = self.priors, yield_prior(self.series.catch)
        if "K" in priors:
            size = Prior(priors["K"].median * priors["r"].median / 4, math.hypot(priors["K"].cv, priors["r"].cv))
        guesses = [
            priors["r"],
            priors.get("msy", size),
            _LEVEL_GUESS,
            priors["process"],
            priors["following"],
            priors["catch"],
        ]
        guesses += [priors["observation"]] * len(self.names) + ([priors["n"]] if "n" in priors else [])
        centre, spread = np.array([(guess.mean_of_log, guess.sd_of_log) for guess in guesses]).T
        return Mixture(np.ones(1), centre[None], np.diag(spread**2)[None])


@dataclass(frozen=True, eq=False)
class Posterior:
    """Sets of parameters of equal weight (rows), each with a path drawn to go with it, and the sample behind them."""

    space: StateSpace
    points: Array
    paths: Paths
    sample: Sample

    def central(self) -> Estimate:
        """One stock, with the medians of MSY, the shape, the errors and B/K.

        r and K cannot then both be at their medians. They share the gap, and the less certain takes more of it.
        """
        centre = np.median(self.points, axis=0, keepdims=True)
        log_r, log_k = self.points[:, GROWTH], np.log(self.space.stock(self.points).K)
        gap = np.log(self.space.stock(centre).K) - np.median(log_k)
        centre[:, GROWTH] += gap * log_r.var() / max(log_r.var() + log_k.var(), np.finfo(float).tiny)
        paths = Paths(*(np.median(part, axis=1, keepdims=True) for part in self.paths))
        return self._estimate(centre, paths).pick(0)

    def spread(self) -> Estimate:
        return self._estimate(self.points, self.paths)

    def _estimate(self, points: Array, paths: Paths) -> Estimate:
        space, stock = self.space, self.space.stock(points)
        q = dict(zip(space.names, np.exp(space.means[:, None] + paths.offsets) / stock.K, strict=True))
        in_order = {name: q[name] for name in space.series.indices}
        biomass, measured = stock.K * np.exp(paths.x), stock.K * np.exp(paths.measured)
        return Estimate(stock, biomass, measured, in_order, np.exp(points[:, PROCESS]))


def posterior(space: StateSpace, wanted: float, near: Sequence[Mixture] = (), *, fished: bool = True) -> Posterior:
    """A sample worth `wanted` independent draws. Unless `fished`, the stock is too large for the catches to matter."""
    random, drawn = np.random.default_rng(_SEED), []

    def log_density(points: Array) -> Array:
        with np.errstate(all="ignore"):
            log_likelihood, paths = integrate(space.data, space.trials(points, fished=fished), random)
            total = log_likelihood + space.log_prior(points, paths)
        if fished and space.survival:
            total += space.survival.log_pooling_factor(points[:, YIELD])
        drawn.append(paths)
        return np.where(np.isfinite(total) & np.isfinite(paths.x).all(axis=0), total, -np.inf)

    found = sample(log_density, [space.wide_mixture(), *near], wanted, random)
    # Systematic resampling. In the order of MSY, it adds next to no noise to what matters most.
    order = found.points[:, YIELD].argsort()
    chosen = order[np.searchsorted(np.cumsum(found.weights[order]), (np.arange(SAMPLE_SIZE) + 0.5) / SAMPLE_SIZE)]
    paths = Paths(*(np.hstack(parts)[:, chosen] for parts in zip(*drawn, strict=True)))
    return Posterior(space, found.points[chosen], paths, found)
