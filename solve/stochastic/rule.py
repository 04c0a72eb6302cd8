"""A policy as the feedback rule that is reported: over the states worth showing, in the user's signs."""

import math

import numpy as np

from ...models.problem.numeric import Array
from ..dynamic.rule import Rule, skiba_points
from .axes import Axis
from .bellman import Policy
from .following import Lookup
from .interpolation import Interpolant, locate
from .model import Model

SHOWN_POINTS = (201, 61)
"""Along an axis, with one state and with two."""
MOST_TIMES, MOST_ENTRIES = 100, 40_000
ZOOMS, ZOOM = 3, 8
"""A cell in which a control meets or leaves a limit is cut into `ZOOM` pieces, `ZOOMS` times over."""
ON_LIMIT = 1e-6
"""As a share of the control's size."""


def shown_states(policy: Policy) -> list[Array]:
    """Evenly spaced points over the likely states and somewhat beyond. A stock's start next to zero."""
    grid = policy.grid
    count = SHOWN_POINTS[len(grid.nodes) - 1]
    axes = [_span(axis, nodes, count) for axis, nodes in zip(grid.layout.axes, grid.nodes, strict=True)]
    return [_with_corners(policy, axes[0])] if len(axes) == 1 and policy.model.problem.controls else axes


def _span(axis: Axis, nodes: Array, count: int) -> Array:
    low, high = axis.core
    if axis.logarithmic:
        low, high = min(low, high / count), 1.25 * high
    else:
        low, high = low - (high - low) / 4, high + (high - low) / 4
    return np.linspace(max(low, nodes[0]), min(high, nodes[-1]), count)


def regimes(model: Model, t: float, x: Array, u: Array) -> Array:
    """For each control and point: −1 on its lower limit, +1 on its upper one, and 0 between."""
    rows = []
    for values, (low, high) in zip(u, model.control_limits(model.scope(t, x)), strict=True):
        near = ON_LIMIT * np.max(np.abs(values), initial=0, where=np.isfinite(values))
        rows.append(np.where(values <= low + near, -1, np.where(values >= high - near, 1, 0)))
    return np.array(rows)


def _with_corners(policy: Policy, x: Array) -> Array:
    """The points, and two more close on either side of each place where a control meets or leaves a limit."""

    def changes(points: Array) -> Array:
        flat = points.reshape(1, -1)
        found = regimes(policy.model, policy.step_start(0), flat, policy.choice_at(flat).controls)
        return np.asarray(np.diff(found.reshape(-1, *points.shape)).any(axis=0))

    cells = np.flatnonzero(changes(x))
    low, high = x[cells], x[cells + 1]
    for _ in range(ZOOMS if len(cells) else 0):
        finer = np.linspace(low, high, ZOOM + 1, axis=1)
        # The whole span goes along, since it sets the size against which a control is near its limit.
        rows = np.vstack([finer, np.linspace(x[0], x[-1], ZOOM + 1)])
        first, each = changes(rows)[:-1].argmax(axis=1), np.arange(len(cells))
        low, high = finer[each, first], finer[each, first + 1]
    return np.unique([*x, *low, *high])


def rule_of(policy: Policy, axes: list[Array], path: dict[str, Array]) -> Rule:
    """The rule at t = 0 is optimised at each point shown. At later times it is interpolated."""
    model, grid, problem = policy.model, policy.grid, policy.model.problem
    shape = [len(x) for x in axes]
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    steps = len(policy.times) - 1
    moments = np.arange(0, steps, math.ceil(steps / min(MOST_TIMES, max(MOST_ENTRIES // points.shape[1], 1))))
    lookup, places, first = Lookup(policy), locate(grid.nodes, list(points)), policy.choice_at(points)
    controls, values = [first.controls], [policy.value_at(points, choice=first)]
    for k in moments[1:]:
        controls.append(np.reshape(lookup(policy.times[k], policy.step_start(k), list(points)), first.controls.shape))
        values.append(Interpolant(grid.nodes, policy.values[k])(places))
    alive = np.array(values) > grid.layout.ruin / 2
    alive[0] &= first.admissible
    tables = np.where(alive[:, None], controls, np.nan).swapaxes(0, 1).reshape(-1, len(moments), *shape)
    note = "is the same at all times" if model.stationary else "changes with time"
    return Rule(
        problem=problem,
        states=dict(zip(problem.states, axes, strict=True)),
        times=policy.times[moments],
        until=math.inf if model.stationary else float(policy.times[-1]),
        controls_over_time=dict(zip(problem.controls, tables, strict=True)),
        value_over_time=problem.objective.sense * np.where(alive, values, np.nan).reshape(-1, *shape),
        stop_over_time=None,
        skiba_points=() if problem.random else _skiba_points(policy, axes),
        path=path,
        note=f"The rule {note}{', and repeats every period' * (math.isinf(model.horizon) and not model.stationary)}.",
    )


def _skiba_points(policy: Policy, axes: list[Array]) -> tuple[dict[str, float], ...]:
    shape, names = policy.grid.shape, policy.model.problem.states
    points = skiba_points(
        policy.grid.nodes, policy.values[0].reshape(shape), list(policy.controls[0].reshape(-1, *shape))
    )
    shown = [point for point in points if all(x[0] < at < x[-1] for x, at in zip(axes, point, strict=True))]
    return tuple(dict(zip(names, point, strict=True)) for point in shown)
