"""Dynamic programming for one state, over the whole of time: the value function that repeats.

Let T be Bellman's recursion over one period, from its end to its start. The value at the start of any period solves
V = T·V. Newton's method for that is policy iteration: with X(x) the state that the present controls lead to in a
period, add to V the D that solves

    D(x) = (T·V − V)(x) + e^(−δP)·D(X(x))

No cycle is assumed, so the grid's best path may repeat after any number of periods, or never.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator
from scipy.sparse.linalg import spsolve

from ...models.problem.first_guess import Guess
from ...models.problem.numeric import Array
from ..checks.tolerances import OBJECTIVE_GAP
from ..dynamic.backward import CELLS, Grid
from ..dynamic.choice import Choice, scan_of
from ..dynamic.judgement import CLEAR_GAIN, Judgement
from ..dynamic.model import grid_model
from ..dynamic.policy import GridPath, Policy
from ..dynamic.refinement import LARGEST_ERROR, Estimate, affordable
from ..dynamic.solution import doubtful, grid_error, method
from ..dynamic.space import MOST_CONTROLS, Space, space_of
from ..dynamic.steps import TOO_FAST, Step, advance, longest_step, part_times, time_steps
from ..paths import LEAP
from .stretches import Seasons

MOST_IMPROVEMENTS, SETTLED = 20, 1e-5
"""Policy iteration stops when the value at the initial state would change by this share."""
MOST_WORK = 1.5e7
"""No finer grid is begun after one that took this many trial values."""


@dataclass(frozen=True, eq=False)
class Repeating(Estimate):
    """The `policy` is for one period. Its path is followed for this many `periods`."""

    periods: int

    @cached_property
    def path(self) -> GridPath:
        space, policy, nodes = self.space, self.policy, self.policy.axes[0]
        model, steps = space.model, _steps(space, len(self.values) - 1)
        x, strain, length = float(model.start[0]), 0.0, model.last_time
        times, states, controls = [np.zeros(1)], [x], []
        for begin in length * np.arange(self.periods):
            for step, rule in zip(steps, policy.controls, strict=True):
                u = _control_at(nodes, rule, x)
                outcome = advance(space, step, [x], list(u))
                times.append(begin + np.array(part_times(space, step)[1:]))
                states += [float(point.x[0]) for point in outcome.points[1:]]
                controls += [u] * (len(outcome.points) - 1)
                strain = max(strain, float(outcome.strain) * math.exp(-model.numeric.discount * begin))
                x = min(max(states[-1], nodes[0]), nodes[-1])
        t, path, u = np.concatenate(times), np.array([states]), np.array([controls[0], *controls]).T
        effect = np.exp(-model.numeric.discount * t[space.at_control_cut(u)]).max(initial=0)
        doubt = "" if strain < TOO_FAST / 2 else "its best path moves too fast for its steps in time"
        everything = model.with_tallies(t % length, path, u) if model.tallies else path
        return GridPath(t, everything, u, float(effect * abs(policy.value)), doubt)


def _control_at(nodes: Array, rule: Array, x: float) -> Array:
    """Where the rule jumps between two nodes, both sides are good and what lies between them need not be."""
    cell = int(nodes[1:-1].searchsorted(x))
    share, (left, right) = (x - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), rule[:, cell : cell + 2].T
    jumps = (np.abs(right - left) > LEAP * np.ptp(rule, axis=1)).any()
    return np.asarray(left + (round(share) if jumps else share) * (right - left))


def judge(seasons: Seasons, along: Guess, objective: float | None) -> Judgement | None:
    """Hold a plan's `objective`, if there is a plan, against ever finer grids. None where there can be no grid.

    `along` shows the size of things, and its length is that of the grid's path.
    """
    model = grid_model(seasons.stretch(seasons.period).stated, 1)
    if model is None or model.numeric.m > MOST_CONTROLS:
        return None
    space = space_of(model, (along.t % seasons.period, along.x, along.u), every_stock=True)
    if not (affordable(space) and _holds_every_path(space)):
        return None
    for estimate in _estimates(space, round(along.t[-1] / seasons.period)):
        gain = (estimate.value - model.numeric.sense * objective) / estimate.size if objective is not None else math.inf
        # The plan is admissible, so a grid that falls short of it errs by at least that much.
        error = max(estimate.relative_error, -gain)
        if estimate.doubt:
            break
        if error <= LARGEST_ERROR[1] and gain <= error + OBJECTIVE_GAP:
            evidence = f"{method(estimate)}, repeated for ever, finds no better plan, to within {grid_error(error)}."
            return Judgement("no better", evidence)
        if gain > CLEAR_GAIN * error + OBJECTIVE_GAP:
            figure = model.numeric.sense * estimate.value
            finding = "shows only that no plan beats" if model.eased else "finds a better value,"
            evidence = f"{method(estimate)} {finding} {figure:.8g}, with {grid_error(error)}."
            return Judgement("cannot tell" if model.eased else "better", evidence, estimate.guess)
    evidence = f"{method(estimate)} is not conclusive, with {grid_error(max(error, gain))}."
    return Judgement("cannot tell", doubtful(estimate) if estimate.doubt else evidence, estimate.guess)


def _holds_every_path(space: Space) -> bool:
    """Whether no path ever leaves the grid: each edge is a bound, or no control moves the state out across it."""
    *u, t = scan_of([*space.levels(8), space.sample_times])
    for edge, outward in zip(space.edges[0], (-1, 1), strict=True):
        if edge.kind != "wall" and (outward * space.model.flow(t, [np.float64(edge.at)], u).rates[0] > 0).any():
            return False
    return True


def _estimates(space: Space, periods: int) -> Iterator[Repeating]:
    """From the third grid on, while the work allows."""
    policy, values = None, []
    for level in range(len(CELLS[1])):
        policy = _solved(space, level, policy)
        values.append(policy.value)
        if level >= 2:
            yield Repeating(space, policy, tuple(values), periods)
            if policy.work > MOST_WORK:
                return


def _steps(space: Space, level: int) -> list[Step]:
    """Holding a control through the seasons errs more than the nodes do, so the steps are shorter than is usual."""
    return time_steps(space, longest_step(space), level + (0 if space.model.stepped else 2))


def _solved(space: Space, level: int, coarser: Policy | None) -> Policy:
    """Policy iteration on one grid, from the value on a `coarser` one."""
    grid, steps = Grid(space, level), _steps(space, level)
    nodes, decay = grid.axes[0], math.exp(-grid.discount * space.model.last_time)
    values, slack = np.zeros(len(nodes)), np.ones(len(nodes))
    identity = sparse.eye_array(len(nodes), format="csr")
    if coarser and (known := np.isfinite(coarser.values[0])).sum() > 1:
        values = PchipInterpolator(coarser.axes[0][known], coarser.values[0][known])(nodes)
    for _ in range(MOST_IMPROVEMENTS):
        choice, onwards = Choice(np.zeros(0), decay * values, slack), identity
        controls: list[Array] = []
        for step in reversed(steps):
            choice = grid.improve(step, grid.future(choice))
            moved = advance(space, step, [nodes], list(choice.controls)).points[-1].x[0]
            onwards, controls = _weights(nodes, np.nan_to_num(moved)) @ onwards, [choice.controls, *controls]
        gains = np.where(choice.admissible, np.nan_to_num(choice.value - values), 0)
        change = spsolve(identity - decay * onwards, gains)
        values, slack = np.where(choice.admissible & np.isfinite(values), values + change, choice.value), choice.slack
        # A gain far from the present path could still draw the best one there.
        if settled := bool(max(abs(change[grid.start]), change.max()) <= SETTLED * np.abs(values[grid.start])):
            break
    values, times = np.where(choice.admissible, values, np.nan), np.array([step.start for step in steps])
    return Policy(
        grid.axes, times, values[None], np.array(controls), float(values[grid.start]), grid.work, None, settled
    )


def _weights(nodes: Array, points: Array) -> sparse.csr_array:
    """The matrix of linear interpolation from the nodes to some points."""
    points = np.clip(points, nodes[0], nodes[-1])
    cells = nodes[1:-1].searchsorted(points)
    shares, rows = (points - nodes[cells]) / np.diff(nodes)[cells], np.arange(len(points))
    entries = np.append(1 - shares, shares), (np.tile(rows, 2), np.append(cells, cells + 1))
    return sparse.csr_array(entries, shape=(len(points), len(nodes)))
