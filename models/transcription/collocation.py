"""Pyomo's `dae.collocation`, made linear in the size of the mesh and exact at any degree."""

from collections.abc import Callable
from typing import Any

from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from .mesh import radau


def dot(weights: list[float], variables: list[Any]) -> Any:
    """Σ weight × variable."""
    return LinearExpression([MonomialTermExpression(pair) for pair in zip(weights, variables, strict=True)])


def _slope_rule(degree: int) -> Callable[..., Any]:
    """Pyomo's rule for one derivative copies the whole set at every point. This writes the same equation without."""
    rows = radau(degree).derivative.tolist()
    points: list[float] = []
    places: dict[float, int] = {}
    latest: list[Any] = [None]

    def rule(variable: Callable[[float], Any], s: Any) -> Callable[[float], Any]:
        if not points:
            points.extend(s)
            places.update((point, k) for k, point in enumerate(points))

        def slope(point: float) -> Any:
            if not places[point]:
                raise IndexError("Radau has no equation at the first point")
            element, j = divmod(places[point] - 1, degree)
            # An element's equations come one after another, and share its variables.
            if variable(points[element * degree]) is not latest[0]:
                latest[:] = [variable(p) for p in points[element * degree : (element + 1) * degree + 1]]
            return dot(rows[j], latest)

        return slope

    return rule


class _Radau(Collocation_Discretization_Transformation):  # type: ignore[misc]
    def _get_radau_constants(self, name: str) -> None:
        """Pyomo finds these through monomials, which lose digits as the degree rises and turn complex near 20."""
        scheme = radau(self._ncp[name])
        slopes = scheme.state_basis.slopes(scheme.state_basis.nodes)
        self._tau[name], self._afinal[name] = scheme.state_basis.nodes.tolist(), None
        self._adot[name], self._adotdot[name] = slopes.T.tolist(), (slopes @ slopes).T.tolist()


def collocate(model: Any, elements: int, degree: int) -> None:
    """Add the Radau points to a `ContinuousSet` of whole numbers 0…elements, and each derivative's equations."""
    transformation = _Radau()
    transformation.all_schemes = {"LAGRANGE-RADAU": (_slope_rule(degree), None)}
    transformation.apply_to(model, nfe=elements, ncp=degree, scheme="LAGRANGE-RADAU")
