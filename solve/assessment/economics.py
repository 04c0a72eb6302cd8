"""The economics of a fitted stock: the manager's terms, the steady states, and the optimal control problem.

profit = p·h − c·E − (c2/2)·E²,   where catching at the rate h takes the effort E = h/(q·B)
"""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ...models import Control, InputError, Objective, Problem, State
from .production import LEAST_STOCK, Stock

MAX_HORIZON = 100
LEAST_DISCOUNT = 1e-4


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the manager knows and wants. `price` is for a unit of catch, and `cost` for a unit of effort."""

    price: float
    cost: float
    discount: float = 0.05
    quadratic_cost: float = 0.0
    max_effort: float | None = None
    floor: float | None = None
    """The least biomass allowed; a value under 1 is a share of K."""
    horizon: int = 20
    """The years that the plan lists."""
    max_change: float | None = None
    """The most that the quota may change in a year, as a fraction."""
    previous_quota: float | None = None
    """What the first change is measured from; by default, the last year's catch."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value, key = getattr(self, item.name), item.name.replace("_", "-")
            positive = item.name in ("price", "max_effort", "max_change", "previous_quota")
            if value is not None and not (math.isfinite(value) and (value > 0 if positive else value >= 0)):
                raise InputError(f"{key}: must be {'above zero' if positive else 'zero or more'}, not {value:g}")
        if self.discount < LEAST_DISCOUNT:
            raise InputError(f"discount: must be at least {LEAST_DISCOUNT:g}, or a lasting fishery has no finite value")
        for key, rate in (("discount", self.discount), ("max-change", self.max_change or 0)):
            if rate > 1:
                raise InputError(f"{key}: is a fraction, at most 1; for {rate:g}% type {rate / 100:g}")
        if not (1 <= self.horizon <= MAX_HORIZON and self.horizon == int(self.horizon)):
            raise InputError(f"horizon: must be a whole number of years from 1 to {MAX_HORIZON}, not {self.horizon:g}")
        if self.previous_quota is not None and self.max_change is None:
            raise InputError("previous-quota: has no effect without max-change")

    def profit(self, catch: Any, effort: Any) -> Any:
        return self.price * catch - self.cost * effort - self.quadratic_cost / 2 * effort**2

    def floor_of(self, stock: Stock) -> Any:
        """The floor as a biomass; zero if there is none."""
        floor = self.floor or 0.0
        return floor * stock.K if floor < 1 else floor + 0 * stock.K


@dataclass(frozen=True, eq=False)
class Fishery:
    """A stock as it is now, the catchability `q` of a unit of effort, and the terms."""

    stock: Stock
    q: Any
    biomass: Any
    terms: Terms

    def holding_effort(self, biomass: Any) -> Any:
        """The effort that keeps the stock at this biomass, which is at most K."""
        return np.abs(self.stock.surplus(biomass) / (self.q * biomass))

    @property
    def best_revenue(self) -> float:
        """What a unit of effort earns from an unfished stock. If it costs more, no lasting fishery pays."""
        return float(self.terms.price * self.q * self.stock.K)

    def mey_biomass(self) -> float:
        """Where the sustainable profit is greatest."""

        def loss(share: float) -> float:
            biomass = share * self.stock.K
            return -float(self.terms.profit(self.stock.surplus(biomass), self.holding_effort(biomass)))

        found = minimize_scalar(loss, bounds=(LEAST_STOCK, 1), method="bounded", options={"xatol": 1e-10})
        return float(self.stock.K * (found.x if found.fun < 0 else 1))

    def target_biomass(self) -> float:
        """Where the optimal plan settles: the golden rule, unless the floor or the fleet limit holds it higher.

        The golden rule is π_B + π_h·(g′ − δ) = 0: a fish left in the sea earns the discount rate, by growing and by
        making the others cheaper to catch. The result is 0 where it pays to fish the stock out.
        """
        stock, terms = self.stock, self.terms

        def gain(biomass: Any) -> Any:
            effort = self.holding_effort(biomass)
            marginal_cost = terms.cost + terms.quadratic_cost * effort
            net_price = terms.price - marginal_cost / (self.q * biomass)
            return marginal_cost * effort / biomass + net_price * (stock.slope(biomass) - terms.discount)

        grid = stock.K * np.geomspace(LEAST_STOCK, 1, 400)
        (too_low,) = np.nonzero(gain(grid) >= 0)
        golden = 0.0
        if len(too_low):
            bracket = grid[too_low[-1] :][:2]
            golden = brentq(gain, *bracket, xtol=1e-14 * stock.K) if len(bracket) == 2 else stock.K
        full_fleet = stock.biomass_under(self.q * terms.max_effort) if terms.max_effort else 0
        return float(max(golden, terms.floor_of(stock), full_fleet))

    def parameters(self) -> dict[str, Any]:
        """The parameters of `quota_problem` that the fit decides."""
        values = {"r": self.stock.r, "K": self.stock.K, "q": self.q, "B_now": self.biomass}
        if np.ndim(self.stock.shape) or self.stock.shape not in (0, 1):
            values["shape"] = self.stock.shape
        return values


def quota_problem(fishery: Fishery, years: int, *, title: str = "", unit: str = "") -> Problem:
    """One quota a year, from the present biomass, for the greatest present value.

    The stock left at the end is worth what it earns if it is then held there for ever. That can always be done, and at
    the golden rule it is the best that can be, with the right shadow price. So a plan gains nothing from the end.
    Where fishing never pays, the stock is left alone and is worth nothing.
    """
    stock, terms = fishery.stock, fishery.terms
    parameters: dict[str, str | float] = {name: float(value) for name, value in fishery.parameters().items()}
    parameters |= {"p": terms.price, "c": terms.cost, "delta": terms.discount, "T": years}
    optional = {"c2": terms.quadratic_cost, "Emax": terms.max_effort, "cap": terms.max_change}
    optional["previous_quota"] = terms.previous_quota
    parameters |= {name: value for name, value in optional.items() if value}
    if terms.floor:
        parameters["Bmin"] = f"{terms.floor!r}*K" if terms.floor < 1 else terms.floor
    growth = {1: "r*B*(1 - B/K)", 0: "r*B*log(K/B)"}.get(stock.shape, "r/shape*B*(1 - (B/K)^shape)")
    profit = "p*{0} - c*{1}" + (" - c2/2*{1}^2" if terms.quadratic_cost else "")
    terminal = f"({profit.format('G', 'E_hold')})/delta" if fishery.best_revenue > terms.cost else None
    limited = terms.max_change is not None
    return Problem(
        title=title,
        time_unit="year",
        harvest="h",
        parameters=parameters,
        definitions={"G": growth, "E": "h/(q*B)", "E_hold": "G/(q*B)"},
        states={"B": State("B_now", "G - h", min="Bmin" if terms.floor else 0, label="Biomass", unit=unit)},
        controls={
            "h": Control(
                min=0,
                step=1,
                max_change="cap" if limited else None,
                previous="previous_quota" if limited else None,
                label="Quota",
                unit=f"{unit}/year" if unit else "",
            )
        },
        constraints={"fleet": "E <= Emax"} if terms.max_effort else {},
        objective=Objective("T", maximize=profit.format("h", "E"), discount="delta", terminal=terminal),
    )
