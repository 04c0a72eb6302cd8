"""Time as an expression: the final time and the knots may be variables, and the elements between two knots stretch.

    t = T·(a + share·(b − a))

where a and b are the knots on either side, as fractions of the horizon T, and `share` is a number for each point.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..problem.numeric import Array, Numeric
from ..problem.problem import Formula, FreeHorizon
from .mesh import Mesh
from .templates import Each, add_row

SHORTEST_SHARE = 1e-3
"""How far the elements between two knots may shrink in one solve."""

Constant = Callable[[Formula | None], Any]
"""Turns a formula in the parameters into an expression in the model's."""


class Timeline:
    """Declares `horizon` if it is free, and `knot` if there are any but the two ends."""

    def __init__(self, model: Any, numeric: Numeric, mesh: Mesh, constant: Constant) -> None:
        horizon = numeric.problem.objective.horizon
        if isinstance(horizon, FreeHorizon):
            model.horizon = pyo.Var(bounds=(constant(horizon.min), constant(horizon.max)))
        self.horizon = model.horizon if isinstance(horizon, FreeHorizon) else constant(horizon)
        self.knots = _add_knots(model, numeric, mesh, self.horizon, constant) if len(mesh.knots) > 2 else []

        elements = np.arange(mesh.times.size) // mesh.degree
        self._spans = np.searchsorted(mesh.knots, elements, side="right") - 1
        knot_times = mesh.edges[mesh.knots]
        begins, durations = knot_times[self._spans], np.diff(knot_times)[self._spans]
        self._length_shares = mesh.lengths[elements] / durations
        self._time_shares = (mesh.times.ravel() - begins) / durations
        self._edge_shares = (mesh.edges[elements] - begins) / durations

    def length(self, each: Each, weights: Array | float = 1.0) -> Any:
        """Of each point's element, times a weight."""
        return self._part_of_span(each, weights * self._length_shares)

    def time(self, each: Each, opening: bool = False) -> Any:
        """Of each point; or, with `opening`, of the left edge of its element."""
        elapsed = self._part_of_span(each, self._edge_shares if opening else self._time_shares)
        return self.horizon * each.variable(self.knots, self._spans) + elapsed if self.knots else elapsed

    def _part_of_span(self, each: Each, shares: Array) -> Any:
        fixed = isinstance(self.horizon, float)
        part = each.number(shares * self.horizon) if fixed else each.number(shares) * self.horizon
        if not self.knots:
            return part
        return part * (each.variable(self.knots, self._spans + 1) - each.variable(self.knots, self._spans))


def _add_knots(model: Any, numeric: Numeric, mesh: Mesh, horizon: Any, constant: Constant) -> list[Any]:
    """A period's start or a break is pinned at its formula, and any other knot is between `earliest` and `latest`."""
    start = {edge: float(mesh.edges[edge] / mesh.horizon) for edge in mesh.knots}
    model.knots = pyo.Set(initialize=mesh.knots)
    model.earliest, model.latest = (pyo.Param(model.knots, initialize=start, mutable=True) for _ in range(2))
    model.knot = pyo.Var(model.knots, bounds=lambda m, edge: (m.earliest[edge], m.latest[edge]))
    for c, periods in mesh.periods.items():
        step = constant(list(numeric.problem.controls.values())[c].step)
        for edge, number in periods.items():
            model.knot[edge].bounds = (number * step / horizon,) * 2
    if breaks := numeric.extras.breaks:
        model.break_time = pyo.Param(range(len(breaks)), initialize=dict(enumerate(breaks)), mutable=True)
        for edge, number in mesh.breaks.items():
            model.knot[edge].bounds = (model.break_time[number] / horizon,) * 2
    for a, b in pairwise(mesh.knots):
        if a in mesh.switches and b in mesh.switches:
            add_row(model, "order", model.knot[b] - model.knot[a] >= SHORTEST_SHARE * (start[b] - start[a]))
    return [model.knot[edge] for edge in mesh.knots]
