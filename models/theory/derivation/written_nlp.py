"""The model that `transcribe` builds, read back as formulas: what is printed is what IPOPT is given."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo
import sympy as sp
from pyomo.core.expr import identify_variables, sizeof_expression

from ...formulas.expressions import parse
from ...problem.first_guess import floors
from ...problem.numeric import Numeric
from ...problem.problem import Problem
from ...transcription.pyomo_model import Transcription, plain_mesh, transcribe
from ..pontryagin import SYMBOLIC
from .notation import names_of, unused
from .sizes import Allowance, if_it_fits
from .variants import truncated
from .writing import Writer, exact

LARGEST_SIMULATED = 5_000
LARGEST_ROW, WRITTEN_IN_ALL = 4_000, 30_000
"""In nodes of Pyomo's expressions. The objective may take half."""


def _product(a: Any, b: Any) -> Any:
    """An element's length stays outside the bracket that it multiplies."""
    return sp.Mul(a, b, evaluate=not (a.is_Number and a not in (0, 1, -1) and b.is_Add))


_OPERATIONS: Mapping[str, Callable[..., Any]] = {
    **SYMBOLIC,
    "sum": sp.Add,
    "prod": _product,
    "mon": sp.Mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": SYMBOLIC["power"],
}
_KINDS = {
    "initial": "initial",
    "rate_disc_eq": "slope",
    "ode": "dynamics",
    "path": "path",
    "path_at_start": "period start",
    "held": "held",
    "change": "change",
    "final": "final",
}
"""What each of the model's constraints is called here."""


@dataclass(frozen=True)
class Variable:
    """A `state`, its `slope` or a `control` at one point of the mesh, or the final `time`."""

    name: str
    kind: str
    of: str
    point: int
    lower: float
    upper: float


@dataclass(frozen=True)
class Row:
    """A constraint. `of` is its state or condition, if it has one. Its sides are None where they are too long."""

    kind: str
    of: str
    point: int
    left: str | None
    relation: str
    right: str | None


def shortened(problem: Problem, elements: int) -> Problem:
    """The problem with what a few elements cannot hold cut down: an infinite horizon, or more periods than elements."""
    horizon = problem.horizon_range[1]
    if math.isinf(horizon):
        return truncated(problem)
    controls = {
        name: replace(control, step=horizon / elements)
        if problem.number(control.step) * elements < horizon
        else control
        for name, control in problem.controls.items()
    }
    return problem if controls == problem.controls else replace(problem, controls=controls)


def _transcribed(problem: Problem, elements: int, degree: int) -> Any:
    """The model of `transcribe`, without its first guess where the formulas are too long to simulate many times."""
    formulas = [*problem.running_formulas, *problem.definitions.values()]
    if sum(parse(formula).size for formula in formulas) <= LARGEST_SIMULATED:
        model = transcribe(problem, elements, degree)
        model.first_control.deactivate()  # It only extrapolates the controls to t = 0.
        return model
    numeric, horizon = Numeric(problem), problem.horizon_range[1]
    mesh = plain_mesh(numeric, np.linspace(0, horizon, elements + 1), degree, ())
    sizes, controls = np.maximum(np.abs(numeric.initial), 1), np.clip(1, numeric.lower, numeric.upper)
    parts = Transcription(numeric, mesh, floors(numeric, sizes, controls))
    model = parts.model
    model.time = pyo.Expression(model.t, initialize=dict(zip(model.t, parts.times, strict=True)))
    for (name, _), variable in model.state.items():
        variable.set_value(problem.number(problem.states[name].initial), skip_validation=True)
    if hasattr(model, "horizon"):
        model.horizon.set_value(horizon)
    return model


class WrittenNlp:
    """A Pyomo model on a uniform mesh, with its variables and constraints named and put in the order of time."""

    def __init__(self, problem: Problem, elements: int, degree: int) -> None:
        self.problem, self.degree = problem, degree
        self.model = model = _transcribed(problem, elements, degree)
        # The ends of periods cannot move, so they are no part of the optimisation.
        for knot in model.knot.values() if hasattr(model, "knot") else ():
            knot.fix(knot.lb)
        self._points = {s: k for k, s in enumerate(model.t)}
        self._taken = names_of(problem)
        self.variables = {id(found[0]): (found[0], self._named(*found)) for found in self._unknowns()}
        """Each Pyomo variable and its description, under its `id`."""
        found = [(c, self._described(c)) for c in model.component_data_objects(pyo.Constraint, active=True)]
        order = list(_KINDS.values())
        self.rows = sorted(found, key=lambda pair: (pair[1].point, order.index(pair[1].kind)))
        """Each Pyomo constraint and its description, whose sides are not yet written."""

    def _unknowns(self) -> Iterator[tuple[Any, str, str, int]]:
        model, problem = self.model, self.problem
        families = (("state", model.state, problem.states), ("slope", model.rate, problem.states))
        for s, point in self._points.items():
            for kind, family, names in (*families, ("control", model.control, problem.controls))[: 3 if point else 1]:
                yield from ((family[name, s], kind, name, point) for name in names)
        if hasattr(model, "horizon"):
            yield model.horizon, "time", "t", 0

    def _named(self, variable: Any, kind: str, of: str, point: int) -> Variable:
        name = {"time": "t_final" if "T" in self._taken else "T", "slope": f"{of}_slope_{point}"}.get(kind)
        lower, upper = (
            far if bound is None else bound for bound, far in zip(variable.bounds, (-math.inf, math.inf), strict=True)
        )
        return Variable(unused(name or f"{of}_at_{point}", self._taken), kind, of, point, lower, upper)

    def _described(self, constraint: Any) -> Row:
        kind, index = _KINDS[constraint.parent_component().name], constraint.index()
        key = index[0] if isinstance(index, tuple) else index
        if kind in ("path", "final"):
            key = (self.problem.path_conditions[key] if kind == "path" else self.problem.end_conditions[key - 1]).name
        if isinstance(index, tuple):
            point = self._points[index[1]]
        else:
            used = identify_variables(constraint.expr, include_fixed=False)
            point = max((self.variables[id(variable)][1].point for variable in used), default=0)
        return Row(kind, key if isinstance(key, str) else "", point, None, "==" if constraint.equality else ">=", None)

    def written(self) -> tuple[str | None, list[Row]]:
        """The objective and the constraints as formulas, as many as are small enough."""
        symbols = {key: sp.Symbol(variable.name) for key, (_, variable) in self.variables.items()}
        symbols |= {id(parameter): sp.Symbol(name) for name, parameter in self.model.parameter.items()}
        like = {variable.name: variable.of for _, variable in self.variables.values() if variable.kind != "time"}
        write, allowance = Writer(self.problem, like), Allowance(WRITTEN_IN_ALL)

        def symbolic(node: Any) -> Any:
            if id(node) in symbols:
                return symbols[id(node)]
            if isinstance(node, int | float) or not node.is_expression_type():
                return exact(sp.Float(pyo.value(node)))
            result = _OPERATIONS[node.getname()](*map(symbolic, node.args))
            if node.getname() == "sum":
                write.sums.add(result)
            return result

        def filled(constraint: Any, row: Row) -> Row:
            size = sizeof_expression(constraint.expr)
            if size > LARGEST_ROW or not allowance.grants(size):
                return row
            sides = [write(symbolic(side)) for side in constraint.expr.args]
            # Pyomo stores g >= 0 as 0 <= g.
            left, right = sides if constraint.equality else reversed(sides)
            return replace(row, left=left, right=right)

        def total(node: Any) -> str | None:
            size = sizeof_expression(node)
            if size > WRITTEN_IN_ALL / 2 or not allowance.grants(size):
                return None
            # Term by term, so that each point of the mesh keeps its own.
            terms = node.args if getattr(node, "getname", str)() == "sum" else (node,)
            texts = [text for term in terms if (text := write(symbolic(term))) != "0"]
            return " + ".join(texts).replace("+ -", "- ") or "0"

        objective = if_it_fits(partial(total, self.model.objective.expr))
        return objective, [if_it_fits(partial(filled, *pair)) or pair[1] for pair in self.rows]
