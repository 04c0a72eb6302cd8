"""Keep the controls within their limits at all times, and not only at the collocation points.

A polynomial lies between its least and greatest Bernstein coefficients. So on each element a control, and the slack of
each constraint that has a control in it, is written in that basis, and the limits are put on the coefficients.
A control should have two coefficients fewer than there are points. With more, the quadrature's error can outweigh the
objective's slight curvature on a singular arc, and IPOPT chases that error.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..problem.first_guess import Scales
from ..problem.numeric import Array
from ..theory.arcs import equality_holders
from .collocation import dot
from .mesh import radau
from .pyomo_model import Transcription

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


@dataclass(eq=False)
class Hull:
    """Rewrites the limits of a transcription on a plain mesh. `controls` and `slacks` hold the coefficients."""

    parts: Transcription

    def __post_init__(self) -> None:
        numeric, mesh, m = self.parts.numeric, self.parts.mesh, self.parts.model
        points = radau(mesh.degree).points
        control_basis, self.slack_basis = bernstein(points, COEFFICIENTS), bernstein(points, len(points))
        m.coefficient, m.hull = pyo.VarList(), pyo.ConstraintList()
        m.easing = pyo.Param(range(numeric.k), initialize=0.0, mutable=True)
        m.path_at_start.deactivate()
        varying = (c for c in range(numeric.m) if c not in numeric.steps and numeric.lower[c] < numeric.upper[c])
        determined = equality_holders(numeric).values()
        self.bases = {c: self.slack_basis if c in determined else control_basis for c in varying}
        self.controls = {c: self._control(c) for c in self.bases}
        self.slacks = {k: self._slack(k) for k in range(numeric.k) if numeric.mixed[k] and not numeric.equalities[k]}

    def _polynomials(self, basis: Array, limits: list[tuple[Any, Any]]) -> tuple[list[Any], list[Any]]:
        """New coefficients within each element's limits, and the polynomials' values at the collocation points."""
        coefficients, values = [], []
        for bounds in limits:
            own = [self.parts.model.coefficient.add() for _ in range(basis.shape[1])]
            for coefficient in own:
                coefficient.bounds = bounds
            coefficients += own
            values += [dot(row, own) for row in basis.tolist()]
        return coefficients, values

    def _control(self, c: int) -> list[Any]:
        variables, mesh = self.parts.controls[c], self.parts.mesh
        limits = [(variable.lower, variable.upper) for variable in variables[:: mesh.degree]]
        coefficients, values = self._polynomials(self.bases[c], limits)
        lower, upper = self.parts.numeric.limits(mesh.times.ravel())
        for variable, value, movable in zip(variables, values, lower[c] < upper[c], strict=True):
            if movable:
                variable.bounds = (None, None)
                self.parts.model.hull.add(variable == value)
        return coefficients

    def _slack(self, k: int) -> list[Any]:
        coefficients, values = self._polynomials(
            self.slack_basis, [(self.parts.model.easing[k], None)] * self.parts.mesh.size
        )
        coefficients[0].lower = FIRST_EASING * self.parts.model.easing[k]
        # At a break a state constraint may already be the next piece's, and no part of this one's polynomial.
        mesh = self.parts.mesh
        apart = {edge * mesh.degree - 1 for edge in mesh.breaks if self.parts.numeric.pure[k]}
        for point, value in enumerate(values):
            if (constraint := self.parts.paths.get((k, point))) is not None and point not in apart:
                constraint.set_value(constraint.body - value == 0)
        return coefficients

    def starting_point(self, x: Array, u: Array, scales: Scales, margin: float) -> list[tuple[list[Any], Array, Array]]:
        """Like `Transcription.starting_point`, and to override it. Coefficients start `margin` inside their limits."""
        numeric, mesh = self.parts.numeric, self.parts.mesh
        late = self.parts.late[1:].reshape(mesh.times.shape)
        u, blocks = u.reshape(numeric.m, *mesh.times.shape).copy(), []
        lower, upper = numeric.limits(mesh.times[:, :1])
        for c, coefficients in self.controls.items():
            low, high, size, basis = lower[c], upper[c], scales.controls[c], self.bases[c]
            room = margin * np.minimum(size, high - low)
            values = np.clip(u[c] @ np.linalg.pinv(basis).T, low + room, high - room)
            u[c] = values @ basis.T
            blocks.append((coefficients, values.ravel(), size * late[:, -basis.shape[1] :].ravel()))
            blocks.append((self.parts.controls[c], u[c].ravel(), size * late.ravel()))
        slacks = numeric.running(mesh.times, x[:, 1:].reshape(-1, *mesh.times.shape), u)[2]
        for k, coefficients in self.slacks.items():
            self.parts.model.easing[k] = -EASING * scales.slacks[k]
            values = np.fmax(slacks[k] @ np.linalg.inv(self.slack_basis).T, margin * scales.slacks[k])
            blocks.append((coefficients, values.ravel(), scales.slacks[k] * late.ravel()))
        return blocks
