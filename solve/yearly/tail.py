"""An infinite horizon: a plan up to some period s, and then its next P periods repeated for ever.

    objective = Σ_{t < s} βᵗ·L(t) + Σ_{s ≤ t < s + P} βᵗ·L(t)/(1 − βᴾ)

A steady state has P = 1. The repetition is exact if y(s + P) = y(s). Otherwise each round starts Δy away from where the
last one ended, and the error is about βˢ/(1 − βᴾ)·λ·Δy. That is small if the path has settled, and also if s is so
late that little is left to earn, as when a stock runs down or grows for ever.

Both methods solve a long finite horizon, and the stretch is taken from where its two ends are least felt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...models.problem.problem import Problem
from ...models.theory.yearly import Plan
from ...models.yearly.guess import Sizes, Start
from ...models.yearly.recursion import Array, Recursion
from ...models.yearly.runs import simulator_of
from .. import clock
from ..checks.tolerances import OBJECTIVE_GAP
from ..results import SolveError

FIRST_FADE = 1e-4
"""The first horizon ends where a period's weight has fallen to this."""
SHORTEST, LONGEST_FIRST, LONGEST = 60, 600, 8000
FIRST_SIZE, LARGEST = 6000, 60_000
"""Periods × variables."""
LONGEST_CYCLE = 60
CLEAR_OF_END = 0.75
SHARP_FADE = 1e-6
"""Periods of less weight are solved too roughly to tell how well they repeat."""
SETTLED = 1e-8
"""A path that repeats to this share of the states' sizes has settled."""
PRICE_DRIFT = 1e-2
"""An error in the prices counts at this share, since it costs nothing to first order."""


class NoFiniteValue(SolveError):
    """The discounted payoffs do not die out."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A plan for the whole problem. With an infinite horizon, its last `repeat` periods are repeated for ever."""

    plan: Plan
    start: Start
    """The path that it was cut from, and the natural sizes."""
    sizes: Sizes
    repeat: int = 0
    error: float = 0.0
    """Of the repetition, relative to the objective."""
    mismatch: float = 0.0
    """The largest relative change in a state over the repeated periods."""

    @property
    def problem(self) -> Problem:
        return self.plan.recursion.problem

    @property
    def lead(self) -> int:
        """The number of periods before those that repeat."""
        return self.plan.recursion.periods - self.repeat

    @cached_property
    def weights(self) -> Array:
        """Each stage's weight in the objective, with its repetitions. Undiscounted, they must be worth nothing."""
        recursion, weights = self.plan.recursion, self.plan.recursion.weights.copy()
        if self.repeat:
            weights[self.lead : -2] *= 1 / (1 - recursion.beta**self.repeat) if recursion.beta < 1 else 1
            weights[-2] = 0.0
        return weights

    @property
    def value(self) -> float:
        """The objective, as one to be maximised."""
        return float(self.weights @ self.plan.along.payoffs)

    @property
    def objective(self) -> float:
        return self.plan.recursion.sense * self.value + 0.0


S = TypeVar("S", bound=Solution)


def first_length(problem: Problem) -> int:
    """The periods of a finite horizon, or of the first stand-in for an infinite one."""
    if math.isfinite(longest := problem.horizon_range[1]):
        return round(longest)
    wanted = -math.log(FIRST_FADE) / math.log1p(problem.discount) if problem.discount > 0 else 0
    length = max(min(wanted, LONGEST_FIRST, FIRST_SIZE / _width(problem)), SHORTEST)
    period = round(problem.period or 1)
    return period * max(math.ceil(length / period), 6)


def _width(problem: Problem) -> int:
    return len(problem.states) + len(problem.controls)


def for_ever(solve: Callable[[Start], S], start: Start, tolerance: float, rival: Solution | None = None) -> S:
    """Solve ever longer horizons, each as long as its start, until the repetition's error is within the tolerance."""
    best = None
    while True:
        clock.check()
        try:
            whole = solve(start)
        except SolveError:
            if best is None or best.error > math.sqrt(tolerance):
                raise
            return best
        found, problem, periods = closed(whole, tolerance), whole.problem, whole.plan.recursion.periods
        if found.error > tolerance:
            _check_finite(whole, found)
        if rival and not _may_beat(found, rival):
            return found
        if best and not found.error < 0.5 * best.error and whole.plan.recursion.weights[-2] < tolerance:
            return min(found, best, key=lambda solution: solution.error)
        best = found if best is None or found.error < best.error else best
        longer = _next_length(found, periods, tolerance)
        if found.error <= tolerance or longer > min(LONGEST, LARGEST / _width(problem)):
            return best
        start = lengthened(found, Recursion(problem, longer))


def _may_beat(found: Solution, rival: Solution) -> bool:
    """A plan that nearly repeats is taken at its value. Any other gets the benefit of its error."""
    doubt = found.error if found.error > FIRST_FADE else -0.1 * OBJECTIVE_GAP
    return found.value + doubt * found.sizes.objective > rival.value


def _next_length(found: Solution, periods: int, tolerance: float) -> int:
    """Long enough for discounting alone to bring the error within the tolerance, but at most twice as long."""
    beta, period = found.plan.recursion.beta, round(found.problem.period or 1)
    more = math.log(0.01 * tolerance / found.error) / math.log(beta) if beta < 1 and found.error else periods
    return periods + period * math.ceil(min(max(more, periods / 4), periods) / period)


def _check_finite(whole: Solution, found: Solution) -> None:
    """Raise `SolveError` if the discounted payoffs show no sign of dying out."""
    recursion, payoffs = whole.plan.recursion, whole.plan.along.payoffs
    quarters = [np.abs(part).sum() for part in np.array_split((recursion.weights * payoffs)[: recursion.periods], 4)]
    sizes = np.abs(whole.plan.y[~recursion.tallies]).max(axis=0, initial=0.0)
    if recursion.beta >= 1:
        if found.mismatch < 1e-3 and min(quarters[2], quarters[1]) > 0.9 * max(quarters[1], 1e-6 * max(quarters)):
            raise NoFiniteValue("the objective has no finite value: without discounting, the payoff must tend to zero")
    elif quarters == sorted(quarters) and sizes[3 * len(sizes) // 4] > sizes[0] / FIRST_FADE:
        raise NoFiniteValue("the objective has no finite value: the payoff grows faster than it is discounted")


@np.errstate(all="ignore")
def closed(whole: S, tolerance: float) -> S:
    """Cut a long plan after a stretch to repeat: the shortest and earliest that is about as good as any.

    Among those whose error is within the tolerance, the best is the nearest to a steady state or cycle.
    """
    plan, period = whole.plan, round(whole.problem.period or 1)
    lengths = np.arange(period, max(min(LONGEST_CYCLE, plan.recursion.periods // 4), period) + 1, period)
    errors, mismatches = np.full((2, len(lengths), plan.recursion.periods + 1), np.inf)
    for row, repeat in enumerate(lengths.tolist()):
        # The start has prices of its own, so it is no candidate.
        for table, values in zip((errors, mismatches), misfit(plan, whole.sizes, repeat), strict=True):
            table[row, period : len(values) : period] = values[period::period]
    # Near the horizon a plan may settle only because the end is near, as on a stock that has just been fished out.
    near_end = slice(int(CLEAR_OF_END * plan.recursion.periods), None)
    errors[:, near_end] = np.maximum(errors[:, near_end], plan.recursion.weights[:-1][near_end])
    within = errors <= tolerance
    sharp = within & (plan.recursion.weights[:-1] >= SHARP_FADE)
    if sharp.any():
        scores = np.where(sharp, np.maximum(mismatches, SETTLED / 10), np.inf)
    else:
        scores = np.maximum(errors, tolerance / 10)
    row = int(np.argmax(scores.min(axis=1) <= 10 * scores.min()))
    lead = int(np.argmax(scores[row] <= 2 * scores[row].min()))
    repeat, error, mismatch = int(lengths[row]), float(errors[row, lead]), float(mismatches[row, lead])
    return replace(whole, plan=plan.stretch(0, lead + repeat), repeat=repeat, error=error, mismatch=mismatch)


def misfit(plan: Plan, sizes: Sizes, repeat: int) -> tuple[Array, Array]:
    """For each s, the relative error in the objective of repeating from there, and the relative change in the states.

    A state may drift at no price towards a limit that is yet to bind. So its drift is also charged at the worth of
    the whole tail.
    """
    recursion, beta = plan.recursion, plan.recursion.beta
    acting = ~recursion.tallies
    y, costates = plan.y[acting], plan.costates[acting]
    moved, repriced = np.abs(y[:, repeat:] - y[:, :-repeat]), np.abs(costates[:, repeat:] - costates[:, :-repeat])
    count = moved.shape[1]
    scale = np.maximum(np.maximum.accumulate(np.abs(y), axis=1)[:, repeat:], sizes.y[acting, None])
    mismatches = (moved / scale).max(axis=0, initial=0.0)
    rounds = 1 / (1 - beta**repeat) if beta < 1 else recursion.periods
    earned = np.convolve(np.abs(plan.along.payoffs[: recursion.periods]), np.ones(repeat), "valid")
    room = room_of(plan)[acting, :count]
    loss = (np.abs(costates[:, :count]) * moved + PRICE_DRIFT * repriced * room).sum(axis=0)
    loss += earned * (rounds * mismatches if beta < 1 else 1)
    size = np.maximum(np.abs(np.cumsum(recursion.weights * plan.along.payoffs))[:count], sizes.objective / 10)
    errors = recursion.weights[:count] * rounds * loss / np.minimum(size, sizes.objective)
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf), mismatches


def room_of(plan: Plan) -> Array:
    """How far each carried value is from zero and from the limits on it alone. There its costate is not unique."""
    recursion, room = plan.recursion, np.abs(plan.y)
    for limit in recursion.limits:
        used = list(recursion.uses(limit.larger) | recursion.uses(limit.smaller))
        if len(used) == 1 and used[0] in recursion.problem.states:
            i = recursion.carried.index(used[0])
            room[i] = np.fmin(room[i], np.abs(plan.along.slacks[limit.name][:-1]))
    return room


def repeated(solution: Solution, periods: int) -> Array:
    """For t = 0…`periods`, the period of the plan that stands for it."""
    t = np.arange(periods + 1)
    if not solution.repeat:
        return np.minimum(t, solution.plan.recursion.periods - 1)
    return np.where(t < solution.lead, t, solution.lead + (t - solution.lead) % solution.repeat)


def lengthened(solution: Solution, recursion: Recursion) -> Start:
    """A start of another length: the plan's levels simulated if that keeps to the limits, or else its path repeated."""
    plan, source = solution.plan, repeated(solution, recursion.periods)
    levels, decisions = simulator_of(plan.recursion).levels_of(plan.y, plan.u)
    runs = simulator_of(recursion).run(levels[:, source[:-1], None], decisions[:, None])
    scale = np.maximum(np.abs(plan.y[:, -1]), solution.sizes.y)
    if runs.miss[0] < 1e-6 and (np.abs(runs.y[:, plan.recursion.periods, 0] - plan.y[:, -1]) <= 1e-2 * scale).all():
        return solution.start.at(runs.y[..., 0], runs.u[..., 0])
    return solution.start.at(plan.y[:, source], plan.u[:, source[:-1]])
