"""Pyomo's `dae.collocation`, made exact at any degree, with its equations written as templates."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from .mesh import radau
from .templates import Each, new_variables


class _Radau(Collocation_Discretization_Transformation):  # type: ignore[misc]
    def _get_radau_constants(self, name: str) -> None:
        """Pyomo finds these through monomials, which lose digits as the degree rises and turn complex near 20."""
        scheme = radau(self._ncp[name])
        slopes = np.vstack([scheme.first_slope, scheme.derivative])
        self._tau[name], self._afinal[name] = scheme.state_basis.nodes.tolist(), None
        self._adot[name], self._adotdot[name] = slopes.T.tolist(), (slopes @ slopes).T.tolist()


def add_points(model: Any, elements: int, degree: int) -> list[float]:
    """Declare the set `t` of the whole numbers 0…elements and the Radau points between them. Gives its members."""
    model.t = ContinuousSet(initialize=range(elements + 1))
    _Radau().apply_to(model, nfe=elements, ncp=degree, scheme="LAGRANGE-RADAU")
    return list(model.t.ordered_data())


def add_states(model: Any, floors: dict[str, float | None], degree: int) -> tuple[list[list[Any]], list[list[Any]]]:
    """Declare `state[name, s]` and its derivative `rate`. Gives both, by name and then in the order of time.

    On each element a state is the polynomial through its values, so its slope at the i-th Radau point is

        rate_i = Σ D[i, j]·state_j,     j = 0…degree

    `floors` are lower bounds, which do not apply at the start.
    """
    model.states = pyo.Set(initialize=list(floors))
    model.state = pyo.Var(model.states, model.t, dense=False)
    model.rate = DerivativeVar(model.state, wrt=model.t, dense=False)
    model.reclassify_component_type(model.rate, pyo.Var)
    model.rate_disc_eq = pyo.Constraint(model.state.index_set())

    start, *points = model.t.ordered_data()
    each = Each(np.arange(len(points)))
    weights, first = radau(degree).derivative[each.points % degree], each.points - each.points % degree
    states, rates = [], []
    for name, floor in floors.items():
        indices = [(name, s) for s in points]
        states.append([model.state[name, start], *new_variables(model.state, indices, floor)])
        rates.append(new_variables(model.rate, indices))
        slope = each.combination(weights, states[-1], first)
        each.require(model.rate_disc_eq, each.variable(rates[-1]) == slope, indices)
    return states, rates
