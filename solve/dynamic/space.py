"""Where the grid lies: the states that can be reached, the controls' ranges, and the spacing of nodes over both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...models.problem.first_guess import Scales, first_guesses, scales_along
from ...models.problem.numeric import Array, Numeric
from .choice import scan_of
from .model import GridModel
from .spacing import Crowd, spaced

FAR, FAR_FOR_EVER = 1e3, 1e8
"""An unbounded state or control is cut off at this many times its size: with a finite horizon, and an infinite one."""
NEAR = 1e-6
"""The spacing beside zero, where powers and logarithms bend sharply, is geometric down to this share of the size."""
WIDE = 12
"""A range of more than this many times a quantity's size is covered by stretched, not even, spacing."""
DISTANT = 300
"""A range of states up to this many times their size gets some evenly spaced nodes all over."""
MOST_CONTROLS = 4
"""Every combination of the controls' levels is tried, so their number must be small."""
TIME_MARGIN = 1.5
"""The grid goes as far as the state could in this many horizons, which keeps the edges' errors away from the path."""
_TIME_SAMPLES = 97


class Edge(NamedTuple):
    """A `wall` may not be crossed, a `barrier` cannot be, and a `cut` is where the grid ends though the state could."""

    at: float
    kind: Literal["wall", "barrier", "cut"]
    pole: bool = False
    """Whether it is a wall at zero on which a formula has no value, as h/x has not."""


@dataclass(frozen=True, eq=False)
class Space:
    """`edges`, `starts` and `cores` have a low and a high end for each axis.

    The edges hold every path from the range of starts. A core is where paths spend their time.
    """

    model: GridModel
    scales: Scales
    edges: list[tuple[Edge, Edge]]
    starts: Array
    cores: Array
    least: Array
    """The least that each state gets along the known paths."""

    @cached_property
    def sizes(self) -> Array:
        return self.scales.states[list(self.model.gridded)]

    @property
    def every_stock(self) -> bool:
        return bool((self.starts[:, 0] < self.starts[:, 1]).any())

    @property
    def far(self) -> float:
        return FAR_FOR_EVER if self.model.stationary and len(self.edges) == 1 else FAR

    def nodes(self, axis: int, cells: int) -> Array:
        """About `cells` cells, with the initial state on a node. Doubling `cells` keeps every node."""
        (low, high), (start, size) = (edge.at for edge in self.edges[axis]), (self.model.start[axis], self.sizes[axis])
        core_low, core_high = self.cores[axis]
        middle, half = (core_low + core_high) / 2, (core_high - core_low) / 2
        crowds = [Crowd(6, middle, 1.5 * half, tails=False)]
        if high - low > 4 * half:
            crowds.append(Crowd(math.log((high - low) / half) / 4, middle, half))
        if 4 * half < high - low < DISTANT * size:  # A rival may live near a carrying capacity far above the plan.
            crowds.append(Crowd(3, middle, (high - low) / 2, tails=False))
        if low == 0 and self.bends_at_zero(axis):
            crowds.append(Crowd(2, 0.0, NEAR * size))
        if low >= 0 and 0 < self.least[axis] < size / 4:  # A stock that runs over decades matters in each of them.
            crowds.append(Crowd(4, 0.0, max(self.least[axis], 0.01 * size)))
        if len(self.edges) == 1:  # The start may lie beside a Skiba point.
            crowds.append(Crowd(4, start, (1e-3 if self.model.stationary else 1e-2) * (abs(start) or size)))
        return spaced(low, start, high, crowds, cells)

    def bends_at_zero(self, axis: int) -> bool:
        """Whether the value may have an infinite slope where this state is zero."""
        if math.isinf(self.model.problem.horizon_range[1]) or self.edges[axis][0].kind == "wall":
            return True
        numeric = self.model.numeric
        x = np.array(self.model.all_states(np.where(np.arange(len(self.edges)) == axis, 0, self.model.start)))
        return not np.isfinite(numeric.jacobian(0.0, x, numeric.inside)[..., self.model.gridded[axis]]).all()

    @cached_property
    def wide(self) -> Array:
        """For each control, whether its range dwarfs its size."""
        result: Array = self.model.numeric.upper - self.model.numeric.lower > WIDE * self.scales.controls
        return result

    def levels(self, count: int, t: float | None = None) -> list[Array]:
        """Values to try for each control, at one time or any: `count` if its range is narrow, else twice as many."""
        numeric, levels = self.model.numeric, []
        lower, upper = (numeric.lower, numeric.upper) if t is None else numeric.limits(t)
        for low, high, size in zip(lower, upper, self.scales.controls, strict=True):
            if high - low <= WIDE * size:
                levels.append(np.linspace(low, high, count + 1))
                continue
            origin = min(max(0.0, low), high)
            crowds = [Crowd(1, origin, size, tails=False), Crowd(1, origin, size * 10 / self.far)]
            reach = max(low, origin - self.far * size), min(high, origin + self.far * size)
            levels.append(spaced(reach[0], origin, reach[1], crowds, 2 * count))
        return levels

    def at_cut(self, x: Sequence[Array], axes: Sequence[Array]) -> Array:
        """Which points of a path are in the last cells before a cut, or have got past a barrier."""
        found = np.zeros(len(x[0]), bool)
        for values, nodes, (low, high), size in zip(x, axes, self.edges, self.sizes, strict=True):
            for edge, inner, outward in ((low, nodes[2], -1), (high, nodes[-3], 1)):
                if edge.kind != "wall":
                    found |= outward * (values - (inner if edge.kind == "cut" else edge.at)) > NEAR * size
        return found

    def at_control_cut(self, u: Array) -> Array:
        """At which points of a path a control is near to where its levels stop short of its bound."""
        numeric, reach = self.model.numeric, self.far * self.scales.controls[:, None]
        origin = np.clip(0, numeric.lower, numeric.upper)[:, None]
        room = np.where(u > origin, numeric.upper[:, None] - origin, origin - numeric.lower[:, None])
        result: Array = ((room > reach) & (np.abs(u - origin) > reach / 4)).any(axis=0)
        return result

    @cached_property
    def sample_times(self) -> Array:
        problem = self.model.problem
        if problem.autonomous:
            return np.zeros(1)
        # Multiples of the golden ratio cannot fall in step with a season.
        shares = np.arange(_TIME_SAMPLES) * (math.sqrt(5) - 1) / 2 % 1
        breaks, horizon = self.model.numeric.breaks, problem.horizon_range[1]
        if not breaks.size:
            return np.asarray(horizon * shares)
        # Each stretch between two breaks gets its turn, however brief it is.
        places = np.append((len(breaks) + 1) * shares, np.arange(len(breaks) + 1) + 0.5)
        return np.asarray(np.interp(places, np.arange(len(breaks) + 2), [0, *breaks, horizon]))

    @cached_property
    def pace(self) -> float:
        """The fastest rate at which the states respond, over the cores and the controls of ordinary size."""
        model, numeric = self.model, self.model.numeric
        x = scan_of([low + (high - low) * np.linspace(0.1, 1, 7) for low, high in self.cores])
        reach = np.where(self.wide, self.scales.controls, np.inf)
        origin = np.clip(0, numeric.lower, numeric.upper)
        ranges = zip(np.maximum(numeric.lower, origin - reach), np.minimum(numeric.upper, origin + reach), strict=True)
        u = scan_of([np.linspace(low, high, 3) for low, high in ranges])
        states = np.array(np.broadcast_arrays(*model.all_states([values.T for values in x])))
        return float(
            np.abs(
                numeric.eigenvalues(
                    self.sample_times[: None if numeric.breaks.size else 12, None, None], states, np.array(u)
                )
            ).max()
        )


def space_of(model: GridModel, path: tuple[Array, Array, Array] | None, every_stock: bool) -> Space:
    """The space that the initial state can reach; with `every_stock`, that any stock of ordinary size can.

    `path` (t, x, u), if there is one, shows the size of things. It has no say in how far the grid reaches.
    """
    numeric, gridded = model.numeric, list(model.gridded)
    guess = first_guesses(_finite(numeric))[0]
    scales, visited = guess.scales, guess.x[gridded]
    if path:
        along = scales_along(numeric, *path, (scales.states, scales.controls))
        # An idle control, or a plan that stays small, says little about the size of its rivals.
        states, controls = np.maximum(along.states, scales.states), np.maximum(along.controls, scales.controls)
        scales, visited = Scales(states, controls, along.slacks), np.hstack([visited, path[1][gridded]])
    starts, closed = np.column_stack([model.start, model.start]), [(Edge(x, "barrier"),) * 2 for x in model.start]
    space = Space(model, scales, closed, starts, starts, visited.min(axis=1))
    if every_stock:
        # One stock's carrying capacity may show only where the other is scarce.
        scarce = [(Edge(min(x, 0.0), "barrier"), Edge(max(x, 0.0), "barrier")) for x in model.start]
        space = replace(space, edges=scarce)
        starts = np.array([_ordinary_stocks(space, axis, values) for axis, values in enumerate(visited)])
    for _ in range(1 if len(gridded) == 1 else 4):  # Each state's reach widens the other's.
        edges = [(_edge(space, k, low, -1), _edge(space, k, high, 1)) for k, (low, high) in enumerate(starts)]
        space = replace(space, edges=edges)
    visited = np.hstack([visited, starts])
    cores = [_core(values, *ends, size) for values, ends, size in zip(visited, space.edges, space.sizes, strict=True)]
    return replace(space, starts=starts, cores=np.array(cores))


def _finite(numeric: Numeric) -> Numeric:
    problem = numeric.problem
    if math.isfinite(problem.horizon_range[1]):
        return numeric
    return Numeric(replace(problem, objective=replace(problem.objective, horizon=1 / numeric.discount)))


def _core(visited: Array, low: Edge, high: Edge, size: float) -> tuple[float, float]:
    """The range of the paths, taken out to each edge that is near and a little way towards one that is not."""
    least, most = np.clip([visited.min(), visited.max()], low.at, high.at)
    return (
        low.at if least - low.at < 2 * size else least - size / 2,
        high.at if high.at - most < 2 * size else most + size / 2,
    )


def _ordinary_stocks(space: Space, axis: int, visited: Array) -> tuple[float, float]:
    """From zero to a little above both the paths and the largest stock that still grows, such as K."""
    size, (low, high) = space.sizes[axis], space.model.bounds[:, space.model.gridded[axis]]
    x = size * np.geomspace(0.1, 100, 200)
    growing = np.flatnonzero(_speeds(space, axis, x, 1) > 0)
    capacity = x[growing[-1]] if growing.size and growing[-1] < len(x) - 1 else 0.0
    least, most = min(1.2 * visited.min(), 0.0), max(1.2 * visited.max(), 1.05 * capacity, 0.0)
    return max(least, low), min(most, high)


def _speeds(space: Space, axis: int, x: Array, direction: int) -> Array:
    """The fastest that a state can move up (+1) or down (−1) from each of `x`; −inf where no formula has a value."""
    others = [np.unique(np.linspace(low.at, high.at, 7)) for low, high in space.edges]
    others[axis] = np.zeros(1)
    trials = scan_of([*others, *space.levels(max(8 // space.model.numeric.m, 2)), space.sample_times])
    states, controls = trials[: len(others)], trials[len(others) : -1]
    states[axis] = x[:, None]
    flow = space.model.flow(trials[-1], states, controls)
    speeds = direction * flow.rates[axis] + np.zeros((len(x), trials[-1].size))
    result: Array = np.where(np.isfinite(speeds + flow.payoff), speeds, -np.inf).max(axis=1)
    return result


def _edge(space: Space, axis: int, start: float, direction: int) -> Edge:
    """Walk from `start` until a bound, a formula with no value, a state that no control can pass, or the time is up."""
    model, size = space.model, space.sizes[axis]
    bound = model.bounds[(direction + 1) // 2, model.gridded[axis]]
    distances = size * np.concatenate([np.arange(0.02, 1, 0.02), np.geomspace(1, space.far, 150)])
    distances = np.unique(np.append(distances, [0, -direction * start]))
    distances = distances[(distances >= 0) & (distances < direction * (bound - start))]
    x = np.append(start + direction * distances, [bound] if abs(bound - start) < size * space.far else [])
    speeds = _speeds(space, axis, x, direction)
    fastest = np.maximum(np.maximum(speeds[1:], speeds[:-1]), 0)
    arrivals = np.append(0, np.cumsum(np.abs(np.diff(x)) / fastest))
    # The grid keeps some room around the start, but none below a stock that starts at zero and has room above.
    empty = start == 0 and direction < 0 and model.bounds[1, model.gridded[axis]] > 0
    for k in np.flatnonzero((x != start) | empty):
        if speeds[k] == -np.inf:
            at_zero = x[k] == 0 or x[k - 1] == 0
            return Edge(0.0, "wall", pole=bool(x[k] == 0)) if at_zero else Edge(x[k - 1], "cut")
        if speeds[k] <= 0 or (x[k] != bound and arrivals[k] > TIME_MARGIN * model.problem.horizon_range[1]):
            return Edge(x[k], "barrier")
    return Edge(x[-1], "wall" if x[-1] == bound else "cut")
