"""Many plans simulated at once. Arrays end with an axis for the plans.

A control is given as a level: the share of the way from its origin to its `max`, or if negative to its `min`. The
origin is the admissible value nearest to zero, and on an open side the level is the distance from it. So any levels
keep to bounds such as `max = "x"`, whatever happened earlier. Decisions are given in the same way.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .formulas import Kink, Traced
from .recursion import OPENING, Array, Recursion, Stage, before

NO_VALUE = 1e3
"""What it counts as a miss that a plan has no value in any period; less, the longer it lasts."""


@dataclass(frozen=True, eq=False)
class Runs:
    """`value` is the objective, as one to be maximised. `miss` adds up each limit's worst relative violation."""

    y: Array
    u: Array
    value: Array
    miss: Array


@dataclass(frozen=True, eq=False)
class Along:
    """One plan's payoffs (to be maximised), slacks and kinks' gaps at each stage; NaN where there is no such thing."""

    payoffs: Array
    slacks: dict[str, Array]
    gaps: dict[Kink, Array]


class StageFunctions:
    """A stage's exact formulas, compiled. `bounds` takes the carried values, and the others the choices as well."""

    def __init__(self, recursion: Recursion, stage: Stage) -> None:
        self.traced = traced = Traced(recursion, stage, by_shares=False)
        bounds = {
            (name, lower): traced.graph.term(-np.inf if lower else np.inf)
            for lower in (True, False)
            for name in stage.choices
        }
        for limit in stage.limits:
            if limit.bounds in stage.choices:
                bounds[limit.bounds, limit.is_lower] = traced.read(limit.smaller if limit.is_lower else limit.larger)
        sides = [traced.read(side) for limit in stage.limits for side in (limit.larger, limit.smaller)]
        inputs = [*traced.carried, *traced.choices]
        self.bounds = traced.compile(list(bounds.values()), traced.carried)
        self.next = traced.compile(traced.next, inputs)
        self.outcome = traced.compile([traced.payoff, *sides], inputs)
        self.gaps = traced.compile(list(traced.gaps.values()), inputs)


class Simulator:
    def __init__(self, recursion: Recursion) -> None:
        self.recursion = recursion
        self.functions = {stage: StageFunctions(recursion, stage) for stage in recursion.stages}

    def bounds(self, t: int, y: Array) -> tuple[Array, Array]:
        """The least and greatest of each choice at a stage."""
        both = self.functions[self.recursion.stage_of[t]].bounds(t, y)
        return both[: len(both) // 2], both[len(both) // 2 :]

    def arguments(self, stage: Stage, y: Array, u: Array) -> Array:
        """The carried values and the choices in a stage's periods."""
        if stage.periods[0] == OPENING:
            return np.concatenate([y[:, :1], y[self.recursion.decision_rows, :1]])
        return np.concatenate([y[:, stage.periods], u[:, stage.periods]]) if stage.choices else y[:, stage.periods]

    @np.errstate(all="ignore")
    def run(self, levels: Array, decisions: Array) -> Runs:
        """`levels` is controls × periods × plans, and `decisions` is decisions × plans."""
        recursion, count = self.recursion, decisions.shape[1]
        y, u = np.zeros((len(recursion.carried), recursion.periods + 1, count)), np.empty(levels.shape)
        y[:, 0] = self.step(OPENING, y[:, 0], decisions)[1]
        for t in range(recursion.periods):
            u[:, t], y[:, t + 1] = self.step(t, y[:, t], levels[:, t])
        return Runs(y, u, *self.judge(y, u))

    def step(self, t: int, y: Array, levels: Array) -> tuple[Array, Array]:
        """The choices that some levels stand for at a stage, and what is then carried on."""
        chosen = placed(levels, *self.bounds(t, y))
        chosen = chosen if t == OPENING else self._held(t, y, chosen)
        return chosen, self.functions[self.recursion.stage_of[t]].next(t, np.concatenate([y, chosen]))

    def _held(self, t: int, y: Array, u: Array) -> Array:
        """Make the controls keep to `step` and `max_change`, in place."""
        recursion, problem = self.recursion, self.recursion.problem
        for name in recursion.remembered:
            control, c = problem.controls[name], list(problem.controls).index(name)
            last = y[recursion.carried.index(before(name))]
            if t % recursion.steps[name]:
                u[c] = last
            elif control.max_change is not None and (t or control.previous is not None):
                change = problem.number(control.max_change)
                u[c] = np.clip(u[c], (1 - change) * last, (1 + change) * last)
        return u

    @np.errstate(all="ignore")
    def judge(self, y: Array, u: Array) -> tuple[Array, Array]:
        """The `value` and `miss` of each plan."""
        recursion, count = self.recursion, y.shape[-1]
        payoffs = np.zeros((recursion.periods + 2, count))
        short, large = ({limit: np.zeros(count) for limit in recursion.limits} for _ in range(2))
        for stage, functions in self.functions.items():
            outcome = functions.outcome(stage.periods[:, None], self.arguments(stage, y, u))
            payoffs[stage.periods] = outcome[0]
            for limit, larger, smaller in zip(stage.limits, outcome[1::2], outcome[2::2], strict=True):
                gap = np.abs(larger - smaller) if limit.equality else smaller - larger
                short[limit] = np.maximum(short[limit], gap.max(axis=0))
                large[limit] = np.maximum(large[limit], (np.abs(larger) + np.abs(smaller)).max(axis=0))
        for limit in recursion.limits:
            for name in recursion.uses(limit.larger) | recursion.uses(limit.smaller):
                if limit.name.startswith(f"states.{name}."):  # The size of a stock that is to end at zero.
                    large[limit] = np.maximum(large[limit], np.abs(y[recursion.carried.index(name)]).max(axis=0))
        miss = sum((np.nan_to_num(short[g] / (large[g] + 1e-300), nan=1.0) for g in short), np.zeros(count))
        # A population that goes negative may be admissible as typed, but is no place to start from.
        miss += np.clip(np.nan_to_num(-y[self.living].min(axis=1) / y[self.living, 0]), 0, 1).sum(axis=0)
        sound = np.isfinite(payoffs[:-1]) & np.isfinite(y).all(axis=0) & np.isfinite(payoffs[OPENING])
        sound[:-1] &= (y[:, :-1] >= self.floors[:, None, None]).all(axis=0)
        lost = 1 - np.logical_and.accumulate(sound).mean(axis=0)
        value = np.where(lost > 0, -np.inf, recursion.weights @ np.nan_to_num(payoffs))
        return value, np.where(lost > 0, NO_VALUE * (1 + lost), miss)

    @np.errstate(all="ignore")
    def along(self, y: Array, u: Array) -> Along:
        stages = self.recursion.periods + 2
        found = Along(np.zeros(stages), {limit.name: np.full(stages, np.nan) for limit in self.recursion.limits}, {})
        for stage, functions in self.functions.items():
            arguments = self.arguments(stage, y, u)
            outcome = functions.outcome(stage.periods, arguments)
            found.payoffs[stage.periods] = outcome[0]
            for limit, slack in zip(stage.limits, outcome[1::2] - outcome[2::2], strict=True):
                found.slacks[limit.name][stage.periods] = slack
            for kink, gap in zip(functions.traced.gaps, functions.gaps(stage.periods, arguments), strict=True):
                found.gaps.setdefault(kink, np.full(stages, np.nan))[stage.periods] = gap
        return found

    @np.errstate(all="ignore")
    def path_bounds(self, y: Array) -> tuple[Array, Array]:
        """The least and greatest of each control in each period of one plan."""
        both = np.empty((2 * self.recursion.m, self.recursion.periods))
        for stage, functions in self.functions.items():
            if stage.periods[0] != OPENING and stage.choices:
                both[:, stage.periods] = functions.bounds(stage.periods, y[:, stage.periods])
        return both[: self.recursion.m], both[self.recursion.m :]

    def levels_of(self, y: Array, u: Array) -> tuple[Array, Array]:
        """One plan's controls and decisions as levels."""
        decisions = level_of(y[self.recursion.decision_rows, :1], *self.bounds(OPENING, y[:, :1]))
        return level_of(u, *self.path_bounds(y)), decisions[:, 0]

    @np.errstate(all="ignore")
    def _without(self, share: float, level: float) -> list[Array | None]:
        """For each stock in turn, period 0's payoff and next values if it were that share of its initial size.

        None for a state that does not start above zero, or if the formulas have no value to begin with.
        """
        recursion, count = self.recursion, len(self.recursion.carried)
        anything, functions = np.zeros((count, 1)), self.functions[recursion.stage_of[0]]
        decisions = placed(np.full((len(recursion.problem.decisions), 1), 0.5), *self.bounds(OPENING, anything))
        start = self.functions[recursion.stages[0]].next(OPENING, np.concatenate([anything, decisions]))
        y = np.where(start == 0, 0.37, start)
        u = placed(np.full((recursion.m, 1), level), *self.bounds(0, y))
        cases = np.hstack([np.where(np.eye(count, dtype=bool), share * y, y), y])
        arguments = np.concatenate([cases, np.repeat(u, count + 1, axis=1)])
        *changed, usual = np.vstack([functions.next(0, arguments), functions.outcome(0, arguments)[:1]]).T
        stocks = (start[:, 0] > 0) & (np.arange(count) < recursion.n) & np.isfinite(usual).all()
        return [values if stock else None for values, stock in zip(changed, stocks, strict=True)]

    @cached_property
    def floors(self) -> Array:
        """Zero for a stock at whose zero a formula has a pole or a root, and −inf for the rest of what is carried.

        Beyond the pole, a cost such as c·h/x would turn into a false profit.
        """
        pairs = zip(self._without(0.0, 1e-9), self._without(-0.01, 1e-9), strict=True)
        broken = [any(values is not None and not np.isfinite(values).all() for values in pair) for pair in pairs]
        return np.where(broken, 0.0, -np.inf)

    @cached_property
    def living(self) -> Array:
        """Which of the carried values look like populations: left alone, nothing comes of nothing."""
        return np.array([values is not None and values[i] == 0 for i, values in enumerate(self._without(0.0, 0.0))])


simulator_of = lru_cache(maxsize=8)(Simulator)


def placed(level: Array, low: Array, high: Array) -> Array:
    """The value at a level between its bounds."""
    origin = np.minimum(np.maximum(low, 0.0), high)
    room = np.where(level > 0, high - origin, origin - low)
    result: Array = np.minimum(np.maximum(origin + level * np.where(room < np.inf, room, 1.0), low), high)
    return result


@np.errstate(all="ignore")
def level_of(value: Array, low: Array, high: Array) -> Array:
    origin = np.minimum(np.maximum(low, 0.0), high)
    room = np.where(value > origin, high - origin, origin - low)
    result: Array = np.where(room > 0, (value - origin) / np.where(room < np.inf, room, 1.0), 0.0)
    return result
