"""Read Pyomo expressions into arrays: linear terms as a sparse matrix, and the others grouped by their shape.

Two terms have one shape when they apply the same operations in the same order, to whatever variables and numbers.
A discretised model has thousands of terms and a handful of shapes. A template is read once for all its points.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import expr as ex
from pyomo.core.expr.numvalue import native_numeric_types

from ...models.errors import InputError
from ...models.formulas.graph import DIFFERENTIABLE
from ...models.problem.numeric import Array
from ...models.transcription import templates

LONG_SUM = 20
_CLASSES = (
    (templates.Numbers, "numbers"),
    (templates.Variables, "variables"),
    (templates.Total, "total"),
    (ex.SumExpression, "+"),
    (ex.ProductExpression, "*"),
    (ex.DivisionExpression, "/"),
    (ex.PowExpression, "^"),
    (ex.NegationExpression, "negative"),
    (ex.UnaryFunctionExpression, "function"),
    (ex.NPV_SumExpression, "+"),
)
_kinds: dict[type, str] = {}


def _kind(node: Any) -> str:
    """What sort of node this is. The answer depends only on its class, and is kept."""
    if node.__class__ in native_numeric_types or not hasattr(node, "is_variable_type"):
        kind = "number"
    elif node.is_variable_type():
        kind = "variable"
    elif node.is_named_expression_type():
        kind = "named"
    elif not node.is_expression_type():
        kind = "parameter"
    else:
        kind = next((name for base, name in _CLASSES if isinstance(node, base)), "")
    if not kind:
        raise InputError(f"the model uses {node.getname()}, which has no exact derivatives here")
    _kinds[node.__class__] = kind
    return kind


@dataclass
class Shape:
    """Terms of one shape: the row and factor of each, and their leaves end to end.

    Those that came from templates are in `blocks` instead. A block is the same five things, each a table with a column
    per term.
    """

    rows: list[int] = field(default_factory=list)
    factors: list[Any] = field(default_factory=list)
    variables: list[int] = field(default_factory=list)
    parameters: list[int] = field(default_factory=list)
    numbers: list[Any] = field(default_factory=list)
    blocks: list[list[Array]] = field(default_factory=list)

    @property
    def lists(self) -> tuple[list[Any], ...]:
        return self.rows, self.factors, self.variables, self.parameters, self.numbers

    def tables(self) -> list[Array]:
        """All the terms as one block."""
        blocks, count = self.blocks, len(self.rows)
        if count or not blocks:
            own = zip(self.lists, _DTYPES, strict=True)
            blocks = [*blocks, [np.array(items, dtype).reshape(count, -1 if items else 0).T for items, dtype in own]]
        return blocks[0] if len(blocks) == 1 else [np.hstack(parts) for parts in zip(*blocks, strict=True)]


_DTYPES = (int, float, int, int, float)
LINEAR = ("v",)
"""The shape of a term that is only a variable."""


class Terms:
    """Some rows, each a sum of terms.

    Shapes are keyed by their operations in prefix order: `v`, `p` and `n` are a variable, a parameter and a number,
    an int is a sum of that many terms, and a float in a tuple is a fixed power. Fixed variables count as parameters.
    """

    def __init__(self, rows: int) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self.columns: dict[int, int] = {}
        self.slots: dict[int, int] = {}
        self.shapes: dict[tuple[Any, ...], Shape] = {}
        self.linear = Shape()
        self.offsets: list[Any] = [0.0] * rows
        self._looked_up: dict[int, Array] = {}

    def column(self, variable: Any) -> int:
        column = self.columns.get(id(variable))
        if column is None:
            column = self.columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def slot(self, parameter: Any) -> int:
        slot = self.slots.get(id(parameter))
        if slot is None:
            slot = self.slots[id(parameter)] = len(self.parameters)
            self.parameters.append(parameter)
        return slot

    def add(self, row: int, node: Any, factor: Any) -> None:
        """Add factor × node to a row, splitting sums into their terms."""
        kind = _kinds.get(node.__class__) or _kind(node)
        if kind == "+":
            rows, factors, columns = self.linear.lists[:3]
            for term in node.args:
                if term.__class__ is ex.MonomialTermExpression:
                    weight, variable = term.args
                    if weight.__class__ is float and not variable.fixed:
                        rows.append(row)
                        columns.append(self.column(variable))
                        factors.append(factor * weight)
                        continue
                self.add(row, term, factor)
        elif kind == "variables" or (kind == "variable" and not node.fixed):
            self.linear.rows.append(row)
            self.linear.factors.append(factor)
            self.linear.variables.append(self.column(node))
        elif kind == "negative":
            self.add(row, node.args[0], -factor)
        elif kind == "number":
            self.offsets[row] += factor * node
        elif kind == "numbers":
            self.offsets[row] += factor * templates.entries_of(node)
        elif kind == "total":
            self.add_each(np.full(node.nargs(), row), [(node.template_args()[0], factor)])
        elif kind == "named":
            self.add(row, node.expr, factor)
        elif kind == "*" and node.args[0].__class__ in native_numeric_types:
            self.add(row, node.args[1], factor * node.args[0])
        elif kind == "*" and node.args[0].__class__ is templates.Numbers:
            self.add(row, node.args[1], factor * templates.entries_of(node.args[0]))
        elif kind in ("*", "/") and (parts := _distributed(node, kind)):
            for part in parts:
                self.add(row, part, factor)
        else:
            self._add_shape(row, node, factor)

    def add_each(self, rows: Array, parts: list[tuple[Any, float]]) -> None:
        """Add Σ factor × template to a row for each of its points: read it as one row, then spread that over all."""
        one = Terms(1)
        for template, factor in parts:
            one.add(0, template, factor)
        if np.any(one.offsets[0]):
            for row, offset in zip(rows.tolist(), np.broadcast_to(one.offsets[0], rows.shape).tolist(), strict=True):
                self.offsets[row] += offset
        columns = [self._columns_of(leaf) for leaf in one.variables]
        slots = [self.slot(parameter) for parameter in one.parameters]
        for key, shape in ((LINEAR, one.linear), *one.shapes.items()):
            if count := len(shape.rows):
                variables, parameters = [columns[k] for k in shape.variables], [slots[k] for k in shape.parameters]
                leaves: list[list[Any]] = [[rows] * count, shape.factors, variables, parameters, shape.numbers]
                lists = zip(leaves, _DTYPES, strict=True)
                block = [_spread(items, count, len(rows), dtype) for items, dtype in lists]
                (self.linear if key is LINEAR else self._shape(key)).blocks.append(block)

    def _columns_of(self, leaf: Any) -> Array | int:
        if leaf.__class__ is not templates.Variables:
            return self.column(leaf)
        if id(leaf) not in self._looked_up:
            self._looked_up[id(leaf)] = np.fromiter(map(self.column, templates.entries_of(leaf)), int)
        return self._looked_up[id(leaf)]

    def _shape(self, key: tuple[Any, ...]) -> Shape:
        return self.shapes.get(key) or self.shapes.setdefault(key, Shape())

    def _add_shape(self, row: int, root: Any, factor: Any) -> None:
        operations: list[Any] = []
        variables, parameters, numbers = [], [], []
        stack = [root]
        while stack:
            node = stack.pop()
            kind = _kinds.get(node.__class__) or _kind(node)
            if kind == "*" or kind == "/" or kind == "negative":
                operations.append(kind)
                stack += node.args
            elif kind == "variables" or (kind == "variable" and not node.fixed):
                operations.append("v")
                variables.append(self.column(node))
            elif kind == "parameter" or kind == "variable":
                operations.append("p")
                parameters.append(self.slot(node))
            elif kind == "number" or kind == "numbers":
                operations.append("n")
                numbers.append(node if kind == "number" else templates.entries_of(node))
            elif kind == "+":
                terms = node.args
                operations.append(len(terms))
                stack += terms
            elif kind == "named":
                stack.append(node.expr)
            elif kind == "^" and node.args[1].__class__ in native_numeric_types:
                operations.append((float(node.args[1]),))
                stack.append(node.args[0])
            else:
                operations.append(kind if kind == "^" else node.getname())
                if kind != "^" and operations[-1] not in DIFFERENTIABLE:
                    raise InputError(f"the model uses {node.getname()}, which has no exact derivatives here")
                stack += node.args
        shape = self._shape(tuple(operations))
        shape.rows.append(row)
        shape.factors.append(factor)
        shape.variables += variables
        shape.parameters += parameters
        shape.numbers += numbers


def _spread(leaves: list[Any], terms: int, points: int, dtype: type) -> Array:
    """The leaves of some terms, each one value or one per point, as a table with a column per term and point."""
    width = len(leaves) // terms
    table: Array = np.empty((width, terms, points), dtype)
    for place, leaf in enumerate(leaves):
        table[place % width, place // width] = leaf
    return table.reshape(width, terms * points)


def _distributed(node: Any, kind: str) -> list[Any]:
    """a·(b + c + …) as its terms, where the sum is long: it would otherwise be one huge shape with a single member."""
    left, right = node.args
    if isinstance(left, ex.SumExpression) and left.nargs() > LONG_SUM and not isinstance(right, ex.SumExpression):
        return [term * right if kind == "*" else term / right for term in left.args]
    if (
        kind == "*"
        and isinstance(right, ex.SumExpression)
        and right.nargs() > LONG_SUM
        and not isinstance(left, ex.SumExpression)
    ):
        return [left * term for term in right.args]
    return []
