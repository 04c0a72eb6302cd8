"""The way to the cycle: whole periods from the initial state, paid the cycle's value function at their end.

    V(x) = V* + λ*·(x − x*) + ½ (x − x*)·Q·(x − x*)

Its error is of third order in the path's distance from the cycle, and discounted. Periods are added until it is small.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.problem.first_guess import Guess
from ...models.problem.numeric import Array
from ...models.problem.problem import EndValue
from .. import clock
from ..checks.tolerances import REPLAY_GAP
from ..direct.adaptive import BUDGET, solve_adaptive
from ..direct.arc_search import NlpSolution, Unsettled, guess_from, settle
from ..direct.starts import surveys
from ..paths import after
from .checks import CYCLE_REACHED
from .cycle import CLOSED, Cycle
from .sketch import Sketch
from .stretches import MOST_PERIODS, fitted

LINEAR = 0.03
"""From this near the cycle, relative to the states' sizes, a path is taken to close in as the linearisation says."""
NEAR_ENOUGH = 0.05
"""Where discounting leaves little at stake, a path may end this far from the cycle if it is heading there."""
MARGIN = 3
"""Predictions aim this many times within each limit."""
USUAL_TURNS = 8
FIRMEST = 1.0
"""The most that the end value curves down beyond Q, as a multiple of the states' worth. See `_end_value`."""


@dataclass(frozen=True, eq=False)
class Approach:
    """The finite part of a plan, and the cycle that it leads to."""

    solved: NlpSolution
    cycle: Cycle

    @property
    def weight(self) -> float:
        """e^(−δT)."""
        return math.exp(-self.solved.path.numeric.discount * self.solved.path.horizon)

    def gap(self, time: float) -> Array:
        """x − x* for the `telling` states, at the start of a cycle."""
        gap: Array = (self.solved.path.sample(np.array([time])).x[:, 0] - self.cycle.start)[self.cycle.seasons.telling]
        return gap

    @cached_property
    def error(self) -> float:
        """What the end value may be wrong by, relative to the objective.

        A cycle before the end, the path's costates are the slopes of a value function that has had one more step of
        Bellman's recursion. They show the error of V's slopes, and every later step would show a like one.
        """
        path, cycle = self.solved.path, self.cycle
        if not closes_in(cycle, self.gap(path.horizon)):
            return math.inf
        before = path.horizon - cycle.length
        gap, last = self.gap(before), self.gap(path.horizon)
        costates = path.sample(np.array([after(before)])).costates[cycle.seasons.telling, 0]
        shrinking = min(distance(cycle, last) / max(distance(cycle, gap), CLOSED), 1) ** 2
        misfit = np.abs((costates - cycle.prices - cycle.curvature @ gap) * gap).sum() / 2
        paid = float(path.numeric.terminal(path.horizon, path.x[:, -1, -1]))
        bent = abs(cycle.value + cycle.prices @ last + last @ cycle.curvature @ last / 2 - paid)
        unsettled = misfit * shrinking / (1 - cycle.decay * shrinking)
        meshed = cycle.solved.error * cycle.solved.path.sizes.objective / (1 - cycle.decay)
        return float(self.weight * (unsettled + bent + meshed + self._unused) / path.sizes.objective)

    @property
    def _unused(self) -> float:
        """The worth of what is left a cycle before the end, of a stock or a cap that must be used up by then.

        If nothing is left, and its price does not fall from cycle to cycle, no later use of it could pay.
        """
        path, problem, total = self.solved.path, self.cycle.seasons.problem, 0.0
        at = path.sample(path.horizon - np.array([self.cycle.length, 0]))
        for limit in self.cycle.seasons.used_up:
            i = list(problem.states).index(limit.left)
            before, last = np.abs(at.costates[i])
            left = before * abs(at.x[i, 0] - problem.number(limit.right))
            total += left / self.cycle.decay if last >= before else math.inf
        return total

    def resolved(self, solved: NlpSolution, cycle: Cycle) -> "Approach":
        """With the solutions that verification ended on."""
        return self if solved is self.solved and cycle.solved is self.cycle.solved else Approach(solved, cycle)

    @property
    def arrived(self) -> bool:
        path, cycle = self.solved.path, self.cycle
        gap = self.gap(path.horizon - cycle.length)
        size = path.sizes.objective / self.weight
        tolerance = cycle.seasons.options.tolerance
        return self.error <= tolerance - min(self.solved.error, tolerance / 2) and _near_enough(cycle, gap, size, 1)


def distance(cycle: Cycle, gap: Array) -> float:
    """The largest part of a gap, relative to its state's size."""
    return float(np.abs(gap / cycle.sizes).max(initial=0))


def closes_in(cycle: Cycle, gap: Array) -> bool:
    """Whether a path that is this far from the cycle stays near it. A stock that is absent cannot invade."""
    gap = np.where(np.abs(gap) > 10 * CLOSED * cycle.sizes, gap, 0)
    later = np.linalg.matrix_power(cycle.transition, MOST_PERIODS) @ gap if gap.any() else gap
    return distance(cycle, later) <= max(distance(cycle, gap), CYCLE_REACHED)


def _near_enough(cycle: Cycle, gap: Array, size: float, margin: float) -> bool:
    """Whether the referee, who uses no curvature, could confirm V there. `size` is the objective's, at that time."""
    curved = abs(gap @ cycle.curvature @ gap) / 2
    return distance(cycle, gap) <= NEAR_ENOUGH and curved <= REPLAY_GAP / 2 / margin * size


def approach(cycle: Cycle, sketch: Sketch, fewest: int = 1) -> Approach:
    """Solve over as many cycles as the sketch calls for, and at least the `fewest`."""
    seasons, size = cycle.seasons, sketch.size
    gaps, followed = _predicted(cycle, sketch, size, fewest)
    horizon = (len(gaps) - 1) * cycle.length
    clock.stage(f"solving {round(horizon / seasons.period)} periods on the way to the cycle")
    end_value = _end_value(cycle, gaps[-1], size / cycle.decay ** (len(gaps) - 1))
    guess = continued(sketch.guess, cycle, gaps, followed)
    options = replace(seasons.options, starts=1, tolerance=seasons.options.tolerance / 2)
    numeric = seasons.stretch(horizon, None, end_value)
    survey = surveys(numeric, options, seasons.spent, [fitted(guess, numeric)])[0]
    return Approach(survey if options.elements else _on_arcs(survey, len(gaps) - 1), cycle)


def _on_arcs(survey: NlpSolution, turns: int) -> NlpSolution:
    """Each turn has arcs of its own to be placed, so a long path is allowed more work for that than is usual."""
    setup = survey.setup
    if turns > USUAL_TURNS and not setup.finished(survey.path):
        budget = setup.spent.work + BUDGET * turns / USUAL_TURNS
        with suppress(Unsettled):
            return settle(replace(setup, budget=budget), survey.path, survey.path)
    return solve_adaptive(setup, survey)


def _predicted(cycle: Cycle, sketch: Sketch, size: float, fewest: int) -> tuple[list[Array], int]:
    """x − x* at the start of each cycle and at the end; and how many cycles of that are the sketch's own."""
    seasons = cycle.seasons
    sketched = list(sketch.states(round(cycle.length / seasons.period)).T - cycle.start[seasons.telling])
    distances = np.array([distance(cycle, gap) for gap in sketched])
    away = np.flatnonzero(distances[: np.argmin(distances) + 1] > max(LINEAR, distances.min()))
    followed = max(int(away[-1]) + 1 if len(away) else 0, min(fewest - 1, len(sketched) - 1))
    if seasons.used_up:
        followed = len(sketched) - 1
    gaps = sketched[: min(followed, cycle.most_turns - 1) + 1]
    followed = len(gaps) - 1
    while True:
        gap, later_size = gaps[-1], size / cycle.decay ** len(gaps)
        gaps.append(cycle.transition @ gap if closes_in(cycle, gap) else gap)
        accurate = cycle.worth * distance(cycle, gap) ** 3 <= seasons.options.tolerance / MARGIN * later_size
        if len(gaps) > cycle.most_turns or (
            len(gaps) > fewest and accurate and _near_enough(cycle, gap, later_size, MARGIN)
        ):
            return gaps, followed


def _end_value(cycle: Cycle, gap: Array, size: float) -> EndValue:
    """V, bent down as far as the tolerance allows for a path that ends `gap` away.

    Where the cycle starts on a singular arc, V itself would leave the last states all but open.
    """
    seasons = cycle.seasons
    lingering = cycle.decay * min(np.abs(np.linalg.eigvals(cycle.transition)).max(initial=0), 1) ** 2
    allowed = seasons.options.tolerance / MARGIN**2 * (1 - lingering) * size / cycle.worth
    firmness = min(allowed / max(float(((gap / cycle.sizes) ** 2).sum()), CLOSED**2), FIRMEST)
    bend = np.diag(seasons.problem.objective.sense * firmness * cycle.worth / cycle.sizes**2)
    return seasons.end_value(cycle.value, cycle.start, cycle.prices, cycle.curvature - bend)


def continued(first: Guess, cycle: Cycle, gaps: list[Array], followed: int) -> Guess:
    """The `first` guess for so many cycles, and then the cycle, each turn of it off by its gap."""
    turn, telling = guess_from(cycle.solved.path, first), cycle.seasons.telling
    keep = first.t <= followed * cycle.length
    t, x, u = [first.t[keep]], [first.x[:, keep]], [first.u[:, keep]]
    shares = turn.t[1:] / cycle.length
    for k in range(followed, len(gaps) - 1):
        states = turn.x[:, 1:] + (x[-1][:, -1] - turn.x[:, 0])[:, None]  # A tally goes on from where it is.
        states[telling] = turn.x[telling, 1:] + np.outer(gaps[k], 1 - shares) + np.outer(gaps[k + 1], shares)
        t, x, u = [*t, k * cycle.length + turn.t[1:]], [*x, states], [*u, turn.u[:, 1:]]
    if not followed:
        u[0] = turn.u[:, :1]
    return replace(first, t=np.concatenate(t), x=np.hstack(x), u=np.hstack(u))
