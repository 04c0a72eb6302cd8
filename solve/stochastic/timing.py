"""The times at which a rule is worked out, and those at which it is simulated."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...models.formulas.indexed import text_of
from ...models.problem.breaks import SWITCHES, Timetable
from ...models.problem.edges import cut
from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from .axes import Grid
from .model import Model

FEWEST_STEPS = 3
STEPS_PER_SWING = 2.0
"""On the coarsest grid, for each time that a formula rises or falls through its whole range."""
LAST_RUSH = 6.0
"""More steps, crowded before the horizon, where a control has no limit."""
_SAMPLES = 4099


def just_after(t: float, end: float) -> float:
    """Where the formulas are read for a step that starts at `t`, in case they jump there."""
    return t + math.copysign(max(1e-9 * abs(end - t), 1e-14 * abs(t)), end - t) if math.isfinite(end) else t


def policy_times(model: Model, grid: Grid) -> Array:
    """The edges of the steps over the horizon, or over one period. Each level of the grid doubles their number."""
    if model.discrete:
        return np.arange(round(model.span) + 1.0)
    if not model.span:
        return np.array([0.0, math.inf])
    middle = [sum(axis.core) / 2 for axis in grid.layout.axes]
    return graded_times(model, model.span, middle, list(grid.layout.control_sizes), grid.layout.pace, 2**grid.level)


def graded_times(model: Model, span: float, x: list[float], u: list[float], pace: float, fineness: int = 1) -> Array:
    """Steps that are short near the horizon and where the formulas change with time, and that end at every jump."""
    t = np.linspace(0, span, _SAMPLES)
    count = FEWEST_STEPS * t / span
    if math.isfinite(model.horizon) and pace:
        count = np.maximum.accumulate(count - 2.5 * np.arcsinh((t[-1] - t) * pace / 2))
    if model.autonomous:
        ends = t[[0, -1]]
    else:
        ends, scope = jumps(model, span), model.scope(t, x, u)
        formulas = [*model.motions, *model.noises, model.problem.objective.payoff]
        formulas += [condition.slack for condition in model.problem.path_conditions]
        series = [np.nan_to_num(scope(formula) + 0 * t, posinf=0, neginf=0) for formula in formulas]
        swings = np.array([np.abs(np.diff(values)) / (np.ptp(values) or 1.0) for values in series]).max(axis=0)
        swings[np.clip(t.searchsorted(ends) - [[0], [1]], 0, len(swings) - 1)] = 0  # A jump needs only its edge.
        # A season's peak is flat, and yet needs steps as short as the rest of it.
        count = count + STEPS_PER_SWING * np.append(0, np.cumsum(np.maximum(swings, swings.mean())))
    if math.isfinite(model.horizon) and any(None in (c.min, c.max) for c in model.problem.controls.values()):
        # A control with no limit may grow without bound as the end nears, and the value then has a root of T − t.
        finer = np.union1d(t, span * (1 - np.linspace(0, 1, 512) ** 4))
        t, count = finer, np.interp(finer, t, count) - LAST_RUSH * (1 - finer / span) ** 0.25
    at_ends = np.interp(ends, t, count)
    pieces = fineness * np.maximum(np.ceil(np.diff(at_ends) - 0.01), 1).astype(int)
    edges: Array = np.interp(cut(at_ends, pieces), count, t)
    edges[np.append(0, np.cumsum(pieces))] = ends
    return edges


@lru_cache(maxsize=4)
def jumps(model: Model, span: float) -> Array:
    """0, the times at which a formula jumps or has a corner, and the end of the span."""
    problem = model.problem
    nodes = problem.nodes_in(problem.active_formulas)
    switches = [text_of(node) for node in nodes if node.op in SWITCHES and problem.variables_in(node) == {"t"}]
    if not switches:
        return np.array([0.0, span])
    return Timetable(over(problem, span), switches).edges


def over(problem: Problem, horizon: float, terminal: str | None = None) -> Problem:
    """The problem with a finite horizon."""
    if math.isfinite(problem.horizon_range[1]):
        return problem
    return replace(problem, objective=replace(problem.objective, horizon=horizon, period=None, terminal=terminal))


def simulation_times(model: Model, edges: Array, until: float, step: float) -> Array:
    """A rule's `edges`, repeated as far as `until`, with no step longer than `step`."""
    if math.isinf(edges[-1]):
        edges = np.array([0.0, until])
    elif math.isinf(model.horizon):
        starts = edges[-1] * np.arange(math.ceil(until / edges[-1]))
        edges = np.append(starts[:, None] + edges[:-1], starts[-1] + edges[-1])
    edges = edges[: max(int(edges.searchsorted(until * (1 - 1e-12))), 1) + 1]
    return edges if model.discrete else cut(edges, np.ceil(np.diff(edges) / step).astype(int))
