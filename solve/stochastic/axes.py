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
from .choice import Range
from .model import Model, Scope

COARSEST_CELLS = (64, 16)
"""Along an axis, with one state and with two."""
STOCK_TAILS = (12.0, 6.0)
"""A stock's cuts lie this many powers of e below and above its likely values; with two states, half as many."""
PLAIN_TAIL = 12.0
"""Another state's cuts lie this many half-widths of its likely range from the middle."""
LARGEST_CONTROL = 1e6
"""A control with no bound is cut off at this multiple of its size."""


@dataclass(frozen=True)
class Axis:
    """`core` is the range of likely values. A stock that can die out has a node at zero, if `with_zero`."""

    core: tuple[float, float]
    walls: tuple[float, float]
    logarithmic: bool
    with_zero: bool = False

    @property
    def size(self) -> float:
        return max(abs(self.core[0]), abs(self.core[1]))

    def nodes(self, cells: int, widenings: int, states: int) -> Array:
        """Widening adds nodes beyond the cuts and moves no other, so that it tests the edges and nothing else."""
        to_y, to_x = (np.log, np.exp) if self.logarithmic else (np.asarray, np.asarray)
        low, high = to_y(np.array(self.core))
        centre, half = (low + high) / 2, (high - low) / 2
        tails = half + np.array(STOCK_TAILS) / states if self.logarithmic else np.full(2, PLAIN_TAIL * half)
        walls = to_y(np.array(self.walls))
        ends = np.clip(centre + tails * [-1, 1], *walls)
        first, last = np.arcsinh((ends - centre) / (0.7 * half))
        extra = widenings * cells // (16 if self.logarithmic and states == 1 else 8) * (ends != walls)
        s = first + (last - first) / cells * np.arange(-extra[0], cells + extra[1] + 1)
        y = centre + 0.7 * half * np.sinh(s)
        if self.logarithmic:
            y = y[np.abs(y - centre) < half + 100]
        x = np.clip(to_x(y), *self.walls)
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
        """For the same problem with other parameters, which may move its walls."""
        axes = []
        for axis, walls in zip(self.axes, model.walls, strict=True):
            low, high = map(float, np.where(np.isfinite(walls), walls, axis.walls))
            low = max(low, 0.0) if axis.logarithmic else low
            axes.append(replace(axis, walls=(low, high), with_zero=axis.with_zero and not low))
        return replace(self, axes=tuple(axes))

    def largest(self, size: float) -> float:
        return float(size * LARGEST_CONTROL * 10**self.widenings)


@dataclass(frozen=True, eq=False)
class Grid:
    """Each `level` has twice the cells of the one before, twice the steps in time, and more points for the shocks."""

    layout: Layout
    level: int

    @cached_property
    def nodes(self) -> list[Array]:
        cells = COARSEST_CELLS[len(self.layout.axes) - 1] * 2**self.level
        return [axis.nodes(cells, self.layout.widenings, len(self.layout.axes)) for axis in self.layout.axes]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(x) for x in self.nodes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def points(self) -> Array:
        """Every node, by state and then by number."""
        return np.array(np.meshgrid(*self.nodes, indexing="ij")).reshape(len(self.nodes), -1)

    @cached_property
    def indices(self) -> Array:
        """Every node's number along each axis."""
        return np.indices(self.shape).reshape(len(self.nodes), -1)

    @cached_property
    def in_core(self) -> Array:
        """Which nodes are likely, or next to a likely value."""
        inside = np.ones(self.size, bool)
        for axis, nodes, x in zip(self.layout.axes, self.nodes, self.points, strict=True):
            first, last = nodes.searchsorted(axis.core)
            inside &= (nodes[max(first - 1, 0)] <= x) & (x <= nodes[min(last, len(nodes) - 1)])
        return inside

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
