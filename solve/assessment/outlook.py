"""What follows from a policy: its yearly accounts, its present value, and its risk to the stock."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from ..results import Trajectory
from .economics import Fishery, Terms
from .estimates import Estimate
from .production import Array, project

_RTOL = 1e-10
_E_FOLDINGS = 30
"""Discounting for this many multiples of 1/δ leaves nothing that a float would show."""
_CLOSED = 1e-7
"""As a share of the biomass: an interior-point solver leaves a closed year a quota below this."""
_LIMIT_SLACK = 1e-6


@dataclass(frozen=True)
class PlanYear:
    """`biomass` is at the start of the year; quota, effort and profit (not discounted) are the year's totals."""

    year: int
    quota: float
    effort: float
    biomass: float
    biomass_end: float
    profit: float


@dataclass(frozen=True)
class Policy:
    """A way to fish for ever: its present value, and the effort, biomass and catch at which it settles."""

    present_value: float
    effort: float
    biomass: float
    catch: float
    keeps_limits: bool = True


@dataclass(frozen=True)
class Risk:
    """The chance that the stock is under `floor` if the plan's quotas are never revised, with good and bad years."""

    floor: float
    imposed: bool
    """Whether the floor is the user's; otherwise it is half of B_MSY, and the plan is not bound by it."""
    chance: float
    by_year: tuple[float, ...]
    """The chance that some year so far has ended under the floor and lower than it began. `chance` is the last."""
    already_below: float
    below_by_year: tuple[float, ...]
    """The chance of being under the floor at the end of each year of the plan, whether or not the stock began there."""


def quotas_of(solution: Trajectory, years: int) -> Array:
    quotas = solution.at(np.arange(years) + 0.5)["h"]
    return np.where(quotas > _CLOSED * solution.states["B"].min(), quotas, 0.0)


def accounts(fishery: Fishery, solution: Trajectory, first_year: int) -> tuple[PlanYear, ...]:
    """The plan's table. Each year is integrated from the solution's own biomass, so that no error builds up."""
    terms, years = fishery.terms, fishery.terms.horizon
    quotas, biomass = quotas_of(solution, years), solution.at(np.arange(years + 1))["B"]

    def rates(_: float, totals: Array) -> Array:
        effort = quotas / (fishery.q * totals[:years])
        return np.concatenate([fishery.stock.surplus(totals[:years]) - quotas, effort, terms.profit(quotas, effort)])

    start = np.concatenate([biomass[:-1], np.zeros(2 * years)])
    scale = np.repeat([fishery.stock.K, 1 / fishery.q, terms.price * fishery.stock.K], years)
    _, effort, profit = solve_ivp(rates, (0, 1), start, rtol=_RTOL, atol=_RTOL * scale).y[:, -1].reshape(3, years)
    rows = zip(quotas, effort, biomass[:-1], biomass[1:], profit, strict=True)
    return tuple(PlanYear(first_year + k, *map(float, row)) for k, row in enumerate(rows))


def constant_effort(fishery: Fishery, effort: float) -> Policy:
    """The same effort for ever, from the present biomass."""
    stock, terms, pressure = fishery.stock, fishery.terms, fishery.q * effort

    def rates(t: float, totals: Array) -> list[float]:
        # In logs, because too much effort takes the stock towards zero.
        biomass = math.exp(max(totals[0], -200)) * stock.K
        profit = terms.profit(pressure * biomass, effort) / (terms.price * stock.K)
        return [
            stock.surplus(biomass) / biomass - pressure,
            pressure * biomass / stock.K,
            math.exp(-terms.discount * t) * profit,
        ]

    times = np.append(np.arange(terms.horizon + 1), terms.horizon + _E_FOLDINGS / terms.discount)
    start = [math.log(fishery.biomass / stock.K), 0, 0]
    logs, caught, value = solve_ivp(rates, (0, times[-1]), start, "LSODA", times, rtol=_RTOL, atol=_RTOL).y
    biomass, catches = stock.K * np.exp(logs), stock.K * np.diff(caught[:-1])
    used = [effort / (terms.max_effort or math.inf), *(terms.floor_of(stock) / np.maximum(biomass, 1e-100))]
    if terms.max_change is not None:
        before = np.append(terms.previous_quota or 0, catches[:-1])
        used += list(np.abs(catches - before) / np.maximum(before * terms.max_change, 1e-100))
    settled = float(stock.biomass_under(pressure))
    value = float(value[-1] * terms.price * stock.K)
    return Policy(value, effort, settled, pressure * settled, bool(max(used) <= 1 + _LIMIT_SLACK))


def risk_level(estimate: Estimate, terms: Terms) -> Array:
    return np.asarray(terms.floor_of(estimate.stock) if terms.floor else estimate.stock.bmsy / 2)


def risk_of(biomass: Array, best: Estimate, drawn: Estimate, terms: Terms) -> Risk:
    """`biomass` holds the `lucky_paths` of the draws."""
    below = biomass < risk_level(drawn, terms)
    taken_under = below[1:] & ((biomass[1:] < biomass[:-1]) | (biomass[1:] == 0))
    by_year = np.logical_or.accumulate(taken_under).mean(axis=1).tolist()
    already, *later = below.mean(axis=1).tolist()
    return Risk(float(risk_level(best, terms)), bool(terms.floor), by_year[-1], tuple(by_year), already, tuple(later))


def lucky_paths(quotas: Array, drawn: Estimate) -> Array:
    """As `paths`, with each draw's own process error. Every call meets the same luck, for a fair comparison."""
    random, biomass = np.random.default_rng(0), [drawn.now]
    for quota in quotas:
        luck = np.exp(drawn.process * random.standard_normal(drawn.now.shape))
        biomass.append(np.nan_to_num(project(drawn.stock, biomass[-1], [quota])[0][-1]) * luck)
    return np.array(biomass)


def paths(quotas: Array, fishery: Fishery) -> Array:
    """The biomass at the start of each year under these quotas, and zero once they have emptied the stock."""
    return np.nan_to_num(project(fishery.stock, fishery.biomass, quotas)[0])
