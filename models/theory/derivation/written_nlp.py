"""A Pyomo model, read back as formulas: what is printed is what IPOPT is given."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyomo.core as pyo
import sympy as sp
from pyomo.core.expr import identify_variables, sizeof_expression

from ...problem.problem import Problem
from ..pontryagin import SYMBOLIC
from .notation import names_of, unused
from .sizes import Allowance, if_it_fits
from .writing import Writer, exact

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
KINDS = ("decisions", "initial", "slope", "dynamics", "kink", "path", "period start", "held", "change", "final")
"""Of constraint, in their order at each point."""


@dataclass(frozen=True)
class Variable:
    """A `state`, `slope` or `control` at one point; a `decision`; the final `time`; or a `part` of a kink."""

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


class WrittenNlp(ABC):
    """A model with its variables and constraints named, and put in the order of time."""

    def __init__(self, problem: Problem, model: Any, elements: int, degree: int) -> None:
        self.problem, self.model, self.elements, self.degree = problem, model, elements, degree
        self._taken = names_of(problem)
        self.variables = {id(found[0]): (found[0], self._named(*found)) for found in self._unknowns()}
        """Each Pyomo variable and its description, under its `id`."""
        constraints = model.component_data_objects(pyo.Constraint, active=True)
        found = [(c, Row(*self._described(c), None, "==" if c.equality else ">=", None)) for c in constraints]
        self.rows = sorted(found, key=lambda pair: (pair[1].point, KINDS.index(pair[1].kind)))
        """Each Pyomo constraint and its description, whose sides are not yet written."""

    @abstractmethod
    def _unknowns(self) -> Iterator[tuple[Any, str, str, int]]:
        """Each variable, with the `kind`, `of` and `point` of a `Variable`."""

    @abstractmethod
    def _described(self, constraint: Any) -> tuple[str, str, int]:
        """The `kind`, `of` and `point` of a `Row`."""

    @abstractmethod
    def times(self) -> list[float]:
        """Of each point."""

    @abstractmethod
    def factor(self, row: Row) -> float:
        """What turns the multiplier of a dynamics or path row into a price in current value."""

    def _named(self, variable: Any, kind: str, of: str, point: int) -> Variable:
        name = {"time": "t_final" if "T" in self._taken else "T", "slope": f"{of}_slope_{point}"}.get(kind)
        name = of if kind == "decision" else unused(name or f"{of}_at_{point}", self._taken)
        low, high = variable.bounds
        return Variable(name, kind, of, point, -math.inf if low is None else low, math.inf if high is None else high)

    def _latest_point(self, constraint: Any) -> int:
        used = identify_variables(constraint.expr, include_fixed=False)
        return max((self.variables[id(variable)][1].point for variable in used), default=0)

    def written(self) -> tuple[str | None, list[Row]]:
        """The objective and the constraints as formulas, as many as are small enough."""
        symbols = {key: sp.Symbol(variable.name) for key, (_, variable) in self.variables.items()}
        symbols |= {id(parameter): sp.Symbol(name) for name, parameter in self.model.parameter.items()}
        like = {v.name: v.of for _, v in self.variables.values() if v.kind not in ("time", "part")}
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
