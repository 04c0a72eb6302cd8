"""Mathematical text: parse it into a tree, and evaluate the tree in any arithmetic.

The grammar has numbers, names such as `K` and `x[3]`, `+ - * / ^ **`, brackets, the smooth `FUNCTIONS`, those in
`PIECEWISE`, `if(condition, a, b)` and a problem's tables, as in `price(t)`.
Nothing else gets through the parser, and a user's text never reaches `eval` or `sympify`.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..errors import InputError
from .parser import Parser
from .piecewise import piecewise_functions
from .syntax import (
    CALLABLE,
    CONSTANTS,
    FUNCTIONS,
    MAX_NESTING,
    MAX_NODES,
    PIECEWISE,
    RESERVED,
    SUBSCRIPTS,
    Node,
    comma_advice,
    is_name,
    member_name,
    nodes_of,
    not_a_function,
    tidy,
)

__all__ = [
    "CALLABLE",
    "CONSTANTS",
    "FUNCTIONS",
    "MAX_NESTING",
    "MAX_NODES",
    "PIECEWISE",
    "RESERVED",
    "SUBSCRIPTS",
    "Node",
    "comma_advice",
    "is_name",
    "member_name",
    "nodes_of",
    "not_a_function",
    "tidy",
    "FLOATS",
    "Arithmetic",
    "Expression",
    "arithmetic_of",
    "evaluate",
    "parse",
    "split_inequality",
]

Arithmetic = Mapping[str, Callable[..., Any]]
"""How to compute: one callable for each of `FUNCTIONS`, `number`, `power`, and those of `piecewise.py`.

It may also have a `sum` of many terms.
"""


@dataclass(frozen=True, eq=False)
class Expression:
    """A parsed formula. `uses` counts each name, a table's too; `size` and `nesting` are held against the limits."""

    text: str
    root: Node
    uses: Mapping[str, int]
    size: int
    nesting: int

    @staticmethod
    def read_by(parser: Parser) -> "Expression":
        root = parser.tree()
        return Expression(parser.source, root, parser.uses, parser.size, parser.deepest)

    def evaluate(self, values: Mapping[str, Any], arithmetic: Arithmetic) -> Any:
        """The formula's value, with each name looked up in `values`."""
        return evaluate(self.root, values, arithmetic)


def arithmetic_of(library: Any, **overrides: Callable[..., Any]) -> Arithmetic:
    """The arithmetic of a library that names its functions as `math` does: NumPy, SymPy, Pyomo."""
    functions: dict[str, Any] = {name: getattr(library, name, None) for name in FUNCTIONS}
    if library.__name__ == "sympy":
        # It has no log10, and would turn tan(pi/2 - x) into a cot, which no formula may use.
        functions["log10"] = lambda a: library.log(a) / library.log(10)
        functions["tan"] = lambda a: library.sin(a) / library.cos(a)
    return {**functions, **piecewise_functions(library), "number": float, "power": pow, **overrides}


FLOATS = arithmetic_of(math, power=math.pow)


@lru_cache(maxsize=16_384)
def parse(source: str | float) -> Expression:
    """Parse a formula, or wrap a number as one."""
    if not isinstance(source, str):
        value = float(source)
        return Expression(repr(source), Node("number", value=value), {}, 1, 0)
    return Expression.read_by(Parser(source))


def split_inequality(text: str) -> tuple[str, str, str]:
    """`lhs <= rhs`, `>=` or `==`, as (lhs, relation, rhs). The condition of an `if` is part of its side."""
    parts, depth = [""], 0
    for piece in re.split(r"(<=|>=|==|[()])", tidy(text)):
        depth += (piece == "(") - (piece == ")")
        if piece in ("<=", ">=", "==") and (depth <= 0 or "if" not in parts[-1]):
            parts += [piece, ""]
        else:
            parts[-1] += piece
    if len(parts) > 3:
        raise InputError("has more than one inequality; give each a name and a line of its own")
    if len(parts) < 3:
        raise InputError('must read "lhs <= rhs", "lhs >= rhs" or "lhs == rhs"')
    return parts[0].strip(), parts[1], parts[2].strip()


def evaluate(node: Node, values: Mapping[str, Any], arithmetic: Arithmetic) -> Any:
    """The value of a tree, with each name looked up in `values`."""
    op = node.op
    if op == "name":
        return values[node.value]
    if op == "number":
        return arithmetic["number"](node.value)
    if op == "+" and len(node.args) > 8 and "sum" in arithmetic:  # Pair by pair, SymPy would sort every partial sum.
        return arithmetic["sum"](*(evaluate(arg, values, arithmetic) for arg in node.args))
    result = evaluate(node.args[0], values, arithmetic)
    if op == "if" and (isinstance(result, bool) or getattr(result, "shape", None) == ()):
        return evaluate(node.args[1 if result else 2], values, arithmetic)
    if op in "+*":
        for arg in node.args[1:]:
            inverse = arg.op == ("negate" if op == "+" else "divide")
            other = evaluate(arg.args[0] if inverse else arg, values, arithmetic)
            if op == "+":
                result = result - other if inverse else result + other
            else:
                result = result / other if inverse else result * other
        return result
    if op == "negate":
        return -result
    if op == "table":
        if isinstance(values.get(node.value, 0), int | float):
            raise InputError(not_a_function(node.value[:40]))
        return arithmetic[op](values[node.value], result)
    others = [evaluate(arg, values, arithmetic) for arg in node.args[1:]]
    if op == "compare":
        return arithmetic[op](node.value, result, *others)
    return arithmetic["power" if op == "^" else op](result, *others)
