"""A fishery being drawn at random, written down twice: as a user would type it, and as the reference's model.

The typed problem is in the drawn units of mass, time and effort. The model is in years, with each stock as a share of
its own size, each effort as a fishing mortality, and money in units of p·K, the worth of the first stock when unfished.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from campaign_fisheries import TONNES_PER_UNIT
from campaign_reference import Model, constant_ends
from fishopt.models import Control, Objective, Problem, State

PER_YEAR = {"yr": 1, "month": 12, "day": 365}


@dataclass(frozen=True)
class Case:
    """A drawn fishery. `target` is the state whose least final value may be out of reach, if there is one.

    `money`, `per_year` and `state_units` are the typed units in one of the model's. `model_controls` turns the typed
    controls, with the model's states, into the model's controls.
    """

    family: str
    notes: tuple
    problem: Problem
    model: Model
    target: int | None
    money: float
    per_year: int
    state_units: np.ndarray
    model_controls: Callable

    def __str__(self):
        return f"{self.family} ({', '.join(self.notes)}; {self.model.years:.3g} years)"


class Draft:
    """What every family shares: the units, a first stock's growth rate r, size K and price p, and the kind of costs."""

    def __init__(self, random):
        self.random = random
        mass, self.time_unit = str(random.choice(list(TONNES_PER_UNIT))), str(random.choice(["yr", *PER_YEAR]))
        self.per_year, self.quadratic = PER_YEAR[self.time_unit], self.chance(0.5)
        self.K, self.p = self.spread(1e3, 1e7) / TONNES_PER_UNIT[mass], self.spread(100, 1e4) * TONNES_PER_UNIT[mass]
        self.r, self.money = self.spread(0.15, 1.5), self.p * self.K
        self.years = self.spread(2, min(50, 25 / self.r))
        self.notes = ["quadratic" if self.quadratic else "linear", mass, self.time_unit]
        self.parameters, self.definitions, self.constraints, self.states, self.controls = {}, {}, {}, {}, {}
        self.start, self.state_units, self.floors = [], [], {}
        self.lower, self.upper, self.control_units, self.costs = [], [], [], []
        self.rates = [self.r]

    def chance(self, probability):
        return bool(self.random.random() < probability)

    def between(self, low, high):
        """A uniform draw, to three digits so that no processor's rounding changes a case."""
        return float(f"{self.random.uniform(low, high):.3g}")

    def spread(self, low, high):
        """A draw whose logarithm is uniform."""
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.3g}")

    def number(self, name, value, unit=1.0):
        """A parameter, typed as `value` times `unit`."""
        self.parameters[name] = value * unit
        return value

    def rate(self, name, value):
        """A parameter that is so much a year."""
        self.rates.append(value)
        return self.number(name, value, 1 / self.per_year)

    def state(self, name, rate, start, unit, floor=None):
        if floor:
            self.floors[len(self.states)] = floor
        self.states[name] = State(start * unit, rate, min=floor and floor * unit)
        self.start.append(start)
        self.state_units.append(unit)

    def stock(self, name, rate, size=1.0, floored=False):
        """A stock of `size` times K, with the parameters K_name and p_name. Returns what all of it is worth."""
        start, price = self.between(0.2, 1), self.spread(0.3, 3) if self.states else 1.0
        floor = start * self.between(0.5, 0.95) if floored else None
        self.state(name, rate, start, size * self.K, floor)
        return self.number(f"K_{name}", size, self.K) * self.number(f"p_{name}", price, self.p)

    def control(self, name, lower, upper, unit):
        self.controls[name] = Control(lower * unit, upper * unit)
        self.lower.append(lower)
        self.upper.append(upper)
        self.control_units.append(unit)

    def effort(self, name, worth=1.0):
        """The parameters q_name and c_name of an effort on stocks of this worth, and its cost in the typed payoff.

        Returns the effort that kills one a year, the cost per unit of that mortality, and its quadratic coefficient.
        """
        unit = self.spread(10, 1e6) / self.r
        self.parameters[f"q_{name}"] = 1 / (unit * self.per_year)
        linear = self.number(f"c_{name}", worth * self.between(0.03, 0.5), self.money / (unit * self.per_year))
        self.costs.append(f"c_{name}*{name}")
        if not self.quadratic:
            return unit, linear, 0.0
        self.costs.append(f"d_{name}/2*{name}^2")
        quadratic = worth / self.r * self.spread(0.02, 2)
        return unit, linear, self.number(f"d_{name}", quadratic, self.money / (unit**2 * self.per_year))

    def fleet(self, name, worth=1.0, most=(0.5, 2.5)):
        """An effort that is a control, of at most some multiple of r. Returns its cost as a function of mortality."""
        unit, linear, quadratic = self.effort(name, worth)
        self.control(name, 0.0, self.r * self.spread(*most), unit)
        self.rates.append(self.upper[-1])
        return lambda mortality: linear * mortality + quadratic / 2 * mortality**2

    def case(self, family, flows, revenue, slacks=Model.slacks, model_controls=lambda x, u: u, quotas=True):
        """Finish with a discount rate, perhaps a scrap value, and perhaps an end condition.

        `flows(t, x, u)` gives the rates, the profit, and the catch in units of K. That is the definition h as typed.
        `quotas` need a catch that the controls can stop at once.
        """
        discount = self.number("delta", self.between(0.01, 0.15) * self.chance(0.92), 1 / self.per_year)
        scrap = {0: self.number("scrap", self.between(0.1, 0.7), self.p)} if self.chance(0.2) else {}
        ending = self.random.choice(["", "rebuilding", "cap" * quotas, "quota" * quotas], p=[0.6, 0.15, 0.1, 0.15])
        tallied = ending in ("cap", "quota")
        if tallied:
            self.state("caught", "h", 0.0, self.K)

        def model_flows(t, x, u):
            rates, profit, catch = flows(t, x[: len(x) - tallied], u)
            return [*rates, *[catch] * tallied], profit

        bounds = tuple(self.lower), tuple(self.upper)
        pace = sum(sorted(self.rates)[-2:])
        model = Model(
            model_flows, tuple(self.start), *bounds, self.years, discount, pace, scrap, self.floors, {}, slacks
        )
        target = {"rebuilding": 0, "quota": len(self.start) - 1}.get(ending)
        objective = Objective(
            self.years * self.per_year,
            maximize=" - ".join([revenue, *self.costs]),
            discount="delta",
            terminal=f"scrap*{next(iter(self.states))}" if scrap else None,
        )
        model = replace(model, ends=self._end_condition(ending, model)) if ending else model
        tables = {
            name: getattr(self, name) for name in ("parameters", "definitions", "constraints", "states", "controls")
        }
        problem = Problem(**tables, objective=objective, time_unit=self.time_unit, harvest="h")
        notes = (*self.notes, *["scrap"] * bool(scrap), *[str(ending)] * bool(ending))
        units = np.array(self.control_units)[:, None]
        typed = self.money, self.per_year, np.array(self.state_units)
        return Case(family, notes, problem, model, target, *typed, lambda x, u: model_controls(x, u / units))

    def _end_condition(self, ending, model):
        """Ask for some share of the most that constant controls reach. Above one, that may be more than any can."""
        state, key, shares = {
            "rebuilding": (0, "final_min", (0.6, 1.1)),
            "cap": (len(self.start) - 1, "final_max", (0.3, 0.9)),
            "quota": (len(self.start) - 1, "final", (0.3, 1.4)),
        }[ending]
        level = float(f"{constant_ends(model)[:, state].max() * self.between(*shares):.3g}")
        name = list(self.states)[state]
        self.states[name] = replace(self.states[name], **{key: level * self.state_units[state]})
        return {state: (-math.inf if key == "final_max" else level, math.inf if key == "final_min" else level)}
