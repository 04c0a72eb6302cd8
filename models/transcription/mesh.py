"""Finite elements and their Radau collocation points."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from ..problem.edges import with_fixed_times
from ..problem.numeric import Array, Numeric
from ..theory.arcs import Mode, equality_holders


class Basis:
    """The polynomials on [0, 1] that are fixed by their values at some nodes."""

    def __init__(self, nodes: Array) -> None:
        self.nodes = nodes
        self.degree = len(nodes) - 1
        self.to_legendre = np.linalg.inv(legendre.legvander(2 * nodes - 1, self.degree))
        self._to_slope = np.zeros_like(self.to_legendre)
        self._to_slope[: max(self.degree, 1)] = 2 * legendre.legder(self.to_legendre)

    def values(self, points: Array) -> Array:
        """The matrix that takes values at the nodes to values at the points."""
        matrix: Array = legendre.legvander(2 * points - 1, self.degree) @ self.to_legendre
        return matrix

    def slopes(self, points: Array) -> Array:
        """The matrix that takes values at the nodes to derivatives at the points."""
        matrix: Array = legendre.legvander(2 * points - 1, self.degree) @ self._to_slope
        return matrix


@dataclass(frozen=True, eq=False)
class Radau:
    """The K right Radau points of [0, 1]. The last is 1, and their quadrature is exact to degree 2K − 2."""

    points: Array
    weights: Array
    state_basis: Basis
    """Degree K, through 0 and the points."""
    control_basis: Basis
    """Degree K − 1, through the points."""
    derivative: Array
    """Takes a state's K + 1 values to its slopes at the K points."""
    first_slope: Array
    """Takes those values to the slope at 0."""
    integral: Array
    """Takes the K slopes back to the state's rise from 0 to each point."""


@cache
def radau(degree: int) -> Radau:
    """The points are the roots of P_K − P_(K−1), moved from [−1, 1]."""
    points = (np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]).real) + 1) / 2
    points[-1] = 1
    states, controls = Basis(np.append(0, points)), Basis(points)
    slopes = states.slopes(states.nodes)
    derivative = slopes[1:]
    # A constant must have no slope at all, or rounding drifts the state over many elements.
    derivative[:, 0] = -derivative[:, 1:].sum(axis=1)
    integral = np.linalg.inv(derivative[:, 1:])
    return Radau(points, controls.to_legendre[0], states, controls, derivative, slopes[0], integral)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Where the elements lie, and what the controls may do on each.

    Knots are the edges whose times the model holds by name; the elements between two knots stretch with them.
    A plain mesh has no `modes`: every bound and constraint is then an inequality at every point.
    """

    edges: Array
    degree: int
    held: frozenset[int] = frozenset()
    """Controls that take one value per element."""
    hull: bool = False
    """On a plain mesh: whether the controls keep to their limits between the points too."""
    modes: tuple[Mode, ...] | None = None
    """The mode imposed on each element."""
    switches: frozenset[int] = frozenset()
    """Edges where a control jumps. Their times are variables of the NLP."""
    corners: frozenset[int] = frozenset()
    """Edges where the mode changes and the controls do not jump. Their times are parameters."""
    anchors: frozenset[int] = frozenset()
    """Edges that stay put, so that moving a switch stretches only the elements near it."""
    smoothness: int = 1
    """How many of its last Legendre coefficients a singular control goes without."""
    periods: Mapping[int, Mapping[int, int]] = field(default_factory=dict)
    """For each stepped control: the edges at which its periods start, with the number of each period."""
    breaks: Mapping[int, int] = field(default_factory=dict)
    """The edges at which the formulas switch, with the number of each break."""
    skipped: frozenset[tuple[int, int, bool]] = frozenset()
    """Where a path condition on a stepped control is not imposed: (condition, edge, whether on the edge's right)."""

    def across_corners(self, element: int) -> list[Mode]:
        """The modes on the far side of the corners at this element's ends."""
        sides = ((element, element - 1), (element + 1, element + 1))
        return [self.modes[other] for edge, other in sides if self.modes and edge in self.corners]

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def knots(self) -> list[int]:
        starts = (edge for edges in self.periods.values() for edge in edges)
        return sorted({0, self.size, *self.switches, *self.corners, *self.anchors, *self.breaks, *starts})

    @cached_property
    def times(self) -> Array:
        """The time of each collocation point, by element."""
        times: Array = self.edges[:-1, None] + self.lengths[:, None] * radau(self.degree).points
        times[:, -1] = self.edges[1:]
        return times

    @cached_property
    def weights(self) -> Array:
        """The quadrature weight of each collocation point, by element."""
        weights: Array = self.lengths[:, None] * radau(self.degree).weights
        return weights


def plain_mesh(numeric: Numeric, edges: Array, degree: int, held: Iterable[int] = ()) -> Mesh:
    """A mesh that imposes no arcs, with an edge added at each break and wherever a stepped control's period starts."""
    edges, periods = with_fixed_times(edges, numeric)
    held = frozenset(held).difference(equality_holders(numeric).values())
    return Mesh(edges, degree, held, periods=periods, breaks=break_edges(numeric, edges))


def break_edges(numeric: Numeric, edges: Array) -> dict[int, int]:
    return {edge: number for number, edge in enumerate(np.searchsorted(edges, numeric.breaks).tolist())}
