"""A seasonal plan for all time: the way to the cycle, and the cycle. This finds one, from a sketch."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...models.problem.first_guess import Guess
from .. import results
from ..direct.arc_search import guess_from
from ..direct.mesh_nlp import NEAR, NotSolved
from ..direct.solver import Optimum
from ..paths import Path
from ..results import SolveError, Trajectory
from .approach import NEAR_ENOUGH, Approach, approach, closes_in, continued, distance
from .cycle import TETHER, Cycle, NoCycle, cycle_near, find_cycle
from .sketch import Sketch, sketch_of, sketches, whole_periods
from .stretches import Seasons

MAX_SKETCHES, MAX_LENGTHENINGS = 3, 3
LONGER_SKETCH, LONGER_APPROACH = 3.0, 1.5
CYCLES_TRIED = 3
SAME_PERIOD = 1e-4
"""Periods of a cycle that start within this share of the states' sizes are one and the same."""


@dataclass(frozen=True, eq=False)
class Plan(Optimum):
    """`path` is the way to the cycle, and its objective counts all that follows."""

    approach: Approach = field(kw_only=True)
    like: Guess = field(kw_only=True)
    """The sketch that it came from, for its sizes and pace."""

    @property
    def cycle(self) -> Cycle:
        return self.approach.cycle

    @property
    def finite(self) -> Optimum:
        """The way to the cycle, as the optimum of a problem with a finite horizon."""
        return Optimum(self.solved.path.numeric.stated, self.solved, self.spent)

    @property
    def one_cycle(self) -> Optimum:
        return Optimum(self.cycle.solved.path.numeric.stated, self.cycle.solved, self.spent)

    @property
    def error(self) -> float:
        return self.solved.error + self.approach.error

    @cached_property
    @np.errstate(all="ignore")
    def trajectory(self) -> Trajectory:
        finite, later = self.finite.trajectory, self.tail_sensitivities
        slopes = {name: slope + self.approach.weight * later[name] for name, slope in finite.sensitivities.items()}
        messages = (*finite.messages, self._message)
        return self.for_ever(replace(finite, error=self.error, sensitivities=slopes, messages=messages))

    def named(self, path: Path, **details: Any) -> Trajectory:
        return self.for_ever(path.trajectory(**details))

    def for_ever(self, finite: Trajectory, turn: Trajectory | None = None) -> Trajectory:
        """One method's way to the cycle, with that method's `turn` of the cycle, or else the direct method's."""
        turn, names = turn or self.one_cycle.trajectory, list(self.problem.states)
        # A tally never repeats, nor does the price of what is used up, and they are left out.
        costates = {names[i]: turn.costates[names[i]] for i in self.cycle.seasons.telling}
        resting = {*costates, *(limit.left for limit in self.cycle.seasons.used_up)}
        states = {name: values for name, values in turn.states.items() if name in resting}
        unpriced = {condition.name: 0 * finite.t for condition in self.problem.path_conditions}
        finite = replace(finite, multipliers=unpriced | dict(finite.multipliers))
        arcs = dict(finite.arcs)
        for name, (*earlier, last) in finite.arcs.items():
            if [arc.kind for arc in turn.arcs[name]] == [last.kind]:
                arcs[name] = (*earlier, replace(last, end=math.inf))
        return replace(
            finite, horizon=math.inf, arcs=arcs, cycle=results.Cycle(turn.t, states, turn.controls, costates)
        )

    @property
    def _message(self) -> str:
        length, period = self.cycle.length, self.problem.period or math.nan
        shown = f"The path is shown until t = {self.path.horizon:.6g}, and tends to a cycle"
        if (count := round(length / period)) > 1:
            return f"{shown} that repeats only every {count} periods: the cycle runs from t = 0 to {length:.6g}."
        return f"{shown} that repeats every period."

    @cached_property
    def tail_sensitivities(self) -> dict[str, float]:
        """∂V/∂parameter where the path ends, not discounted.

        It is the discounted sum of what the parameter does to each later cycle. To first order in their distances from
        the long-run one, that is what it does to a single cycle that starts at their discounted mean.
        """
        cycle, seasons = self.cycle, self.cycle.seasons
        later = np.eye(len(cycle.sizes)) - cycle.decay * cycle.transition
        mean = (1 - cycle.decay) * np.linalg.lstsq(later, self.approach.gap(self.path.horizon))[0]
        start, end, gap = cycle.start.copy(), cycle.start.copy(), cycle.transition @ mean
        start[seasons.telling] += mean
        end[seasons.telling] += gap
        tether = np.diag(-self.problem.objective.sense * TETHER * cycle.worth / cycle.sizes**2)
        paid = seasons.end_value(cycle.value + cycle.prices @ gap, end, cycle.prices + cycle.curvature @ gap, tether)
        numeric, turn = seasons.stretch(cycle.length, start, paid), cycle.solved.path
        setup = replace(cycle.solved.setup, numeric=numeric)
        mesh_nlp = setup.nlp_on(turn.mesh)
        try:
            path = mesh_nlp.solve(turn, turn.scales, NEAR)
        except NotSolved:
            return dict.fromkeys(self.problem.parameters, math.nan)
        solved = replace(cycle.solved, setup=setup, mesh_nlp=mesh_nlp, path=path)
        slopes = Optimum(numeric.stated, solved, self.spent).trajectory.sensitivities
        return {name: slope / (1 - cycle.decay) for name, slope in slopes.items()}

    def over(self, length: float) -> Guess:
        """The path and then the cycle, for this long."""
        cycle = self.cycle
        turns = round(self.path.horizon / cycle.length)
        gaps = [self.approach.gap(self.path.horizon)] * (turns + 1)
        while (len(gaps) - 1) * cycle.length < length:
            gaps.append(cycle.transition @ gaps[-1] if closes_in(cycle, gaps[-1]) else gaps[-1])
        return continued(guess_from(self.path, self.like), cycle, gaps, turns).over(length)


def plan_near(seasons: Seasons, plan: Plan) -> Plan:
    """From the plan for other parameter values. Raises `SolveError`."""
    seasons = replace(seasons, used_up=plan.cycle.seasons.used_up, idle=plan.cycle.seasons.idle)
    found = _approached(cycle_near(seasons, plan.cycle), sketch_of(seasons, plan.path, plan.like))
    if not found.arrived:
        raise NoCycle("the path does not reach the cycle that it did before")
    return Plan(seasons.problem, found.solved, seasons.spent, approach=found, like=plan.like)


def plan_from(sketch: Sketch, sketches_allowed: int = MAX_SKETCHES) -> Plan:
    """The plan that a sketch leads to; or the one with the least error, if none is within the tolerance."""
    seasons, found = replace(sketch.seasons, used_up=(), idle={}), []
    for count in range(1, sketches_allowed + 1):
        noted = sketch.with_limits_used_up()
        if cycle := _cycle_of(noted):
            found.append(_approached(cycle, noted))
            if found[-1].arrived or seasons.options.elements or found[-1].error <= found[-1].solved.error:
                break
        longer = whole_periods(seasons, LONGER_SKETCH * max(sketch.length, sketch.periods * seasons.period))
        if count == sketches_allowed or longer * seasons.period <= sketch.length:
            break
        sketch = sketches(seasons, longer, _repeated(sketch, longer))[0]
    if not found:
        raise SolveError(
            f"over {sketch.periods} periods the path settles on no cycle whose states and shadow prices both repeat. "
            "It may grow for ever, or swing out of step with the seasons. Leave out `period` and give a finite horizon"
        )
    best = min(found, key=lambda approached: (not approached.arrived, approached.error))
    return Plan(seasons.problem, best.solved, seasons.spent, approach=best, like=sketch.guess)


def _cycle_of(sketch: Sketch) -> Cycle | None:
    """The cycle that a sketch leads to, at its least length."""
    seasons, tried = sketch.seasons, sketch.repeats()[:CYCLES_TRIED]
    for count in tried:
        with suppress(NoCycle):
            first = (sketch.periods - count) // count * count
            guess = sketch.guess.over(count * seasons.period, first * seasons.period)
            cycle = _shortest(find_cycle(seasons, guess, sketch.prices[:, first], sketch.worth), guess)
            if closes_in(cycle, sketch.states()[:, first] - cycle.start[seasons.telling]):
                return cycle
    return None


def _shortest(cycle: Cycle, like: Guess) -> Cycle:
    """A cycle that is a shorter one several times over, as that one."""
    seasons, path = cycle.seasons, cycle.solved.path
    count = round(cycle.length / seasons.period)
    for length in (part * seasons.period for part in range(1, count) if count % part == 0):
        if distance(cycle, (path.sample(np.array([length])).x[:, 0] - cycle.start)[seasons.telling]) <= SAME_PERIOD:
            guess = replace(guess_from(path, like).over(length), scales=like.scales)
            return find_cycle(seasons, guess, cycle.prices, cycle.worth)
    return cycle


def _approached(cycle: Cycle, sketch: Sketch) -> Approach:
    """Lengthen the way to the cycle for as long as the path keeps closing in on it."""
    found = approach(cycle, sketch)
    for _ in range(MAX_LENGTHENINGS):
        path, turns = found.solved.path, round(found.solved.path.horizon / cycle.length)
        distances = [distance(cycle, found.gap(k * cycle.length)) for k in range(turns // 2, turns + 1)]
        wandering = distances[-1] > NEAR_ENOUGH and (np.diff(distances) > 0).any()
        if found.arrived or wandering or cycle.seasons.options.elements or turns >= cycle.most_turns:
            break
        found = approach(cycle, sketch_of(cycle.seasons, path, sketch.guess), math.ceil(LONGER_APPROACH * turns))
    return found


def _repeated(sketch: Sketch, periods: int) -> Guess:
    """A sketch with its last periods over and over, as a guess at a longer one."""
    first, length = sketch.guess, sketch.repeats()[0] * sketch.seasons.period
    turn = first.over(length, first.t[-1] - length)
    starts = np.arange(first.t[-1], periods * sketch.seasons.period, length)
    t = np.append(first.t, starts[:, None] + turn.t[1:])
    x, u = (np.hstack([a, np.tile(b[:, 1:], len(starts))]) for a, b in ((first.x, turn.x), (first.u, turn.u)))
    return replace(first, t=t, x=x, u=u).over(periods * sketch.seasons.period)
