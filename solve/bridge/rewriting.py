"""Rewrite a user's expressions so that `reader` can take them, visiting each node once and without recursion.

The reader writes an expression out as a tree. Thirty years of x[t+1] = x[t] + r·x[t]·(1 − x[t]), each year built on
the last, make a tree of 3³⁰ nodes. So a large part that is used more than once becomes a variable of its own, with an
equation that defines it. So does one that is too deep, or too large to differentiate as a single term.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.core import expr as ex
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr.numvalue import native_types

from ...models.errors import InputError
from ...models.formulas.graph import DIFFERENTIABLE
from .reader import LONG_SUM

LARGEST_REPEATED, LARGEST_TERM, DEEPEST = 60, 300, 60
"""In nodes: the largest part that is written out at each use, the largest argument of a nonlinear operation, and the
deepest nest."""

_ARITHMETIC = (ex.SumExpression, ex.ProductExpression, ex.DivisionExpression, ex.PowExpression, ex.NegationExpression)
_STEPS = ("floor", "ceil")


@dataclass(slots=True)
class _Part:
    """A rewritten expression, with its size and depth as a tree. `varies` says whether it has a free variable."""

    expression: Any
    varies: bool = False
    size: int = 1
    depth: int = 1


class Rewriter:
    """`variable` gives what stands for a free variable. `define(original, rewritten)` gives a new variable that equals
    a part; without it, nothing is split off. `roots` are all the expressions that will be asked for."""

    def __init__(
        self, roots: Iterable[Any], variable: Callable[[Any], Any], define: Callable[[Any, Any], Any] | None = None
    ) -> None:
        self._variable, self._define = variable, define
        self._parts: dict[int, _Part] = {}
        self._uses = Counter[int]()
        stack = list(roots) if define else []
        while stack:
            node = stack.pop()
            self._uses[id(node)] += 1
            if self._uses[id(node)] == 1 and _is_operation(node):
                stack += node.args

    def __call__(self, root: Any, owner: Any) -> Any:
        """`root` rewritten. An error names `owner`, the component that it belongs to."""
        try:
            return self._rewritten(root)
        except InputError as error:
            raise InputError(f"{owner.name} uses {error}") from None

    def _rewritten(self, root: Any) -> Any:
        stack = [root]
        while stack:
            node = stack[-1]
            if id(node) in self._parts:
                stack.pop()
            elif not _is_operation(node):
                self._parts[id(node)] = self._leaf(node)
            elif waiting := [arg for arg in self._arguments(node) if id(arg) not in self._parts]:
                stack += reversed(waiting)
            else:
                self._parts[id(node)] = self._operation(node)
                part = self._parts[id(node)]
                if part.depth > DEEPEST or (part.size > LARGEST_REPEATED and self._uses[id(node)] > 1):
                    self._split_off(node)
        return self._parts[id(root)].expression

    def _arguments(self, node: Any) -> Iterator[Any]:
        """Of an `Expr_if`, first its condition and then only the branch that is taken."""
        if node.is_named_expression_type() and node.expr is None:
            raise InputError(f"the expression {node.name}, which was never given a formula")
        if not isinstance(node, ex.Expr_ifExpression):
            yield from node.args
        elif (condition := self._parts.get(id(node.arg(0)))) is None:
            yield node.arg(0)
        elif condition.varies:
            raise InputError("Expr_if with a free variable in its condition, which has no exact derivatives")
        else:
            yield node.arg(1 if _value(condition.expression) else 2)

    def _leaf(self, node: Any) -> _Part:
        if isinstance(node, _PyomoUnit):
            return _Part(1.0)
        if node.__class__ in native_types or not hasattr(node, "is_variable_type"):
            return _Part(_finite(node, "the number"))
        if node.is_variable_type() and not node.fixed:
            return _Part(self._variable(node), varies=True)
        if node.is_constant():
            return _Part(_finite(pyo.value(node), "the number"))
        kind = "fixed variable" if node.is_variable_type() else "parameter"
        number = node(exception=False)
        if not (isinstance(number, int | float) and math.isfinite(number)):
            _finite(number, f"the {kind} {node.name}, whose value is")
        return _Part(node)

    def _operation(self, node: Any) -> _Part:
        arguments = list(self._arguments(node))
        if node.is_named_expression_type() or isinstance(node, ex.Expr_ifExpression):
            # The part itself is passed on, so that splitting it off under either name does so for both.
            return self._parts[id(arguments[0])]
        for k, argument in enumerate(arguments):
            if self._parts[id(argument)].size > LARGEST_TERM and not self._stays_a_sum(node, k):
                self._split_off(argument)
        parts = [self._parts[id(argument)] for argument in arguments]
        expressions, varies = tuple(part.expression for part in parts), any(part.varies for part in parts)
        function = node.getname() if isinstance(node, ex.UnaryFunctionExpression) else None
        if not (isinstance(node, _ARITHMETIC) or function in DIFFERENTIABLE):
            if isinstance(node, ex.ExternalFunctionExpression):
                raise InputError(f"the external function {node.getname()}, which has no exact derivatives here")
            if node.is_expression_type(ex.ExpressionType.RELATIONAL) and varies:
                return _Part(node, varies=True)  # The `Expr_if` that asked for this refuses it.
            if varies or not (function in _STEPS or node.is_expression_type(ex.ExpressionType.RELATIONAL)):
                raise InputError(f"{node.getname()}, which has no exact derivatives here")
            return _Part(float(_value(node.create_node_with_local_data(expressions))))
        rewritten = node.create_node_with_local_data(expressions)
        size, depth = sum(part.size for part in parts), max((part.depth for part in parts), default=0)
        return _Part(rewritten, varies, 1 + size, 1 + depth)

    def _stays_a_sum(self, node: Any, k: int) -> bool:
        """Whether the reader, meeting this operation in a sum, goes on to take argument `k` term by term."""
        if isinstance(node, ex.SumExpression | ex.NegationExpression):
            return True
        if not (isinstance(node, ex.ProductExpression) or (isinstance(node, ex.DivisionExpression) and k == 0)):
            return False
        part, other = (self._parts[id(node.arg(place))] for place in (k, 1 - k))
        if k == 1 and other.expression.__class__ in native_types:
            return True
        long = isinstance(part.expression, ex.SumExpression) and part.expression.nargs() > LONG_SUM
        return long and other.size < LARGEST_REPEATED and not isinstance(other.expression, ex.SumExpression)

    def _split_off(self, node: Any) -> None:
        part = self._parts[id(node)]
        if self._define:
            variable = self._define(node, part.expression)
            if not part.varies:  # A condition or a `floor` may yet ask for its value.
                variable.set_value(_finite(_value(part.expression), "a constant whose value is"))
            part.expression, part.size, part.depth = variable, 1, 1


def _is_operation(node: Any) -> bool:
    return node.__class__ not in native_types and hasattr(node, "is_expression_type") and node.is_expression_type()


def _value(expression: Any) -> Any:
    try:
        return pyo.value(expression, exception=False)
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(f"a constant that has no value ({error})") from None


def _finite(number: Any, what: str) -> float:
    try:
        if math.isfinite(number):
            return float(number)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"{what} {number!r}")
