"""Where the grid's nodes lie: close together where the states are likely, and ever farther apart towards the edges.

Along each axis y = centre + width·sinh(s), with s evenly spaced. Here y is the state, or the logarithm of a stock.
An edge is a *wall*, which the state may not cross, or a *cut*, which is placed far enough out not to matter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.problem.numeric import Array
from .few_values import few_values
from .model import Model, Scope
from .ranges import Range

COARSEST_CELLS = (64, 16)
"""Along an axis, with one state and with two."""
STOCK_TAILS = (12.0, 6.0)
"""A stock's cuts lie this many powers of e below and above its likely values; with two states, half as many."""
PLAIN_TAIL = 12.0
"""Another state's cuts lie this many half-widths of its likely range from the middle."""
LENIENCY, LENIENCY_GROWTH, MOST_LENIENCY = 30.0, 2.0, 1e6
"""The equations are solved this many times less exactly at an unlikely node, which matters only by its effect on the
likely ones. With one random state, the factor grows with each cell of the coarsest grid on the way out."""
SMALL = 300
"""With one state and at most this many nodes, dense matrices are quicker than sparse ones."""
LARGEST_CONTROL = 1e6
"""A control with no bound is cut off at this multiple of its size."""


@dataclass(frozen=True)
class Axis:
    """`core` is the range of likely values. A stock that can die out has a node at zero, if `with_zero`.

    There is a node at the `start`, unless that is next to a wall. A state with few `values` has just those as nodes.
    """

    core: tuple[float, float]
    walls: tuple[float, float]
    logarithmic: bool
    with_zero: bool = False
    start: float = math.nan
    values: tuple[float, ...] = ()

    @property
    def size(self) -> float:
        return max(abs(self.core[0]), abs(self.core[1]))

    def nodes(self, level: int, widenings: int, states: int) -> Array:
        """Widening adds nodes beyond the cuts and moves no other, so that it tests the edges and nothing else."""
        if self.values:
            return np.array(self.values)
        coarsest = COARSEST_CELLS[states - 1]
        cells = coarsest * 2**level
        to_y, to_x = (np.log, np.exp) if self.logarithmic else (np.asarray, np.asarray)
        low, high = to_y(np.array(self.core))
        centre, half = (low + high) / 2, (high - low) / 2
        tails = half + np.array(STOCK_TAILS) / states if self.logarithmic else np.full(2, PLAIN_TAIL * half)
        walls = to_y(np.array(self.walls))
        ends = np.clip(centre + tails * [-1, 1], *walls)
        first, last = np.arcsinh((ends - centre) / (0.7 * half))
        extra = widenings * cells // (16 if self.logarithmic and states == 1 else 8) * (ends != walls)
        shares = np.arange(-extra[0], cells + extra[1] + 1) / cells
        # The node that is nearest to the start is moved onto it, and the others make room evenly.
        start = (np.arcsinh((to_y(self.start) - centre) / (0.7 * half)) - first) / (last - first)
        nearest = np.round(start * coarsest) / coarsest
        pinned = (shares == nearest) & (2 <= nearest * coarsest <= coarsest - 2)
        if pinned.any():
            shares = shares + np.interp(shares, [0, nearest, 1], [0, start - nearest, 0])
        y = centre + 0.7 * half * np.sinh(first + (last - first) * shares)
        x = np.where(pinned, self.start, np.clip(to_x(y), *self.walls))
        if self.logarithmic:
            x = x[np.abs(y - centre) < half + 100]
        for end in (0, -1):
            x[end] = self.walls[end] if ends[end] == walls[end] else x[end]
        return np.unique(np.append(x, [0.0] * self.with_zero))


@dataclass(frozen=True)
class Layout:
    """All that is settled before a grid is refined.

    `stakes` is the size of the discounted payoffs, taken without their signs. A future that breaks a limit is
    charged `harshness` times as much. `pace` is how fast the states move, per unit of time.
    """

    axes: tuple[Axis, ...]
    control_sizes: tuple[float, ...]
    condition_sizes: Mapping[str, float]
    stakes: float
    pace: float
    harshness: float
    random: bool
    widenings: int = 0

    @property
    def ruin(self) -> float:
        """The value of a state from which the limits cannot be kept."""
        return -self.harshness * self.stakes

    def ranges(self, model: Model, scope: Scope, count: int) -> list[Range]:
        """The controls' limits at `count` states. They are NaN where a control has no admissible value."""
        ranges = []
        for (low, high), size in zip(model.control_limits(scope), self.control_sizes, strict=True):
            origin, most = np.clip(0, low, high) + np.zeros(count), self.largest(size)
            low, high = np.where(np.isinf(low), origin - most, low), np.where(np.isinf(high), origin + most, high)
            ranges.append(Range(np.where(low <= high, low, np.nan), np.where(low <= high, high, np.nan), size))
        return ranges

    def adapted(self, model: Model) -> "Layout":
        """For the same problem with other parameters, which may move its walls and its few values."""
        axes = []
        for i, (axis, walls) in enumerate(zip(self.axes, model.walls, strict=True)):
            low, high = map(float, np.where(np.isfinite(walls), walls, axis.walls))
            low = max(low, 0.0) if axis.logarithmic else low
            values = few_values(model, i) if axis.values else ()
            if axis.values and not values:  # With its shocks switched off, the state moves between them.
                low, high = axis.core
            axes.append(replace(axis, walls=(low, high), with_zero=axis.with_zero and not low, values=values))
        return replace(self, axes=tuple(axes))

    def largest(self, size: float) -> float:
        return float(size * LARGEST_CONTROL * 10**self.widenings)


@dataclass(frozen=True, eq=False)
class Grid:
    """Each `level` has twice the cells of the one before, twice the steps in time, and more points for the shocks.

    A `rough` one is only for seeing where the futures go, and is solved loosely.
    """

    layout: Layout
    level: int
    rough: bool = False

    @cached_property
    def nodes(self) -> list[Array]:
        return [axis.nodes(self.level, self.layout.widenings, len(self.layout.axes)) for axis in self.layout.axes]

    @cached_property
    def widths(self) -> list[Array]:
        return [x[1:] - x[:-1] for x in self.nodes]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(x) for x in self.nodes)

    @cached_property
    def strides(self) -> list[int]:
        """How far apart in number two neighbours along each axis are."""
        return [math.prod(self.shape[i + 1 :]) for i in range(len(self.shape))]

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def small(self) -> bool:
        return len(self.shape) == 1 and self.size <= SMALL

    @cached_property
    def points(self) -> Array:
        """Every node, by state and then by number."""
        return np.array([x[index] for x, index in zip(self.nodes, self.indices, strict=True)])

    @cached_property
    def indices(self) -> Array:
        """Every node's number along each axis."""
        return np.indices(self.shape).reshape(len(self.nodes), -1)

    @cached_property
    def gaps(self) -> list[Array]:
        """Along each axis, every node's distances to the next one up and down. They are infinite at an edge."""
        padded = [np.concatenate([[np.inf], widths, [np.inf]]) for widths in self.widths]
        return [widths[[index + 1, index]] for widths, index in zip(padded, self.indices, strict=True)]

    @cached_property
    def in_core(self) -> Array:
        """Which nodes are likely, or next to a likely value."""
        inside = np.ones(self.size, bool)
        for axis, nodes, x in zip(self.layout.axes, self.nodes, self.points, strict=True):
            first, last = nodes.searchsorted(axis.core)
            inside &= (nodes[max(first - 1, 0)] <= x) & (x <= nodes[min(last, len(nodes) - 1)])
        return inside

    @cached_property
    def leniency(self) -> Array:
        # Without randomness the grid is the search for a rival plan, which may run far from the one that is known.
        if len(self.nodes) > 1 or not self.layout.random:
            return np.where(self.in_core, 1.0, LENIENCY)
        likely, index = np.flatnonzero(self.in_core), self.indices[0]
        cells_out = np.maximum(likely[0] - index, index - likely[-1]) / 2**self.level
        return np.where(self.in_core, 1.0, np.minimum(LENIENCY * LENIENCY_GROWTH**cells_out, MOST_LENIENCY))

    @cached_property
    def cuts(self) -> list[tuple[int, int, float]]:
        """(axis, +1 for a lower edge or −1 for an upper one, its place) for each edge that is no wall."""
        pairs = enumerate(zip(self.nodes, self.layout.axes, strict=True))
        edges = [(i, sign, x[end], axis.walls[end]) for i, (x, axis) in pairs for sign, end in ((1, 0), (-1, -1))]
        return [(i, sign, float(place)) for i, sign, place, wall in edges if place != wall]

    @cached_property
    def walls(self) -> list[tuple[int, int, float]]:
        """The same for each wall, on the grid or beyond a cut."""
        pairs = enumerate(self.layout.axes)
        ends = [(i, sign, axis.walls[end]) for i, axis in pairs for sign, end in ((1, 0), (-1, -1))]
        return [end for end in ends if math.isfinite(end[2])]

    def describe(self, model: Model) -> str:
        """`x from 0 to 41,000 (257 points)`."""
        spans = [
            f"{name} from {x[0]:.3g} to {x[-1]:.3g}" for name, x in zip(model.problem.states, self.nodes, strict=True)
        ]
        return f"{' and '.join(spans)} ({' × '.join(f'{count:,}' for count in self.shape)} points)"
