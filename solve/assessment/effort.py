"""From a fit to a problem: what a unit of effort is, which decides the unit of cost, and a problem to start from."""

from dataclasses import dataclass

import numpy as np

from ...models import Problem
from .economics import Fishery, Terms, quota_problem
from .estimates import Estimate, Fit
from .production import Array

PLACEHOLDER_BREAK_EVEN = 0.25
"""The share of K at which fishing breaks even under the placeholder cost."""


@dataclass(frozen=True)
class Effort:
    """Effort is the records' own column where there is one, and otherwise the catch over an index."""

    unit: str
    recorded: bool
    today: float
    """The last year's effort."""
    highest: float
    index: str
    scale: float
    """The catchability of a unit of effort over that of `index`; 1 where the index is catch per effort."""

    def q(self, estimate: Estimate) -> Array:
        return self.scale * estimate.q[self.index]


def effort_of(fit: Fit) -> Effort:
    """Without a column of effort, the index used is the one measured most recently, as costs are today's."""
    series, best = fit.series, fit.best
    index = max(series.indices, key=lambda name: np.flatnonzero(~np.isnan(series.indices[name]))[-1])
    effort, unit = series.catch / series.indices[index], f"catch/({index})" if "/" in index else f"catch/{index}"
    recorded = series.effort is not None and bool(np.any(series.effort * series.catch > 0))
    if recorded and series.effort is not None:
        effort, unit = series.effort, series.effort_name
    fished = effort * series.catch > 0
    q = np.exp(np.mean(np.log(series.catch[fished] / (effort * best.measured)[fished])))
    today = series.catch[-1] / (q * best.measured[-1]) if np.isnan(effort[-1]) else effort[-1]
    return Effort(unit, recorded, float(today), float(np.nanmax([*effort, today])), index, float(q / best.q[index]))


def fitted_problem(fit: Fit) -> Problem:
    """The fitted stock as a problem to edit and solve. Records hold no prices, so the economics are placeholders."""
    best = fit.best
    q = float(effort_of(fit).q(best))
    terms = Terms(price=1.0, cost=float(f"{PLACEHOLDER_BREAK_EVEN * q * best.stock.K:.3g}"))
    fishery = Fishery(best.stock, q, float(best.now), terms)
    return quota_problem(fishery, terms.horizon, title=f"Yearly quotas: {fit.series.name}", unit=fit.series.catch_unit)
