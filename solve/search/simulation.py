"""Simulate many plans at once, roughly, to see which deserve to be starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.problem.edges import cut
from ...models.problem.first_guess import Guess, cycles, floors
from ...models.problem.numeric import Array, Numeric
from .. import clock

FEWEST_STEPS, MOST_STEPS = 40, 600
STEPS_FOR_A_FREE_END = 200
CORRECTIONS = 2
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
        """Steps short enough for RK4, with each period's start and each break among them."""
        numeric, (shortest, longest) = self.numeric, self.numeric.problem.horizon_range
        wish = 1.5 * longest * self.like.pace + 8 * cycles(numeric, longest)
        count = int(np.clip(wish, STEPS_FOR_A_FREE_END if shortest < longest else FEWEST_STEPS, MOST_STEPS))
        knots = np.unique(np.concatenate([[0, longest], numeric.breaks, *map(numeric.period_starts, numeric.steps)]))
        knots = knots[np.append(True, np.diff(knots) > 1e-9 * longest)]
        return cut(knots, np.ceil(count * np.diff(knots) / longest - 1e-9))

    @property
    def middles(self) -> Array:
        result: Array = (self.t[:-1] + self.t[1:]) / 2
        return result

    def periods(self, c: int) -> Array:
        """For a stepped control, the period that each step is in."""
        return np.searchsorted(self.numeric.period_starts(c), self.middles) - 1

    def run(self, u: Array, decisions: Array | None = None) -> Trials:
        """`u` is by control, step and plan, and `decisions` by decision and plan; without them, they are `like`'s.

        The controls are made to keep to their periods, caps on their changes, bounds and equalities.
        """
        u = np.array(np.clip(self._stepped(u), *self.numeric.limits(self.middles[:, None])))
        numeric, t, function = self.numeric, self.t, self.numeric.bound(self.numeric.code.compiled("running"))
        n, plans = numeric.n, u.shape[2]

        def rates(time: float, y: Array, controls: Array) -> Array:
            """The last row of y is the discounted payoff so far."""
            values: Array = function(np.asarray(time), y[:n], controls)[: n + 1]
            values[n] *= np.exp(-numeric.discount * time)
            return values

        clock.check()
        decisions = self.like.x[numeric.decisions, :1] if decisions is None else decisions
        start = numeric.starting_from(decisions + np.zeros(plans))
        path = [np.vstack([start, numeric.upfront(start)])]
        firsts, lasts = numeric.within(t[:-1], self.middles), numeric.within(t[1:], self.middles)
        for now, end, h, controls in zip(firsts, lasts, np.diff(t), u.swapaxes(0, 1), strict=True):
            y = path[-1]
            self._mend(now, y[:n], controls)
            a = rates(now, y, controls)
            b = rates(now + h / 2, y + h / 2 * a, controls)
            c = rates(now + h / 2, y + h / 2 * b, controls)
            path.append(y + h / 6 * (a + 2 * (b + c) + rates(end, y + h * c, controls)))
        x, earned = np.split(np.stack(path, axis=1), [n])
        value = earned[0] + np.exp(-numeric.discount * t)[:, None] * numeric.terminal(t[:, None], x)
        merits = numeric.sense * value - PENALTY * self.stakes * self._misses(x, u)
        return Trials(t, x, u, np.where(np.isfinite(merits), merits, -np.inf))

    @cached_property
    def _levers(self) -> dict[int, int]:
        """The equalities and varying bounds, each with a control that can meet it. Random plans seldom would."""
        numeric = self.numeric
        wanted = [*np.flatnonzero(numeric.equalities).tolist(), *numeric.bounding]
        return {k: numeric.levers[k][0] for k in wanted if not numeric.pure[k]}

    def _mend(self, t: float, x: Array, u: Array) -> None:
        """Move the levers, by Newton's method, in the plans that break their conditions."""
        numeric = self.numeric
        for k, c in list(self._levers.items()) * CORRECTIONS:
            slacks, slope = numeric.running(t, x, u)[2], numeric.partials(t, x, u)[numeric.n + 1 + k, numeric.n + c]
            step = np.nan_to_num(np.where(numeric.breaches(slacks)[k] > 0, slacks[k] / slope, 0), posinf=0, neginf=0)
            u[c] = np.clip(u[c] - step, numeric.lower[c], numeric.upper[c])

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
        breaches = numeric.breaches(slacks)
        # A varying bound was met at each step's start, which is near enough.
        breaches[[k for k in self._levers if k in numeric.bounding]] = 0
        breach = np.max(breaches.T / scales.slacks, axis=-1, initial=0).T
        # A path that steps over a pole or runs beyond all scale is an artefact of the long steps, whatever it pays.
        lowest = floors(numeric, scales.states, self.like.u[:, 0])
        lost = ((lowest > x.T) | (np.abs(x.T) > 1e3 * scales.states)).any(axis=-1).T
        misses: Array = np.maximum.accumulate(np.where(lost, np.inf, breach), axis=0)
        for condition in (*problem.end_conditions, *numeric.extras.closing, *numeric.extras.opening):
            left, right = (numeric.at_one_time(side, self.t[-1], x) for side in (condition.left, condition.right))
            size = dict(zip(problem.states, scales.states, strict=True)).get(condition.left, abs(left) + abs(right))
            excess = np.nan_to_num((left - right) / size)
            misses += np.maximum({"==": np.abs(excess), "<=": excess, ">=": -excess}[condition.relation], 0)
        return misses


def extremes(numeric: Numeric, like: Guess) -> tuple[Array, Array]:
    """Each control's lowest and highest value to try."""
    return _ranges(numeric.lower, numeric.upper, like.scales.controls, 2)


def decision_ranges(numeric: Numeric, like: Guess) -> tuple[Array, Array]:
    """Each decision's lowest and highest value to try. Its size is that of one optimum, and a rival may be far off."""
    lower, upper = numeric.decision_bounds
    return _ranges(lower, upper, like.scales.states[numeric.decisions], 10)


def _ranges(lower: Array, upper: Array, sizes: Array, reach: float) -> tuple[Array, Array]:
    """Just inside each bound; or, if that is far off, `reach` times the size."""
    origin = np.clip(0, lower, upper)
    low = np.where(origin - lower < 5 * reach * sizes, lower, origin - reach * sizes)
    high = np.where(upper - origin < 5 * reach * sizes, upper, origin + reach * sizes)
    margin = 1e-3 * (high - low)
    return low + margin, high - margin
