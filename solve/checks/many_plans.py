"""What is claimed for many cases, as polynomials that the referee can evaluate and cut. The case is the last axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .fields import SAME_TIME, Array


@dataclass(frozen=True, eq=False)
class Plans:
    """`x` and `u` are Chebyshev coefficients, by name, cell, order and case. The cells lie between the `edges`."""

    edges: Array
    objectives: Array
    x: Array
    u: Array

    def states(self, shares: Array) -> Array:
        """At these shares of each cell."""
        return _values(self.x, shares)

    def controls(self, shares: Array) -> Array:
        return _values(self.u, shares)

    def cut_at(self, times: Array) -> "Plans":
        """The same plans, with an edge at each of these rising times."""
        old, rounding = self.edges, SAME_TIME * self.edges[-1]
        times = times[np.diff(times, prepend=0) > rounding.min()]
        missing = (np.abs(old[:, None] - times[:, None]).min(axis=0) > rounding) & (times[:, None] < old[-1])
        if not missing.any():
            return self
        edges = np.sort(np.vstack([old, np.minimum(times[missing.any(axis=1), None], old[-1])]), axis=0)
        cells = (old[1:-1, None] < (edges[:-1] + edges[1:]) / 2).sum(axis=0)
        starts, lengths = (np.take_along_axis(part, cells, 0)[:, None] for part in (old[:-1], np.diff(old, axis=0)))

        def on_new_cells(series: Array) -> Callable[[Array], Array]:
            def values(shares: Array) -> Array:
                t = edges[:-1, None] + np.diff(edges, axis=0)[:, None] * shares[:, None]
                basis = chebvander(2 * (t - starts) / lengths - 1, series.shape[2] - 1)
                result: Array = np.einsum("ncok,csko->ncsk", np.take_along_axis(series, cells[None, :, None], 1), basis)
                return result

            return values

        return plans_from(edges, self.objectives, on_new_cells(self.x), on_new_cells(self.u), self.x.shape[2] - 1)


def plans_from(
    edges: Array, objectives: Array, states: Callable[[Array], Array], controls: Callable[[Array], Array], degree: int
) -> Plans:
    """The functions give polynomials of at most this degree, at shares of each cell."""
    points = chebpts1(degree + 1)
    to_series = np.linalg.inv(chebvander(points, degree))
    return Plans(edges, objectives, to_series @ states((points + 1) / 2), to_series @ controls((points + 1) / 2))


def _values(series: Array, shares: Array) -> Array:
    values: Array = chebvander(2 * shares - 1, series.shape[2] - 1) @ series
    return values
