"""What the mesh asks of the controls: their bounds on each element, and the ties that hold them over one or more."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..formulas.expressions import arithmetic_of, parse
from ..problem.numeric import Numeric
from ..theory.arcs import FREE, MAX, MIN, holders, singular_controls
from .mesh import Mesh, radau
from .templates import Each, add_row, new_variables, numbered_rows

PYOMO = arithmetic_of(pyo)
Bounds = tuple[Any, ...]


def add_controls(model: Any, numeric: Numeric, mesh: Mesh, constants: dict[str, Any]) -> list[list[Any]]:
    """Declare `control[name, s]`. Gives the variables by control, and then by collocation point."""
    model.controls = pyo.Set(initialize=list(numeric.problem.controls))
    model.control = pyo.Var(model.controls, model.t, dense=False)
    points = model.t.ordered_data()[1:]
    controls = [new_variables(model.control, [(name, s) for s in points]) for name in numeric.problem.controls]
    laws = _Laws(model, numeric, mesh, constants)
    for c, variables in enumerate(controls):
        if c in mesh.periods or c in mesh.held:
            laws.hold(c, variables)
        else:
            laws.bound(c, variables)
    return controls


class _Laws:
    def __init__(self, model: Any, numeric: Numeric, mesh: Mesh, constants: dict[str, Any]) -> None:
        self.model, self.numeric, self.mesh, self.constants = model, numeric, mesh, constants
        self.controls = list(numeric.problem.controls.values())
        self.pieces = numeric.breaks.searchsorted(mesh.edges[1:]).tolist()
        self.lower, self.upper = numeric.limits(mesh.edges[1:])
        self.singular = {mode: singular_controls(numeric, mode) for mode in set(mesh.modes or ())}

    def hold(self, c: int, variables: list[Any]) -> None:
        """One value for each period or element. The bounds, and any limit on change, go on its last point."""
        mesh, control, bounds = self.mesh, self.controls[c], self._bounds_by_element(c)
        edges = [*mesh.periods[c], mesh.size] if c in mesh.periods else range(mesh.size + 1)
        lasts = [edge * mesh.degree - 1 for edge in edges[1:]]
        # Each is tied to the next. All tied to one would fill the factors of a long period.
        if tied := Each(np.delete(np.arange(len(variables)), lasts)):
            tied.require(numbered_rows(self.model, "held"), tied.variable(variables) == tied.variable(variables[1:]))
        for edge, last in zip(edges, lasts, strict=False):
            variables[last].bounds = bounds[edge]
        if control.max_change is not None:
            share = parse(control.max_change).evaluate(self.constants, PYOMO)
            values = [variables[last] for last in lasts]
            if control.previous is not None:
                values.insert(0, parse(control.previous).evaluate(self.constants, PYOMO))
            for before, after in pairwise(values):
                add_row(self.model, "change", after - (1 - share) * before >= 0)
                add_row(self.model, "change", (1 + share) * before - after >= 0)

    def bound(self, c: int, variables: list[Any]) -> None:
        """A value for each point: between its bounds, or on the one that the element's mode names."""
        modes, degree = self.mesh.modes, self.mesh.degree
        for element, bounds in enumerate(self._bounds_by_element(c)):
            if modes and modes[element].controls[c] == FREE:
                bounds = self._opened(element, c, bounds)
            elif modes and self.lower[c, element] != self.upper[c, element]:
                # Bounds that meet both stay, for the multiplier's sign says which of them has a price.
                bounds = (bounds[0 if modes[element].controls[c] == MIN else 1],) * 2
            for variable in variables[element * degree : (element + 1) * degree]:
                variable.bounds = bounds
        if modes and degree > 1:
            self._smooth(c, variables)

    def _smooth(self, c: int, variables: list[Any]) -> None:
        """With a value of its own at every point, a singular control can mislead the quadrature."""
        mesh = self.mesh
        modes = enumerate(mesh.modes or ())
        if each := Each(e for e, mode in modes if mode.controls[c] == FREE and c in self.singular[mode]):
            for row in radau(mesh.degree).control_basis.to_legendre[1:][-mesh.smoothness :]:
                coefficient = each.combination(
                    np.tile(row, (mesh.size, 1)), variables, mesh.degree * np.arange(mesh.size)
                )
                each.require(numbered_rows(self.model, "smooth"), coefficient == 0)

    def _bounds_by_element(self, c: int) -> list[Bounds]:
        by_piece = [self._plain_bounds(c, edge) for edge in (0, *self.mesh.breaks)]
        return [by_piece[piece] for piece in self.pieces]

    def _plain_bounds(self, c: int, edge: int) -> Bounds:
        """From this edge to the next break. Where it can, a bound stays a formula, for its sensitivities."""
        problem, extras, control, bounds = self.numeric.problem, self.numeric.extras, self.controls[c], []
        numbers = float(self.lower[c, edge]), float(self.upper[c, edge])
        for formula, number in zip((control.min, control.max), numbers, strict=True):
            if math.isinf(number) or formula is None:
                bounds.append(None if math.isinf(number) else number)
                continue
            scope = self.constants
            if problem.varies(formula):
                given = dict.fromkeys(("t", *problem.states), math.nan)
                given |= {name: float(signal(self.mesh.times[edge, 0])) for name, signal in extras.signals}
                scope = problem.scope(self.constants | given, PYOMO)
            bound = parse(formula).evaluate(scope, PYOMO)
            same = not extras.limits or math.isclose(pyo.value(bound), number, rel_tol=1e-12)
            bounds.append(bound if same else number)
        return tuple(bounds)

    def _opened(self, element: int, c: int, bounds: Bounds) -> Bounds:
        """Beside a corner a free control may overshoot its bound, which shows where the corner belongs.

        Nor does a control that holds an equality get bounds: it may sit on one, and leave IPOPT no room.
        """
        assert self.mesh.modes
        beyond = {mode.controls[c] for mode in self.mesh.across_corners(element)}
        if self.numeric.equalities.any():
            held = holders(self.numeric, self.mesh.modes[element]).items()
            beyond |= {MIN, MAX} if any(holder == c and self.numeric.equalities[k] for k, holder in held) else set()
        if not beyond:
            return bounds
        sides = zip((MIN, MAX), bounds, self.numeric.walls[:, c], strict=True)
        return tuple(None if side in beyond and math.isinf(wall) else bound for side, bound, wall in sides)
