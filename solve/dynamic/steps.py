"""Steps in time: where they begin and end, and what holding the controls over one of them leads to."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...models.problem.extras import IDLE
from ...models.problem.numeric import Array
from ..paths import after
from .model import LONG_HORIZON
from .space import NEAR, Space

FEWEST_STEPS = 6
STRETCH = {1: 1, 2: 2}
"""By the number of states: a step's length in Runge-Kutta steps. With two, the nodes limit the accuracy anyway."""
GRADE, MOST_DOUBLINGS = math.log(6), 4
"""Steps double in length each time that δt has grown by `GRADE`, since late errors weigh less."""
TOO_FAST = 0.5
"""The `strain` beyond which a Runge-Kutta step is not believed. For dx/dt = a·x it is reached at a·h = −1.4."""
STRAY = 0.25
"""How far a trial point may go past a wall that is no pole, as a share of the state's size."""


class Step(NamedTuple):
    start: float
    length: float
    parts: int
    """How many Runge-Kutta steps it takes."""


class Point(NamedTuple):
    """The states some way into a step, with the payoff (valued at the step's start) and the tallies' gain so far."""

    x: list[Any]
    payoff: Any
    tallied: Any


class Outcome(NamedTuple):
    """The points at the start of a step and after each of its parts, and the slacks relative to their sizes."""

    points: list[Point]
    slacks: list[Array]
    strain: Array


def longest_step(space: Space) -> float:
    """On the coarsest grid: short enough to follow the states, the discounting and any seasons."""
    horizon = space.model.problem.horizon_range[1]
    return 1 / max(space.pace, space.model.numeric.discount, 2 * _seasonal_pace(space), FEWEST_STEPS / horizon)


def time_steps(space: Space, longest: float, level: int) -> list[Step]:
    """Each level halves every step, or with stepped controls every part of a period."""
    model, numeric = space.model, space.model.numeric
    earliest, horizon = min(model.problem.horizon_range[0], model.last_time), model.last_time
    if model.stepped:
        starts = np.unique(np.concatenate([numeric.period_starts(c) for c in numeric.steps]))
        starts = starts[np.diff(starts, append=horizon) > 1e-9 * horizon]
        lengths = np.diff(starts, append=horizon)
        return [Step(t, h, math.ceil(h / longest - 1e-9) * 2**level) for t, h in zip(starts, lengths, strict=True)]

    # A rule is read at late times too, so its steps stay even unless the horizon is very long.
    grading = numeric.discount > 0 and model.problem.autonomous
    grading &= not space.every_stock or numeric.discount * model.problem.horizon_range[1] > LONG_HORIZON
    doublings = GRADE / numeric.discount * np.arange(1, MOST_DOUBLINGS + 1) if grading else np.zeros(0)
    breaks = np.unique([0, earliest, horizon, *doublings[doublings < horizon], *numeric.breaks])
    steps = []
    for start, end in zip(breaks[:-1], breaks[1:], strict=True):
        stretch = STRETCH[len(space.edges)] * 2 ** (doublings <= start).sum()
        count = math.ceil((end - start) / (stretch * longest)) * 2**level
        length = (end - start) / count
        parts = math.ceil(length / longest - 1e-9)
        if start >= earliest:  # The search for the time to stop needs the step's midpoint.
            parts += parts % 2
        steps += [Step(start + k * length, length, parts) for k in range(count)]
    return steps


def _seasonal_pace(space: Space) -> float:
    """The greatest rate at which any formula changes with time alone, as a share of its range."""
    model, numeric = space.model, space.model.numeric
    earliest, horizon = model.problem.horizon_range
    if model.problem.autonomous and earliest == horizon:
        return 0.0
    t = np.arange(0, horizon, horizon / (4000 * math.sqrt(2)))  # An irrational spacing is in step with no season.
    x = np.array(model.all_states(space.cores @ [0.4, 0.6]))[:, None]
    u = np.array([levels[len(levels) // 2] for levels in space.levels(8)])[:, None]
    values = np.vstack(numeric.running(t, x, u))
    if earliest < horizon:
        values = np.vstack([values, numeric.terminal(np.maximum(t, earliest), x)])
    values = np.where(values == IDLE, np.nan, values)
    ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    varying = ranges > 1e-9 * np.fmax.reduce(np.abs(values), axis=1)
    # Steps end on the breaks, so a jump there asks for no short ones.
    changes = np.abs(np.diff(values[varying]))[:, np.diff(numeric.breaks.searchsorted(t)) == 0]
    return float((np.fmax.reduce(changes, axis=1, initial=0) / ranges[varying]).max(initial=0) / t[1])


def part_times(space: Space, step: Step) -> list[float]:
    """Where a step's parts begin and end. A period of a stepped control is cut at the breaks in it too."""
    times = [step.start + step.length * part / step.parts for part in range(step.parts + 1)]
    breaks, rounding = space.model.numeric.breaks, 1e-9 * space.model.last_time
    if not breaks.size:
        return times
    inside = breaks[(times[0] - rounding < breaks) & (breaks < times[-1] + rounding)].tolist()
    return sorted([*inside, *(t for t in times if all(abs(t - time) > rounding for time in inside))])


def advance(space: Space, step: Step, x: Sequence[Any], u: Sequence[Any]) -> Outcome:
    """Hold the controls over a step, by the classical Runge-Kutta method.

    A constraint on a control that may vary is kept on average over the step, which errs only to second order. Any
    other constraint is kept at the end of each part.
    """
    model, discount, times = space.model, space.model.numeric.discount, part_times(space, step)
    sizes = space.scales.slacks[list(model.conditions)]
    mixed = [bool(model.numeric.mixed[k]) for k in model.conditions]
    points, strain = [Point(list(x), 0.0, 0.0)], np.zeros(())
    first = model.flow(model.numeric.within(times[0], (times[0] + times[1]) / 2), x, u)
    slacks = [np.inf if not on_u else g if model.stepped else 0.0 for g, on_u in zip(first.slacks, mixed, strict=True)]
    for t, end in pairwise(times):
        (x, payoff, tallied), h = points[-1], end - t
        second = model.flow(t + h / 2, _moved(x, first.rates, h / 2), u)
        third = model.flow(t + h / 2, _moved(x, second.rates, h / 2), u)
        fourth = model.flow(end, _moved(x, third.rates, h), u)
        stages = list(zip(first.rates, second.rates, third.rates, fourth.rates, strict=True))
        strain = np.maximum(strain, _strain(space, x, stages, h))
        x = _moved(x, [a + 2 * (b + c) + d for a, b, c, d in stages], h / 6)
        early, midway, late = (h / 6 * math.exp(-discount * (t - step.start + h * share)) for share in (0, 0.5, 1))
        payoff = payoff + early * first.payoff + 2 * midway * (second.payoff + third.payoff) + late * fourth.payoff
        tallied = tallied + h / 6 * (first.tallied + 2 * (second.tallied + third.tallied) + fourth.tallied)
        points.append(Point(x, payoff, tallied))
        began = first
        if slacks or end < times[-1]:
            first = model.flow(end, x, u)
        for k, on_u in enumerate(mixed):
            if on_u and not model.stepped:
                mean = (began.slacks[k] + 2 * (second.slacks[k] + third.slacks[k]) + fourth.slacks[k]) / 6
                slacks[k] = slacks[k] + mean * h / step.length
            else:
                slacks[k] = np.minimum(slacks[k], first.slacks[k])
        if end < times[-1] and end in model.numeric.breaks:
            first = model.flow(after(end), x, u)
            slacks = [
                np.minimum(g, now) if on_u else g for g, now, on_u in zip(slacks, first.slacks, mixed, strict=True)
            ]
    relative = [slack / size for slack, size in zip(slacks, sizes, strict=True)]
    return Outcome(points, relative + _wall_slacks(space, points[1:]), strain)


def _strain(space: Space, x: Sequence[Any], stages: list[tuple[Any, ...]], h: float) -> Array:
    """How far the two rates at the midpoint differ, for their size. It is infinite if a trial point strays past a wall.

    Out there the formulas mean nothing: beyond a pole a cost turns into a profit, and a negative stock may breed.
    """
    strain = np.zeros(())
    for start, (a, b, c, _), ends, size in zip(x, stages, space.edges, space.sizes, strict=True):
        strain = np.maximum(strain, np.abs(c - b) / (np.maximum(np.abs(a), np.abs(b)) + NEAR * size / h))
        for edge, outward in zip(ends, (-1, 1), strict=True):
            if edge.kind == "wall":
                farthest = h * np.maximum(outward * c, np.maximum(outward * a, outward * b) / 2)
                room = outward * (edge.at - start) + (0 if edge.pole else STRAY * size)
                strain = np.where(farthest < room, strain, np.inf)
    return strain


def _moved(x: Sequence[Any], rates: Sequence[Any], time: float) -> list[Any]:
    return [value + time * rate for value, rate in zip(x, rates, strict=True)]


def _wall_slacks(space: Space, points: list[Point]) -> list[Array]:
    return [
        (point.x[axis] - edge.at) * (inward / space.sizes[axis])
        for axis, ends in enumerate(space.edges)
        for edge, inward in zip(ends, (1, -1), strict=True)
        if edge.kind == "wall"
        for point in points
    ]
