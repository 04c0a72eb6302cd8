"""The likelihood of catch records under a surplus-production model with lognormal observation error.

    ln I = ln q + ln B + ε,   ε ~ N(0, σ²)

Given the biomass path, each q and σ has a closed form, so only θ = ln(r, K, B0/K, 1 + p) is searched for. Everything
here takes many θ at once, one to a row.
"""

import math

import numpy as np

from ...data.series import CatchSeries
from .model import SHAPE_RANGE, START_RANGE, Model
from .production import Array, Stock, project

NAMES = ("r", "K", "B0/K", "shape")
R, K, START, SHAPE = range(4)

SLOWEST_GROWTH = 1e-3
FASTEST_GROWTH = {"continuous": 5.0, "annual": 2.0}
"""Above r = 2 the difference equation cycles by itself, and would fit noise."""
LARGEST_STOCK = 1e4
"""In units of all the catch ever taken: fishing leaves no trace on a stock of this size."""
OWN_VARIANCE_VALUES = 8
"""The model can pass through every point of a short index, and a σ of its own would then run to zero."""
_LEAST_VARIANCE = 1e-16


class Likelihood:
    """One model held against one set of records. The index values are laid end to end in `observed`, as logs."""

    def __init__(self, series: CatchSeries, model: Model) -> None:
        self.series, self.model = series, model
        table = np.array(list(series.indices.values()), float)
        self.index, self.year = np.nonzero(~np.isnan(table))
        self.observed: Array = np.log(table[self.index, self.year])
        self._members: Array = np.eye(len(table))[self.index]
        self.counts: Array = self._members.sum(axis=0)
        self.pooled = bool(self.counts.min() < OWN_VARIANCE_VALUES)
        self.groups: Array = np.ones((len(self.index), 1)) if self.pooled else self._members
        """Which σ each value has: a row for each value, a column for each σ."""

        catch = series.catch
        ranges = [(SLOWEST_GROWTH, FASTEST_GROWTH[model.dynamics]), (catch.max() / 100, catch.sum() * LARGEST_STOCK)]
        ranges.append(START_RANGE if model.start is None else (model.start, model.start))
        shapes = SHAPE_RANGE if model.fixed_shape is None else (model.fixed_shape, model.fixed_shape)
        ranges.append((1 + shapes[0], 1 + shapes[1]))
        self.lower, self.upper = np.log(ranges).T
        self.free = np.flatnonzero(self.lower < self.upper)

    @property
    def unknowns(self) -> int:
        """How many parameters shape the fitted indices: those searched for, and each q."""
        return len(self.free) + len(self.counts)

    def stock(self, theta: Array) -> Stock:
        shape = np.expm1(theta[..., SHAPE]) if self.model.fixed_shape is None else self.model.fixed_shape
        return Stock(np.exp(theta[..., R]), np.exp(theta[..., K]), shape)

    def biomass(self, theta: Array) -> tuple[Array, Array]:
        """See `project`."""
        start = np.exp(theta[..., K] + theta[..., START])
        return project(self.stock(theta), start, self.series.catch, self.model.dynamics)

    def log_ratios(self, biomass: Array, measured: Array, observed: Array) -> Array:
        """ln(I/B) for each index value; all NaN for a stock that the catches empty, even after the last value."""
        with np.errstate(all="ignore"):
            logs = np.log(measured[self.year]) + 0 * biomass[-1]
        return np.asarray(observed - np.moveaxis(logs, 0, -1))

    def log_catchability(self, log_ratios: Array) -> Array:
        return log_ratios @ self._members / self.counts

    def centred(self, log_ratios: Array) -> Array:
        """What is left once each index has its best q."""
        return log_ratios - self.log_catchability(log_ratios)[..., self.index]

    def residuals(self, theta: Array, observed: Array) -> Array:
        return self.centred(self.log_ratios(*self.biomass(theta), observed))

    def variances(self, residuals: Array) -> Array:
        """The maximum-likelihood σ² that goes with each residual."""
        return np.asarray((residuals**2 @ self.groups / self.groups.sum(axis=0)) @ self.groups.T + _LEAST_VARIANCE)

    def cost(self, residuals: Array) -> Array:
        """The negative log-likelihood of ln I; infinite where the stock is emptied."""
        cost = (np.log(2 * math.pi * self.variances(residuals)) + 1).sum(axis=-1) / 2
        return np.where(np.isnan(cost), np.inf, cost)
