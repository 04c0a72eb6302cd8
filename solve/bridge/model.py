"""Solve any smooth Pyomo model, and write the answer back into it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from .ipopt import Point
from .options import typed_options
from .plain import PlainModel
from .search import Search

DRIFT = 1e-4
"""How far, relative to the largest variable, an expression may work out from the optimum before that is said."""


@dataclass(frozen=True)
class ModelSolution:
    """A local optimum of a Pyomo model.

    Each mapping gives a derivative of the objective: `sensitivities` with respect to each mutable parameter, `duals`
    to each constraint's bound, and `reduced_costs` to the bound that each variable is on.
    """

    objective: float
    iterations: int
    variables: int
    constraints: int
    message: str
    sensitivities: Mapping[Any, float] = field(repr=False)
    duals: Mapping[Any, float] = field(default_factory=ComponentMap, repr=False)
    reduced_costs: Mapping[Any, float] = field(default_factory=ComponentMap, repr=False)


def solve_model(model: Any, tolerance: float = 1e-10, options: Mapping[str, Any] | None = None) -> ModelSolution:
    """Solve a Pyomo NLP with IPOPT, and test that the answer is a local optimum. `options` are IPOPT's own.

    The variables get their optimal values, and the import suffix `model.dual`, which is made if the name is free, each
    constraint's ∂objective/∂bound. A variable's size comes from the `scaling_factor` suffix, or else from its starting
    value or bounds. A model that IPOPT cannot take raises `InputError`, and one with no optimum found `SolveError`.
    Either leaves the model as it was.
    """
    settings = typed_options(tolerance, options)
    plain = PlainModel(model)
    with np.errstate(all="ignore"):
        search = Search(plain, settings)
        point = search.optimum()
        message = _message(plain, point)
    variables = [plain.origins[column] for column in np.flatnonzero(plain.own)]
    slopes = plain.nlp.sensitivities(point.x, point.duals, point.reduced)
    mutable = (p for component in model.component_objects(pyo.Param) if component.mutable for p in component.values())
    solution = ModelSolution(
        objective=point.objective,
        iterations=search.iterations,
        variables=len(variables),
        constraints=len(plain.constraints),
        message=message,
        sensitivities=ComponentMap((parameter, slopes.get(id(parameter), 0.0)) for parameter in mutable),
        duals=ComponentMap(zip(plain.constraints, point.duals.tolist(), strict=False)),
        reduced_costs=ComponentMap(zip(variables, point.reduced[plain.own].tolist(), strict=True)),
    )
    for variable, value in zip(variables, point.x[plain.own].tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    _fill_suffixes(model, solution, plain.nlp.sense)
    return solution


def _message(plain: PlainModel, point: Point) -> str:
    message = point.message if point.converged else "The conditions for an optimum hold where IPOPT stopped."
    if np.abs(plain.completed(point.x) - point.x).max() > DRIFT * np.abs(point.x).max():
        message += (
            " A chain of expressions magnifies rounding errors, so its values, worked out from the variables, drift "
            "from the optimum. Make its links variables to get them."
        )
    return message


def _fill_suffixes(model: Any, solution: ModelSolution, sense: float) -> None:
    """Fill the import suffixes that Pyomo's users know. Anything else with one of their names is the user's own."""
    if not hasattr(model, "dual"):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    costs = solution.reduced_costs.items()
    answers = {
        "dual": solution.duals.items(),
        "rc": costs,
        "ipopt_zL_out": ((variable, cost if sense * cost > 0 else 0.0) for variable, cost in costs),
        "ipopt_zU_out": ((variable, cost if sense * cost < 0 else 0.0) for variable, cost in costs),
    }
    for name, answer in answers.items():
        suffix = model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update(answer)
