"""The feedback rule: what to do at any stock. And its Skiba points, where two different futures are equally good."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from ..results import Trajectory
from .refinement import Estimate

MOST_TIMES = 60
ABRUPT = 5.0
"""A change over one cell is a jump if it is this many times the changes over the cells on either side."""
SMALLEST_JUMP = 0.01
"""As a share of the control's range under the rule."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Rule:
    """The best controls and their value at each point of a grid. NaN marks states with no admissible plan.

    `states` has the grid's points along each axis, and the other arrays one axis for each state. With a finite horizon
    the rule changes with time: `controls` and `value` are then for t = 0, and the arrays `over_time` start with an axis
    for `times`. Values are current values, in the objective's unit.
    """

    problem: Problem = field(repr=False)
    states: Mapping[str, Array] = field(repr=False)
    times: Array = field(repr=False)
    controls_over_time: Mapping[str, Array] = field(repr=False)
    value_over_time: Array = field(repr=False)
    stop_over_time: Array | None = field(repr=False)
    """With a free final time, where it is best to stop. The controls there are NaN."""
    skiba_points: tuple[Mapping[str, float], ...]
    """At t = 0. With two states they trace a curve."""
    path: Mapping[str, Array] = field(repr=False)
    """The optimal path from the initial state: `t`, and each state and control."""
    note: str
    """What the rule holds for, in a sentence or two."""

    @property
    def controls(self) -> dict[str, Array]:
        return {name: values[0] for name, values in self.controls_over_time.items()}

    @property
    def value(self) -> Array:
        result: Array = self.value_over_time[0]
        return result


def rule_of(estimate: Estimate, plan: Trajectory | None) -> Rule:
    """The finest grid's rule over the stocks of ordinary size, with the plan as its path if there is one."""
    space, policy, path = estimate.space, estimate.policy, estimate.path
    model, problem = space.model, space.model.problem
    names = [list(problem.states)[i] for i in model.gridded]
    shown = [np.flatnonzero((a <= x) & (x <= b)) for x, (a, b) in zip(policy.axes, space.starts, strict=True)]
    moments = np.unique(np.linspace(0, len(policy.times) - 1, MOST_TIMES).round().astype(int))

    def on_grid(table: Array) -> Array:
        result: Array = table.reshape(-1, *map(len, policy.axes))[np.ix_(moments, *shown)]
        return result

    axes, values = [x[nodes] for x, nodes in zip(policy.axes, shown, strict=True)], on_grid(policy.values)
    stop = None if policy.stops is None else on_grid(policy.stops <= policy.times[:, None])
    idle = np.isnan(values) if stop is None else np.isnan(values) | stop
    controls = [np.where(idle, np.nan, on_grid(policy.controls[:, c])) for c in range(model.numeric.m)]
    skiba = skiba_points(axes, values[0], [table[0] for table in controls])
    series = dict(zip(("t", *problem.states, *problem.controls), (path.t, *path.x, *path.u), strict=True))
    return Rule(
        problem=problem,
        states=dict(zip(names, axes, strict=True)),
        times=policy.times[moments],
        controls_over_time=dict(zip(problem.controls, controls, strict=True)),
        value_over_time=model.numeric.sense * values,
        stop_over_time=stop,
        skiba_points=tuple(dict(zip(names, point, strict=True)) for point in skiba),
        path={"t": plan.t, **plan.states, **plan.controls} if plan else series,
        note=_note(estimate),
    )


def _note(estimate: Estimate) -> str:
    model = estimate.space.model
    sentences = ["The rule is the same at all times." if model.stationary else "The rule changes with time."]
    for i in model.targeted:
        name = list(model.problem.states)[i]
        if i in model.gridded:
            sentences.append(f"A steep penalty stands in for the end condition on {name}.")
        elif model.prices[i]:
            sentences.append(
                f"The limit on {name} is held at its shadow price along the optimal path, so from other stocks "
                "the rule need not meet it."
            )
    if model.eases_steps:
        sentences.append("The rule leaves out some limits on how often and how far the controls may change.")
    if estimate.doubt:
        sentences.append(f"The grid is not to be trusted: {estimate.doubt}.")
    return " ".join(sentences)


def skiba_points(axes: list[Array], values: Array, controls: list[Array]) -> list[list[float]]:
    """Where a control jumps and the value (to be maximised) has a convex kink, as it does where two branches cross.

    The point is put where the two branches' tangents meet.
    """
    points = []
    for axis, x in enumerate(axes):
        lines = np.moveaxis(values, axis, -1).reshape(-1, len(x))
        slopes = np.diff(lines) / np.diff(x)
        # Cell k has the slopes of cells k − 1 and k + 1 on its two sides, which the kink leaves alone.
        before, after = slopes[:, 1:-3], slopes[:, 3:-1]
        beside = np.maximum(np.abs(before - slopes[:, :-4]), np.abs(slopes[:, 4:] - after))
        kinked = after - before > ABRUPT * beside + 1e-6 * np.abs(before)
        jumps = np.zeros_like(kinked)
        for table in controls:
            changes = np.abs(np.diff(np.moveaxis(table, axis, -1).reshape(-1, len(x))))
            least = SMALLEST_JUMP * np.ptp(table[np.isfinite(table)]) if np.isfinite(table).any() else np.inf
            jumps |= changes[:, 2:-2] > np.maximum(ABRUPT * np.maximum(changes[:, 1:-3], changes[:, 3:-1]), least)
        for line, k in zip(*np.nonzero(kinked & jumps), strict=True):
            left, right = x[k + 2], x[k + 3]
            share = (after[line, k] - slopes[line, k + 2]) / (after[line, k] - before[line, k])
            point = [float(other[line]) for other in axes if other is not x]
            point.insert(axis, float(left + np.clip(share, 0, 1) * (right - left)))
            points.append(point)
    return points
