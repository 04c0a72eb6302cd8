"""Bellman's equation on one grid, for any horizon.

    discrete time     V(t) = G(V(t + 1))
    continuous time   δ·V − ∂V/∂t = G(V)

A finite horizon is swept backwards from its terminal payoff. With an infinite one, V is the same after every period.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...models.problem.numeric import Array
from .. import clock
from .axes import Grid
from .choice import Choice
from .diffusion import DiffusionStage
from .discrete import DiscreteStage
from .interpolation import Interpolant, locate
from .model import Model
from .policy_iteration import Linear, carried, krylov, scale_of, settle
from .stage import Stage
from .time_step import step_back
from .timing import just_after, policy_times

CONVERGED = (2e-7, 1e-5)
"""With one state and with two, an iteration that changes the values by less than this share is the last.

It is halved with each level of the grid.
"""
ROUGHLY = 3e-3
"""The same on a rough grid."""
MOST_SWEEPS = 40
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Policy:
    """`controls[k]` holds from `times[k]` to `times[k + 1]`, and `values[k]` is the current value at `times[k]`.

    The controls are NaN in a dead end. `unsettled` is the last iteration's change, as a share of the value. It is
    `ruinous` if the charge for breaking a limit may have entered the values other than at a dead end.
    """

    model: Model
    grid: Grid
    times: Array
    values: Array
    controls: Array
    unsettled: float
    effort: float
    ruinous: bool

    def choice_at(self, points: Array, k: int = 0) -> Choice:
        """The best controls at any states, optimised there and not interpolated."""
        model, places = self.model, locate(self.grid.nodes, list(points))
        values, t = (self.values[k + 1], self.times[k]) if model.discrete else (self.values[k], self.step_start(k))
        start = [Interpolant(self.grid.nodes, u, cubic=False)(places) for u in self.controls[k]]
        scale = scale_of(self.grid, Interpolant(self.grid.nodes, values)(places))
        stage = stage_of(model, self.grid, t, points)
        return stage.improve(values, np.reshape(start, (-1, points.shape[1])), scale)

    def step_start(self, k: int) -> float:
        return just_after(self.times[k], self.times[k + 1])

    def value_at(self, points: Array, k: int = 0, choice: Choice | None = None) -> Array:
        """The `choice` at these points may be given, if it is known."""
        if self.model.discrete:
            choice = choice or self.choice_at(points, k)
            return np.where(choice.admissible, choice.value, self.grid.layout.ruin)
        return Interpolant(self.grid.nodes, self.values[k])(locate(self.grid.nodes, list(points)))

    def slopes_at(self, points: Array, k: int = 0) -> Array:
        """∂V/∂x by state and point, from central differences of the interpolated value."""
        grid, value, slopes = self.grid, Interpolant(self.grid.nodes, self.values[k]), []
        for i, (axis, nodes) in enumerate(zip(grid.layout.axes, grid.nodes, strict=True)):
            nudge, sides = _NUDGE * (points[i] + nodes[1] if axis.logarithmic else axis.size), list(points)
            sides[i] = np.clip([points[i] + nudge, points[i] - nudge], nodes[0], nodes[-1])
            above, below = value(locate(grid.nodes, sides))
            slopes.append(np.nan_to_num((above - below) / (sides[i][0] - sides[i][1])))
        return np.array(slopes)

    @property
    def start(self) -> Array:
        return np.array(self.model.start, float)[:, None]

    @cached_property
    def value(self) -> float:
        """From the initial state, with the upfront payoff; signed to be maximised."""
        on_node = self.values[0, (self.grid.points == self.start).all(axis=0)]
        return float((on_node if len(on_node) else self.value_at(self.start))[0] + self.model.upfront)


def stage_of(model: Model, grid: Grid, t: float, points: Array | None = None) -> Stage:
    return (DiscreteStage if model.discrete else DiffusionStage)(model, grid, t, points)


def solve_bellman(model: Model, grid: Grid, near: Policy | None = None) -> Policy:
    """`near` is a solution on another grid, or for other parameters, to start from."""
    times = policy_times(model, grid)
    enough = ROUGHLY if grid.rough else CONVERGED[len(grid.nodes) - 1] / 2**grid.level
    if math.isfinite(model.horizon):
        terminal = model.terminal(grid.points) + np.zeros(grid.size)
        sweep = _Sweep(model, grid, times)
        values, controls = sweep.run(np.where(np.isfinite(terminal), terminal, grid.layout.ruin), None)
        return Policy(model, grid, times, values, controls, 0.0, sweep.effort, sweep.ruinous)

    last, start = np.zeros(grid.size), None
    if near:
        places = locate(near.grid.nodes, list(grid.points))
        last = Interpolant(near.grid.nodes, near.values[0])(places)
        start = np.reshape([Interpolant(near.grid.nodes, u, False)(places) for u in near.controls[-1]], (-1, grid.size))
    if model.stationary:
        stage = stage_of(model, grid, 0.0)
        found = settle(stage, 1.0 if model.discrete else model.impatience, last, start, enough)
        values, controls = np.array([found.values] * 2), found.controls[None]
        return Policy(model, grid, times, values, controls, found.change, stage.effort, stage.ruinous)

    sweep = _Sweep(model, grid, times)
    for _ in range(MOST_SWEEPS):
        # Newton's method on V(0) = V(period).
        values, controls = sweep.run(last, start)
        step = krylov(sweep.less_carried, values[0] - last, scale_of(grid, values[0]))
        last, start = last + step, controls[-1]
        if not (change := float((np.abs(step) / scale_of(grid, last))[grid.in_core].max())) > 10 * enough:
            break
    return Policy(model, grid, times, values, controls, change, sweep.effort, sweep.ruinous)


class _Sweep:
    """From the last of the times back to the first."""

    def __init__(self, model: Model, grid: Grid, times: Array) -> None:
        self._model, self._grid, self._times = model, grid, times
        self._unchanging = stage_of(model, grid, 0.0) if model.autonomous and not model.imposed else None
        self._carries: list[Linear] = []
        self.effort, self.ruinous, self._smooth = 0.0, False, False

    def run(self, last: Array, start: Array | None) -> tuple[Array, Array]:
        """The values at every time, and the controls for every step."""
        values, controls, self._carries, self._smooth = [last], [], [], False
        for k in reversed(range(len(self._times) - 1)):
            clock.check()
            earlier, start = (self._period if self._model.discrete else self._interval)(k, values, start)
            values.append(earlier)
            controls.append(start)
        return np.array(values[::-1]), np.array(controls[::-1])

    def less_carried(self, change: Array) -> Array:
        """A change in the last values, less what it makes of the first ones under the last run's controls."""
        carried_back = change
        for carry in self._carries:
            carried_back = carry(carried_back)
        self.effort += len(self._carries) * (1000 + len(change))
        result: Array = change - carried_back
        return result

    def _stage(self, t: float) -> Stage:
        stage = self._unchanging or stage_of(self._model, self._grid, t)
        stage.effort = 0.0 if self._unchanging else stage.effort + 10_000
        return stage

    def _period(self, k: int, values: list[Array], start: Array | None) -> tuple[Array, Array]:
        stage, later = self._stage(self._times[k]), values[-1]
        choice = stage.improve(later, start, scale_of(self._grid, later))
        if math.isinf(self._model.horizon):
            carry = partial(carried, stage.hold(choice.controls, later).matrices())
            self._carries.append(lambda change: choice.admissible * carry(change))
        self.effort += stage.effort
        self.ruinous |= stage.ruinous
        return np.where(choice.admissible, choice.value, self._grid.layout.ruin), choice.controls

    def _interval(self, k: int, values: list[Array], start: Array | None) -> tuple[Array, Array]:
        (t, end), later = self._times[k : k + 2], values[-1]
        stage, midway = self._stage((t + end) / 2), None
        if self._smooth:
            midway = later + (later - values[-2]) * min((end - t) / (self._times[k + 2] - end) / 2, 1)
        earlier, controls, carry, self._smooth = step_back(stage, end - t, later, start, midway)
        self.effort += stage.effort
        if math.isinf(self._model.horizon):
            self._carries.append(carry)
        return earlier, controls
