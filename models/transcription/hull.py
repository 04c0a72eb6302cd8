"""Keep the controls within their limits at all times, and not only at the collocation points.

A polynomial lies between its least and greatest Bernstein coefficients. So on each element a control, and the slack of
each constraint that has a control in it, is written in that basis, and the limits are put on the coefficients.
A control should have two coefficients fewer than there are points. With more, the quadrature's error can outweigh the
objective's slight curvature on a singular arc, and IPOPT chases that error.
"""

import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..problem.first_guess import Scales
from ..problem.numeric import Array, Numeric
from ..theory.arcs import equality_holders
from .mesh import Mesh, radau
from .templates import Each, new_variables, numbered_rows

COEFFICIENTS = 3
"""Of a control on one element, which makes it a quadratic."""
EASING = 1e-9
"""How far below zero a slack's coefficients may go, so that a constraint that can only just be met leaves room."""
FIRST_EASING = 200
"""Times as far at t = 0, where no control can make room, and the barrier's push would pass for a shadow price."""


def bernstein(points: Array, count: int) -> Array:
    """The matrix that takes `count` Bernstein coefficients to values at some points of [0, 1]."""
    degree = count - 1
    return np.column_stack([math.comb(degree, j) * points**j * (1 - points) ** (degree - j) for j in range(count)])


class Hull:
    """Moves the limits of a model on a plain mesh to the coefficients, which `controls` and `slacks` list."""

    def __init__(self, model: Any, numeric: Numeric, mesh: Mesh, values: list[list[Any]]) -> None:
        self.model, self.numeric, self.mesh, self.values = model, numeric, mesh, values
        points = radau(mesh.degree).points
        control_basis, self.slack_basis = bernstein(points, COEFFICIENTS), bernstein(points, len(points))
        model.coefficient = pyo.Var(pyo.NonNegativeIntegers, dense=False)
        model.easing = pyo.Param(range(numeric.k), initialize=0.0, mutable=True)
        varying = (c for c in range(numeric.m) if c not in numeric.steps and numeric.lower[c] < numeric.upper[c])
        determined = equality_holders(numeric).values()
        self.bases = {c: self.slack_basis if c in determined else control_basis for c in varying}
        self.controls = {c: self._control(c) for c in self.bases}
        self.slacks = {k: self._slack(k) for k in range(numeric.k) if numeric.mixed[k] and not numeric.equalities[k]}

    def covers(self, k: int) -> Array:
        """The points at which a slack equals its polynomial.

        At a break a state constraint may already be the next piece's, and no part of this one's polynomial.
        """
        covered = np.ones(self.mesh.times.size, bool)
        covered[[edge * self.mesh.degree - 1 for edge in self.mesh.breaks if self.numeric.pure[k]]] = False
        return covered

    def slack_at(self, k: int, each: Each) -> Any:
        return self._polynomial(each, self.slack_basis, self.slacks[k])

    def _polynomial(self, each: Each, basis: Array, coefficients: list[Any]) -> Any:
        elements, places = np.divmod(np.arange(self.mesh.times.size), self.mesh.degree)
        return each.combination(basis[places], coefficients, elements * basis.shape[1])

    def _coefficients(self, basis: Array, limits: list[tuple[Any, Any]]) -> list[Any]:
        """New ones, within each element's limits."""
        first, count = len(self.model.coefficient), basis.shape[1]
        coefficients = new_variables(self.model.coefficient, range(first, first + count * len(limits)))
        for place, coefficient in enumerate(coefficients):
            coefficient.bounds = limits[place // count]
        return coefficients

    def _control(self, c: int) -> list[Any]:
        variables, basis = self.values[c], self.bases[c]
        limits = [(variable.lower, variable.upper) for variable in variables[:: self.mesh.degree]]
        coefficients = self._coefficients(basis, limits)
        lower, upper = self.numeric.limits(self.mesh.times.ravel())
        if movable := Each(np.flatnonzero(lower[c] < upper[c])):
            for variable in movable.pick(variables):
                variable.bounds = (None, None)
            on_polynomial = movable.variable(variables) == self._polynomial(movable, basis, coefficients)
            movable.require(numbered_rows(self.model, "hull"), on_polynomial)
        return coefficients

    def _slack(self, k: int) -> list[Any]:
        coefficients = self._coefficients(self.slack_basis, [(self.model.easing[k], None)] * self.mesh.size)
        coefficients[0].lower = FIRST_EASING * self.model.easing[k]
        return coefficients

    def starting_point(
        self, x: Array, u: Array, scales: Scales, late: Array, margin: float
    ) -> list[tuple[list[Any], Array, Array]]:
        """Like `Transcription.starting_point`, and to override it. Coefficients start `margin` inside their limits."""
        numeric, mesh = self.numeric, self.mesh
        late = late[1:].reshape(mesh.times.shape)
        u, blocks = u.reshape(numeric.m, *mesh.times.shape).copy(), []
        lower, upper = numeric.limits(mesh.times[:, :1])
        for c, coefficients in self.controls.items():
            low, high, size, basis = lower[c], upper[c], scales.controls[c], self.bases[c]
            room = margin * np.minimum(size, high - low)
            values = np.clip(u[c] @ np.linalg.pinv(basis).T, low + room, high - room)
            u[c] = values @ basis.T
            blocks.append((coefficients, values.ravel(), size * late[:, -basis.shape[1] :].ravel()))
            blocks.append((self.values[c], u[c].ravel(), size * late.ravel()))
        slacks = numeric.running(mesh.times, x[:, 1:].reshape(-1, *mesh.times.shape), u)[2]
        for k, coefficients in self.slacks.items():
            self.model.easing[k] = -EASING * scales.slacks[k]
            values = np.fmax(slacks[k] @ np.linalg.inv(self.slack_basis).T, margin * scales.slacks[k])
            blocks.append((coefficients, values.ravel(), scales.slacks[k] * late.ravel()))
        return blocks
