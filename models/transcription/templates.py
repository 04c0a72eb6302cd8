"""Write an equation once for many points, as a Pyomo template.

    each = Each([0, 1, 2])
    each.variable(rate) == each.number(length) * each.variable(stock) ** 2

stands for rate[p] == length[p]·stock[p]² at p = 0, 1 and 2. The bridge reads a template once and evaluates it on
arrays, so the work of building and reading a model hardly grows with its mesh. To the rest of Pyomo each point has an
ordinary constraint, which is written out when it is first asked for.
"""

import weakref
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.constraint import TemplateConstraintData
from pyomo.core.expr import SumExpression, template_expr
from pyomo.core.pyomoobject import PyomoObject

from ..problem.numeric import Array

Variables = template_expr.Numeric_GetItemExpression
"""The class of a leaf that stands for a different variable at each point. None of them may be fixed."""
Numbers = template_expr.NPV_Numeric_GetItemExpression
Total = template_expr.TemplateSumExpression


class _Table(PyomoObject):  # type: ignore[misc]
    """What a leaf stands for, point by point."""

    __slots__ = ("entries",)

    def __init__(self, entries: Any) -> None:
        self.entries = entries

    def __getitem__(self, index: Sequence[int]) -> Any:
        entry = self.entries[index[0]]
        return entry.item() if isinstance(entry, np.generic) else entry


def entries_of(leaf: Any) -> Any:
    """A list of variables, or an array of numbers."""
    return leaf.args[0].entries


class Each:
    """Some points, by their numbers."""

    def __init__(self, points: Iterable[int] | Array) -> None:
        self.points: Array = np.asarray(points if isinstance(points, np.ndarray) else list(points), int)
        self._index = template_expr.IndexTemplate(range(len(self.points)))

    def __len__(self) -> int:
        return len(self.points)

    def pick(self, items: Sequence[Any], places: Array | None = None) -> list[Any]:
        """`items[p]` for each point p, or else `items[places[p]]`."""
        return [items[place] for place in (self.points if places is None else places[self.points]).tolist()]

    def variable(self, variables: Sequence[Any], places: Array | None = None) -> Any:
        """A leaf for the variables that `pick` gives."""
        return Variables((_Table(self.pick(variables, places)), self._index))

    def number(self, values: Array) -> Any:
        """A leaf for `values[p]`."""
        return Numbers((_Table(values[self.points]), self._index))

    def combination(self, weights: Array, variables: Sequence[Any], first: Array) -> Any:
        """Σ weights[p, j]·variables[first[p] + j], over j."""
        terms = [self.number(column) * self.variable(variables, first + j) for j, column in enumerate(weights.T)]
        return sum(terms[1:], terms[0])

    def total(self, template: Any) -> Any:
        """The sum over the points."""
        return Total((template,), ((self._index,),))

    def at(self, position: int, template: Any) -> Any:
        """An ordinary expression, for the point at this position in the list."""
        self._index.set_value(position)
        try:
            return template_expr.resolve_template(template)
        finally:
            self._index.set_value()

    def require(self, component: Any, relation: Any, indices: Sequence[Any] | None = None) -> list[Any]:
        """Add a constraint for each point to an indexed `Constraint`. By default they are numbered on from its last."""
        if indices is None:
            indices = range(len(component) + 1, len(component) + 1 + len(self))
        template, owner = Template(relation, self, indices, {}), weakref.ref(component)
        constraints = [TemplateRow(template, owner, index) for index in indices]
        component._data.update(zip(indices, constraints, strict=True))
        return constraints


class Template(NamedTuple):
    """`positions` says which point each of the component's `indices` belongs to, once that is needed."""

    relation: Any
    each: Each
    indices: Sequence[Any]
    positions: dict[Any, int]


class TemplateRow(TemplateConstraintData):  # type: ignore[misc]
    """One point's constraint. Asking for its expression turns it into an ordinary one."""

    __slots__ = ()

    @property
    def expr(self) -> Any:
        self.write_out()
        return self.expr

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> Any:
        self.write_out()
        return self.to_bounded_expression(evaluate_bounds)

    def write_out(self) -> None:
        relation, each, indices, positions = self.template_expr()
        if not positions:
            positions.update((index, position) for position, index in enumerate(indices))
        self.set_value(each.at(positions[self.index()], relation))


def numbered_rows(model: Any, name: str) -> Any:
    """The model's constraints of this name, indexed 1, 2, … They are declared when first needed."""
    if model.component(name) is None:
        model.add_component(name, pyo.Constraint(pyo.PositiveIntegers))
    return model.component(name)


def add_row(model: Any, name: str, relation: Any) -> None:
    rows = numbered_rows(model, name)
    rows[len(rows) + 1] = relation


def new_variables(component: Any, indices: Sequence[Any], lower: float | None = None) -> list[Any]:
    """Add members to a sparse `Var` as Pyomo fills a dense one: by copying the first, with no test of each index."""
    first = component[indices[0]]
    first.lower = lower
    variables = [first, *(first.copy(first) for _ in indices[1:])]
    for variable, index in zip(variables, indices, strict=True):
        variable._index = index
    component._data.update(zip(indices, variables, strict=True))
    return variables


def write_out(model: Any) -> None:
    """Replace every template by ordinary expressions."""
    for constraint in model.component_data_objects(pyo.Constraint):
        if isinstance(constraint, TemplateRow):
            constraint.write_out()
    objective = template_expr.resolve_template(model.objective.expr)
    parts = objective.args if isinstance(objective, SumExpression) else [objective]
    model.objective.set_value(pyo.quicksum(parts))
