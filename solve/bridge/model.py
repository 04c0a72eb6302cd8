"""Solve any smooth Pyomo model, and write the answer back into it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from ...models.errors import InputError
from ...models.problem.numeric import Array
from ..results import InfeasibleError, SolveError
from .ipopt import run_ipopt
from .nlp import Nlp
from .presolve import Reduced
from .sizing import first_sizes, solved_sizes

RESCALE = 2
"""Solve again when a variable turns out this many powers of ten from the size that it was given."""


@dataclass(frozen=True)
class ModelSolution:
    """A local optimum of a Pyomo model. `sensitivities` maps each mutable parameter to ∂objective/∂parameter."""

    objective: float
    iterations: int
    variables: int
    constraints: int
    message: str
    sensitivities: Mapping[Any, float] = field(repr=False)


def solve_model(model: Any, tolerance: float = 1e-10, options: Mapping[str, Any] | None = None) -> ModelSolution:
    """Solve a Pyomo NLP with IPOPT. `options` are IPOPT's own.

    The variables get their optimal values, and `model.dual` each constraint's ∂objective/∂bound. A variable's size
    comes from the `scaling_factor` suffix, or else from its starting value or bounds. Where no optimum is found this
    raises `SolveError` and leaves the model as it was.
    """
    nlp = Nlp(model)
    if not nlp.n:
        raise InputError("the model has no free variable in its objective or constraints")
    lower, upper = nlp.limits.values[:, : nlp.n]
    for k in np.flatnonzero(lower > upper):
        raise InputError(f"the variable {nlp.variables[k].name} has crossed bounds")
    start = np.array([np.nan if v.value is None else v.value for v in nlp.variables], float)
    with np.errstate(invalid="ignore"):
        start = np.where(np.isnan(start), np.where(np.isfinite(upper - lower), (lower + upper) / 2, 0), start)
    factors = model.component("scaling_factor") or ComponentMap()

    def stated(items: list[Any]) -> Array:
        return np.array([factors.get(item, factors.get(item.parent_component(), np.nan)) for item in items], float)

    given = 1 / stated(nlp.variables)
    sizes = np.where(np.isnan(given), first_sizes(nlp, start), given)
    row_scales = stated([nlp.terms.objective, *nlp.constraints])
    reduced, settings = Reduced(nlp), {"tol": tolerance, **(options or {})}
    point = run_ipopt(reduced, start, sizes, settings, row_scales=row_scales)
    if point.converged:
        # The tolerance means little if the answer is of quite another size than the start. Then go on at its size.
        found = np.where(np.isnan(given), solved_sizes(nlp, point.x, sizes), given)
        if np.abs(np.log10(found / sizes)).max() > RESCALE:
            warm = {"mu_init": 1e-6, "bound_push": 1e-8, **settings}
            again = run_ipopt(reduced, point.x, found, warm, row_scales=row_scales)
            point = replace(again, iterations=point.iterations + again.iterations) if again.converged else point
    if not point.converged:
        raise (InfeasibleError if point.infeasible else SolveError)(f"IPOPT found no optimum: {point.message}")

    for variable, value in zip(nlp.variables, point.x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    if model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.dual.clear()
    model.dual.update(zip(nlp.constraints, point.duals.tolist(), strict=True))
    slopes = nlp.sensitivities(point.x, point.duals, point.reduced)
    mutable = (p for component in model.component_objects(pyo.Param) if component.mutable for p in component.values())
    sensitivities = ComponentMap((parameter, slopes.get(id(parameter), 0.0)) for parameter in mutable)
    return ModelSolution(point.objective, point.iterations, nlp.n, nlp.m, point.message, sensitivities)
