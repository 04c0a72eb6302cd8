"""The feedback rule: what to do at any stock. And its Skiba points, where two different futures are equally good."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from ..results import Trajectory
from .policy import Policy
from .refinement import Estimate

MOST_POINTS, MOST_TIMES, MOST_ENTRIES = 400, 100, 40_000
"""A finer grid is thinned to this many points on an axis, times, and points at all times together."""
LAST_WEIGHT = 500.0
"""The rule ends when δt reaches this, since present values soon afterwards round to zero."""
ABRUPT = 5.0
"""A change over one cell is a jump if it is this many times the changes over the cells on either side."""
SMALLEST_JUMP = 0.01
"""As a share of the control's size on the two sides."""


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
    until: float
    """The end of the stretch that the last of `times` begins; inf if the rule is the same at all times."""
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
    def stationary(self) -> bool:
        return math.isinf(self.until)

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
    shape = [len(x) for x in policy.axes]
    skiba = skiba_points(policy.axes, policy.values[0].reshape(shape), [u.reshape(shape) for u in _controls(policy)[0]])
    skiba = [point for point in skiba if (space.starts[:, 0] < point).all() and (point < space.starts[:, 1]).all()]
    shown = [_thinned(x, space.starts[k], [point[k] for point in skiba]) for k, x in enumerate(policy.axes)]
    most_times = min(MOST_TIMES, max(MOST_ENTRIES // math.prod(map(len, shown)), 1))
    weighty = int((problem.discount * policy.times < LAST_WEIGHT).sum())
    moments = np.arange(0, weighty, math.ceil(weighty / most_times))

    def on_grid(table: Array) -> Array:
        result: Array = table.reshape(-1, *shape)[np.ix_(moments, *shown)]
        return result

    axes = [x[nodes] for x, nodes in zip(policy.axes, shown, strict=True)]
    controls = [on_grid(table) for table in _controls(policy).swapaxes(0, 1)]
    series = dict(zip(("t", *problem.states, *problem.controls), (path.t, *path.x, *path.u), strict=True))
    return Rule(
        problem=model.numeric.stated,
        states=dict(zip(names, axes, strict=True)),
        times=policy.times[moments],
        until=math.inf if model.stationary else float(np.append(policy.times, model.last_time)[weighty]),
        controls_over_time=dict(zip(problem.controls, controls, strict=True)),
        value_over_time=model.numeric.sense * on_grid(policy.values),
        stop_over_time=None if policy.stops is None else on_grid(policy.stops <= policy.times[:, None]),
        skiba_points=tuple(dict(zip(names, point, strict=True)) for point in skiba),
        path={"t": plan.t, **plan.states, **plan.controls} if plan else series,
        note=_note(estimate),
    )


def _controls(policy: Policy) -> Array:
    """NaN where there is nothing to choose: in a dead end, or where it is best to stop."""
    idle = np.isnan(policy.values)
    if policy.stops is not None:
        idle |= policy.stops <= policy.times[:, None]
    return np.where(idle[:, None], np.nan, policy.controls)


def _thinned(x: Array, span: Array, jumps: list[float]) -> Array:
    """Which nodes to show: some within the span, and those on both sides of each jump."""
    within = np.flatnonzero((span[0] <= x) & (x <= span[1]))
    after = x.searchsorted(jumps)
    return np.unique([*within[:: math.ceil(len(within) / MOST_POINTS)], within[-1], *after, *(after - 1)])


def _note(estimate: Estimate) -> str:
    model = estimate.space.model
    sentences = ["The rule is the same at all times." if model.stationary else "The rule changes with time."]
    for i in model.targeted:
        name = list(model.problem.states)[i]
        if i in model.gridded:
            sentences.append(f"A steep penalty stands in for the end condition on {name}.")
        elif model.prices[i]:
            sentences.append(
                f"The limit on {name} is replaced by its shadow price on the optimal path: from other stocks the "
                "rule need not meet it, and the value counts what is left of the whole limit at that price."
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
            u = np.moveaxis(table, axis, -1).reshape(-1, len(x))
            changes, least = np.abs(np.diff(u)), SMALLEST_JUMP * (np.abs(u[:, 2:-3]) + np.abs(u[:, 3:-2]))
            jumps |= changes[:, 2:-2] > np.maximum(ABRUPT * np.maximum(changes[:, 1:-3], changes[:, 3:-1]), least)
        for line, k in zip(*np.nonzero(kinked & jumps), strict=True):
            left, right = x[k + 2], x[k + 3]
            share = (after[line, k] - slopes[line, k + 2]) / (after[line, k] - before[line, k])
            point = [float(other[line]) for other in axes if other is not x]
            point.insert(axis, float(left + np.clip(share, 0, 1) * (right - left)))
            points.append(point)
    return points
