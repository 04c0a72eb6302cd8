"""The best quota at every biomass, when each year brings the fitted good or bad luck.

A rule needs one decision a year, so the year's fishing is put at its middle:

    M = half a year's growth from B,   h = M·(1 − exp(−q·E)),   next B = luck · (half a year's growth from M − h)

As in the fit, the luck has a median of 1.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ...models import Control, Objective, Problem, Shock, State
from .. import cross_check
from ..results import Result, SolveError
from .economics import Fishery
from .production import Array

GREATEST_PRESSURE = 3.0
"""q·E, where the fleet has no limit of its own: a year's fishing then takes at most 95% of the stock."""
_CLOSED = 1e-3
"""As a share of MSY."""


@dataclass(frozen=True, eq=False)
class HarvestRule:
    """`quota` for each `biomass` at the start of a year. `status` is the solver's verdict on it."""

    process_error: float
    biomass: Array
    quota: Array
    closed_below: float | None
    """The biomass under which the rule takes nothing; None if it takes something at every one, or at none."""
    quota_now: float
    result: Result = field(repr=False)

    @property
    def status(self) -> str:
        return self.result.status


def rule_problem(fishery: Fishery, process_error: float) -> Problem:
    """A floor cannot be promised against bad luck. The rule keeps to it by never fishing the stock under it."""
    stock, terms = fishery.stock, fishery.terms
    parameters = {name: float(value) for name, value in fishery.parameters().items()}
    parameters |= {"p": terms.price, "c": terms.cost, "c2": terms.quadratic_cost, "delta": terms.discount}
    parameters |= {"sigma": process_error, "Emax": terms.max_effort or GREATEST_PRESSURE / float(fishery.q)}
    grown = "K*({0}/K)^exp(-r/2)" if stock.shape == 0 else "{0}/(1 + (1 - exp(-r/2))*(({0}/K)^shape - 1))^(1/shape)"
    if stock.shape == 1:
        grown = "{0}/(1 + (1 - exp(-r/2))*({0}/K - 1))"
    most = "Emax"
    if terms.floor:
        parameters["Bmin"] = float(terms.floor_of(stock))
        most = "min(Emax, max(0, log(M/Bmin)/q))"
    return Problem(
        title="Harvest rule",
        time_unit="year",
        harvest="h",
        parameters=parameters,
        shocks={"luck": Shock("lognormal", mean="exp(sigma^2/2)", cv="sqrt(exp(sigma^2) - 1)")},
        definitions={"M": grown.format("B"), "S": "M*exp(-q*E)", "h": "M - S"},
        states={"B": State("B_now", next=f"luck*{grown.format('S')}", label="Biomass")},
        controls={"E": Control(min=0, max=most, label="Effort")},
        objective=Objective(math.inf, maximize="exp(-delta/2)*(p*h - c*E - c2/2*E^2)", discount="exp(delta) - 1"),
    )


def harvest_rule(fishery: Fishery, process_error: float) -> HarvestRule:
    """Raises `SolveError` if the solver for random problems finds none."""
    problem = rule_problem(fishery, process_error)
    result = cross_check(problem)
    if result.rule is None:
        raise SolveError(" ".join(result.messages))
    grid, effort = result.rule.states["B"], result.rule.controls["E"]
    quotas = np.array([problem.evaluate("h", {"B": b, "E": e}) for b, e in zip(grid, effort, strict=True)])
    fished = np.flatnonzero(quotas > _CLOSED * fishery.stock.msy)
    closed_below = float(grid[fished[0] - 1]) if len(fished) and fished[0] else None
    now = float(np.interp(fishery.biomass, grid, quotas))
    return HarvestRule(process_error, grid, quotas, closed_below, now, result)
