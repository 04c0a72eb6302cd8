"""Simulate many plans at once, roughly, to see which deserve to be starts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.formulas.graph import stacked
from ...models.problem.first_guess import Guess, cycles, floors
from ...models.problem.numeric import Array, Numeric
from .. import clock

FEWEST_STEPS, MOST_STEPS = 40, 600
STEPS_FOR_A_FREE_END = 200
PENALTY = 3.0
"""Missing a condition by the whole size of its state costs this many times the stakes."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Plans side by side, on the last axis. `merits[s]` is each one's value, less its penalty, if it ends at `t[s]`."""

    t: Array
    x: Array
    u: Array
    """One value for each step."""
    merits: Array

    def guess(self, plan: int, like: Guess, steps: int | None = None) -> Guess:
        """One plan, or its first `steps`, as a start."""
        count = steps or len(self.t) - 1
        t = np.column_stack([self.t[:count], np.nextafter(self.t[1 : count + 1], 0)]).ravel()
        t[-1] = self.t[count]
        x = np.repeat(self.x[:, : count + 1, plan], 2, axis=1)[:, 1:-1]
        return Guess(t, x, np.repeat(self.u[:, :count, plan], 2, axis=1), like.scales, like.pace)


@dataclass(frozen=True, eq=False)
class Simulator:
    """`like` gives the scales and the pace, and `stakes` the size of the objective."""

    numeric: Numeric
    like: Guess
    stakes: float

    @cached_property
    def t(self) -> Array:
        """Steps short enough for RK4, with each period's start among them."""
        numeric, (shortest, longest) = self.numeric, self.numeric.problem.horizon_range
        wish = 1.5 * longest * self.like.pace + 8 * cycles(numeric, longest)
        count = int(np.clip(wish, STEPS_FOR_A_FREE_END if shortest < longest else FEWEST_STEPS, MOST_STEPS))
        knots = np.unique(np.concatenate([[0, longest], *map(numeric.period_starts, numeric.steps)]))
        each = math.ceil(count / (len(knots) - 1))
        t: Array = np.interp(np.arange(each * (len(knots) - 1) + 1) / each, np.arange(len(knots)), knots)
        return t

    @property
    def middles(self) -> Array:
        result: Array = (self.t[:-1] + self.t[1:]) / 2
        return result

    def periods(self, c: int) -> Array:
        """For a stepped control, the period that each step is in."""
        return np.searchsorted(self.numeric.period_starts(c), self.middles) - 1

    def run(self, u: Array) -> Trials:
        """`u` is by control, step and plan. It is first made to keep to the periods, and to any cap on its changes."""
        u = self._stepped(u)
        numeric, t, function = self.numeric, self.t, self.numeric.raw()
        n, plans = numeric.n, u.shape[2]

        def rates(time: float, y: Array, controls: Array) -> Array:
            """The last row of y is the discounted payoff so far."""
            values: Array = stacked(function(np.float64(time), *y[:n], *controls)[: n + 1], (plans,))
            values[n] *= np.exp(-numeric.discount * time)
            return values

        clock.check()
        path = [np.repeat(np.append(numeric.initial, 0)[:, None], plans, axis=1)]
        for now, h, controls in zip(t, np.diff(t), u.swapaxes(0, 1), strict=False):
            y = path[-1]
            a = rates(now, y, controls)
            b = rates(now + h / 2, y + h / 2 * a, controls)
            c = rates(now + h / 2, y + h / 2 * b, controls)
            path.append(y + h / 6 * (a + 2 * (b + c) + rates(now + h, y + h * c, controls)))
        x, earned = np.split(np.stack(path, axis=1), [n])
        value = earned[0] + np.exp(-numeric.discount * t)[:, None] * numeric.terminal(t[:, None], x)
        merits = numeric.sense * value - PENALTY * self.stakes * self._misses(x, u)
        return Trials(t, x, u, np.where(np.isfinite(merits), merits, -np.inf))

    def _stepped(self, u: Array) -> Array:
        problem, u = self.numeric.problem, u.copy()
        for c in self.numeric.steps:
            control, periods = list(problem.controls.values())[c], self.periods(c)
            values = u[c, np.searchsorted(periods, np.arange(periods[-1] + 1))]
            if control.max_change is not None:
                share, before = problem.number(control.max_change), problem.number(control.previous)
                for k, wanted in enumerate(values):
                    # With no `previous` value the first limits are NaN, which fmin and fmax pass over.
                    before = values[k] = np.fmin(np.fmax(wanted, (1 - share) * before), (1 + share) * before)
            u[c] = values[periods]
        return u

    def _misses(self, x: Array, u: Array) -> Array:
        """By time and plan: the worst breach of a constraint so far, plus the gaps to the end conditions."""
        numeric, problem, scales = self.numeric, self.numeric.problem, self.like.scales
        slacks = numeric.running(self.t[:, None], x, np.concatenate([u[:, :1], u], axis=1))[2]
        breach = np.max(-slacks.T / scales.slacks, axis=-1, initial=0).T
        # A path that steps over a pole or runs beyond all scale is an artefact of the long steps, whatever it pays.
        lowest = floors(numeric, scales.states, self.like.u[:, 0])
        lost = ((lowest > x.T) | (np.abs(x.T) > 1e3 * scales.states)).any(axis=-1).T
        misses: Array = np.maximum.accumulate(np.where(lost, np.inf, breach), axis=0)
        for condition in problem.end_conditions:
            i = list(problem.states).index(condition.left)
            excess = (x[i] - problem.number(condition.right)) / scales.states[i]
            misses += np.maximum({"==": np.abs(excess), "<=": excess, ">=": -excess}[condition.relation], 0)
        return misses


def extremes(numeric: Numeric, like: Guess) -> tuple[Array, Array]:
    """Each control's lowest and highest value to try: just inside a bound, or twice its size if that is far off."""
    origin, sizes = np.clip(0, numeric.lower, numeric.upper), like.scales.controls
    low = np.where(origin - numeric.lower < 10 * sizes, numeric.lower, origin - 2 * sizes)
    high = np.where(numeric.upper - origin < 10 * sizes, numeric.upper, origin + 2 * sizes)
    margin = 1e-3 * (high - low)
    return low + margin, high - margin
