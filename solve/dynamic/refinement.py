"""Ever finer grids, and the value and error that they give together.

Both schemes are of second order, so the last two values v₁, v₂ extrapolate to v₂ + (v₂ − v₁)/3. The error is taken
as the change in that figure since the grid before, and never as less than half of |v₂ − v₁|.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.problem.first_guess import Guess, Scales, scales_along
from .backward import CELLS, backward_path, solve_backward, solve_repeating
from .policy import GridPath, Policy
from .space import Space
from .stationary import solve_stationary, stationary_path
from .steps import longest_step, time_steps

LARGEST_ERROR = {1: 1e-4, 2: 1e-3}
"""By the number of states: a grid with a larger relative error says nothing in a plan's favour."""
MOST_WORK = {1: 3e8, 2: 1e9}
"""No grid is begun that is expected to take more than this many trial values: some seconds' worth."""
WORK_GROWTH, BEST_PROGRESS = 5, 20
"""From one grid to the next: how the work grows, and the most that the error can be hoped to fall."""
EDGE_EFFECT = 1e-4
"""The most of the value that may be earned at a cut in the grid."""
CANCELLED, IDLE = 0.1, 1e-6
"""The least size of a value: as a share of the payoff summed without its sign, and of a middling stock's value."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The finest grid so far, and the value on each grid. Values are signed to be maximised."""

    space: Space
    policy: Policy
    values: tuple[float, ...]

    @property
    def value(self) -> float:
        before = self.values[-2:][0]
        correction = (self.values[-1] - before) / 3 if math.isfinite(before) else 0
        return self.space.model.upfront + self.values[-1] + correction

    @cached_property
    def error(self) -> float:
        """Infinite unless the last three grids all have a value."""
        if len(self.values) < 3 or not np.isfinite(self.values[-3:]).all():
            return math.inf
        earlier, latest = np.diff(self.values[-3:])
        return float(max(abs(4 * latest - earlier) / 3, abs(latest) / 2)) + self.path.edge_effect

    @cached_property
    def path(self) -> GridPath:
        if _by_policy_iteration(self.space):
            return stationary_path(self.space, self.policy)
        return backward_path(self.space, self.policy, len(self.values) - 1)

    @cached_property
    def size(self) -> float:
        """What errors are relative to: the value, or more if it is what is left after gains and losses cancel."""
        if not math.isfinite(self.value):
            return 1.0
        path, numeric = self.path, self.space.model.numeric
        payoffs = np.abs(numeric.running(path.t, path.x, path.u)[1]) * np.exp(-numeric.discount * path.t)
        turnover = 0.0 if path.doubt else float(np.trapezoid(np.nan_to_num(payoffs, posinf=0), path.t))
        size = max(abs(self.value), CANCELLED * turnover)
        # A plan that does nothing may be worth exactly nothing. Other stocks then show what is at stake.
        return max(size, IDLE * float(np.nanmedian(np.abs(self.policy.values[0])))) or 1.0

    @property
    def relative_error(self) -> float:
        return self.error / self.size

    @property
    def aim(self) -> float:
        """The relative error that this scheme can be expected to reach."""
        return 1e-6 if _by_policy_iteration(self.space) else LARGEST_ERROR[len(self.space.edges)]

    @property
    def hopeless(self) -> bool:
        """Whether the cuts in the grid shape the value, which no finer grid would mend."""
        return math.isfinite(self.value) and self.path.edge_effect > EDGE_EFFECT * self.size

    @property
    def doubt(self) -> str:
        """Why the value cannot be trusted whatever its error, if there is a reason."""
        if not np.isfinite(self.value):
            return "it holds no admissible path from the initial state"
        if self.hopeless:
            return "its best path runs to the edge of the grid, so a wider grid might give more"
        if not math.isfinite(self.error):
            return "the coarser grids hold no admissible path"
        return self.path.doubt if self.policy.settled else "its iteration did not settle"

    @property
    def guess(self) -> Guess | None:
        """The path, as a start for the direct method."""
        if not np.isfinite(self.value) or not np.isfinite(self.path.x).all():
            return None
        path, sizes = self.path, self.space.scales
        along = scales_along(self.space.model.numeric, path.t, path.x, path.u, (sizes.states, sizes.controls))
        scales = Scales(along.states, np.maximum(along.controls, sizes.controls), along.slacks)
        return Guess(path.t, path.x, path.u, scales, max(1 / longest_step(self.space), 1 / path.t[-1]))


def _by_policy_iteration(space: Space) -> bool:
    return space.model.stationary and len(space.edges) == 1


def solve_level(space: Space, level: int, coarser: Policy | None = None) -> Policy:
    if _by_policy_iteration(space):
        return solve_stationary(space, level, coarser)
    return solve_repeating(space, level, coarser) if space.model.stationary else solve_backward(space, level)


def affordable(space: Space) -> bool:
    """Whether there is room for a grid, and the three that an error estimate needs are within the work allowed."""
    states, controls = len(space.edges), space.model.numeric.m
    if any(low.at == high.at for low, high in space.edges):
        return False
    trials = 20 * controls**3 if states == 1 else 15 * controls**2
    steps = 30 if space.model.stationary else sum(step.parts for step in time_steps(space, longest_step(space), 2))
    return bool(steps * (trials * CELLS[states][2] ** states + 5000) <= MOST_WORK[states])


def estimates(space: Space) -> Iterator[Estimate]:
    """From the third grid on, for as long as the work allowed could still bring the error within `LARGEST_ERROR`."""
    policy, states = None, len(space.edges)
    values: tuple[float, ...] = ()
    for level in range(len(CELLS[states])):
        policy = solve_level(space, level, policy)
        values += (policy.value,)
        if level < 2:
            continue
        yield (estimate := Estimate(space, policy, values))
        levels_left = math.floor(math.log(MOST_WORK[states] / policy.work, WORK_GROWTH))
        out_of_reach = math.inf > estimate.relative_error > LARGEST_ERROR[states] * BEST_PROGRESS**levels_left
        if levels_left < 1 or out_of_reach or estimate.hopeless:
            return
