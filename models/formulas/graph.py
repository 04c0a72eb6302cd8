"""Formulas as a graph in which equal sub-expressions are one node: differentiate it, and evaluate it with NumPy.

SymPy derives the conditions that people read. This does the arithmetic that only solvers see, where SymPy's `diff`
and `lambdify` would take longer than the solve.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .expressions import FUNCTIONS, Arithmetic

# d/da of each function, given its argument a and its value y.
_SLOPES: dict[str, Callable[["Term", "Term"], "Term | float"]] = {
    "negative": lambda a, y: -1.0,
    "exp": lambda a, y: y,
    "log": lambda a, y: 1 / a,
    "log10": lambda a, y: 1 / (a * math.log(10)),
    "sqrt": lambda a, y: 0.5 / y,
    "sin": lambda a, y: a.apply("cos"),
    "cos": lambda a, y: -a.apply("sin"),
    "tan": lambda a, y: y * y + 1,
    "sinh": lambda a, y: a.apply("cosh"),
    "cosh": lambda a, y: a.apply("sinh"),
    "tanh": lambda a, y: 1 - y * y,
    "asin": lambda a, y: (1 - a * a) ** -0.5,
    "acos": lambda a, y: -((1 - a * a) ** -0.5),
    "atan": lambda a, y: 1 / (a * a + 1),
    "asinh": lambda a, y: (a * a + 1) ** -0.5,
    "acosh": lambda a, y: (a * a - 1) ** -0.5,
    "atanh": lambda a, y: 1 / (1 - a * a),
    "abs": lambda a, y: a.apply("sign"),
    "sign": lambda a, y: 0.0,
}
DIFFERENTIABLE = frozenset(_SLOPES)

_OPERATORS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}
ARRAYS: dict[str, Any] = (
    {name: getattr(np, name) for name in (*_SLOPES, "power")}
    | _OPERATORS
    | {"number": np.float64, "gate": lambda flag, a: np.where(flag != 0, a, 0)[()]}
)
_FLOATS: dict[str, Any] = (
    ARRAYS | {name: getattr(math, name) for name in FUNCTIONS} | {"power": math.pow, "number": float}
)


class Term:
    """A node. `mask` has a bit for each input that it depends on; `value` is set on numbers only.

    `op` is a name, or a function of one argument that has no slope, such as a step in time.
    """

    __slots__ = ("args", "graph", "index", "mask", "op", "value")

    def __init__(self, graph: "Graph", op: Any, args: tuple["Term", ...], mask: int, value: float | None) -> None:
        self.graph, self.op, self.args, self.mask, self.value = graph, op, args, mask, value
        self.index = graph.size
        graph.size += 1

    def apply(self, function: str) -> "Term":
        return self.graph.node(function, self)

    def gate(self, value: "Term") -> "Term":
        """`value` where this flag is not zero. Elsewhere it is zero, even if `value` cannot be worked out there."""
        return value if value.value == 0 else self.graph.node("gate", self, value)

    def __neg__(self) -> "Term":
        return self.args[0] if self.op == "negative" else self.apply("negative")

    def __add__(self, other: "Term | float") -> "Term":
        other = self.graph.term(other)
        if self.value == 0 or other.value == 0:
            return other if self.value == 0 else self
        if other.op == "negative":
            return self - other.args[0]
        return self.graph.node("+", *((self, other) if self.index < other.index else (other, self)))

    def __sub__(self, other: "Term | float") -> "Term":
        other = self.graph.term(other)
        if self.value == 0 or other.value == 0:
            return self if other.value == 0 else -other
        return self.graph.term(0) if self is other else self.graph.node("-", self, other)

    def __mul__(self, other: "Term | float") -> "Term":
        other = self.graph.term(other)
        for a, b in ((self, other), (other, self)):
            if a.value in (0, 1, -1):
                return a if a.value == 0 else b if a.value == 1 else -b
        return self.graph.node("*", *((self, other) if self.index < other.index else (other, self)))

    def __truediv__(self, other: "Term | float") -> "Term":
        other = self.graph.term(other)
        return self if self.value == 0 or other.value == 1 else self.graph.node("/", self, other)

    def __pow__(self, other: "Term | float") -> "Term":
        other = self.graph.term(other)
        if other.value in (0, 1, 2, -1):
            return (
                self * self
                if other.value == 2
                else 1 / self
                if other.value == -1
                else self
                if other.value
                else other + 1
            )
        return self.graph.node("power", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> "Term":
        return self.graph.term(other) - self

    def __rtruediv__(self, other: float) -> "Term":
        return self.graph.term(other) / self


class Graph:
    """Owns the nodes. Inputs change on every call of a compiled function; constants only when it is bound."""

    def __init__(self) -> None:
        self.size = 0
        self._inputs = 0
        self._nodes: dict[Any, Term] = {}

    @property
    def arithmetic(self) -> Arithmetic:
        """For `Expression.evaluate`. The condition of an `if` must read `flag > 0`, with a flag that is 0 or 1."""
        functions = {name: lambda a, name=name: a.apply(name) for name in FUNCTIONS}
        choice = {
            "compare": lambda _, flag, zero: flag,
            "if": lambda flag, yes, no: flag.gate(yes) + (1 - flag).gate(no),
        }
        return {**functions, **choice, "number": self.term, "power": pow}

    def inputs(self, count: int) -> list[Term]:
        self._inputs += count
        return [Term(self, "leaf", (), 1 << bit, None) for bit in range(self._inputs - count, self._inputs)]

    def constants(self, count: int) -> list[Term]:
        return [Term(self, "leaf", (), 0, None) for _ in range(count)]

    def term(self, value: Term | float) -> Term:
        if isinstance(value, Term):
            return value
        if value not in self._nodes:
            self._nodes[value] = Term(self, "number", (), 0, float(value))
        return self._nodes[value]

    def node(self, op: Any, *args: Term) -> Term:
        first, last = args[0], args[-1]
        if first.value is not None and last.value is not None:
            with np.errstate(all="ignore"):
                return self.term(float(ARRAYS[op](*(np.float64(arg.value) for arg in args))))
        key = (op, first.index, last.index)
        found = self._nodes.get(key)
        if found is None:
            found = self._nodes[key] = Term(self, op, args, first.mask | last.mask, None)
        return found


def ancestors(outputs: Iterable[Term], mask: int | None = None) -> list[Term]:
    """The nodes that the outputs need, each after its arguments; with a mask, only those that depend on it."""
    seen: dict[int, Term] = {}
    stack = list(outputs)
    while stack:
        term = stack.pop()
        if term.index not in seen and (mask is None or term.mask & mask):
            seen[term.index] = term
            stack += term.args
    return [seen[index] for index in sorted(seen)]


def pull_back(y: Term, k: int, weight: Term) -> Term:
    """weight × ∂y/∂(its argument k)."""
    a, b = y.args[0], y.args[-1]
    if y.op in ("+", "-"):
        return -weight if k and y.op == "-" else weight
    if y.op == "*":
        return weight * (a if k else b)
    if y.op == "/":
        return -(weight / b * y) if k else weight / b
    if y.op == "power":
        return weight * (y * a.apply("log") if k else b * a ** (b - 1))
    return weight * _SLOPES[y.op](a, y)


def gradient(output: Term, inputs: Sequence[Term]) -> list[Term]:
    """∂output/∂input for each input, by one reverse pass."""
    mask = 0
    for leaf in inputs:
        mask |= leaf.mask
    zero = output.graph.term(0)
    weights = {output.index: output.graph.term(1)}
    for term in reversed(ancestors([output], mask)):
        if term.index not in weights or callable(term.op):
            continue
        if term.op == "gate":
            # The slopes are gated too, for a weight of zero would not cancel one that has no value.
            flag, behind = term.args
            used = [leaf for leaf in inputs if leaf.mask & behind.mask]
            for leaf, slope in zip(used, gradient(behind, used), strict=True):
                weights[leaf.index] = weights.get(leaf.index, zero) + flag.gate(weights[term.index] * slope)
            continue
        for k, arg in enumerate(term.args):
            if arg.mask & mask:
                weights[arg.index] = weights.get(arg.index, zero) + pull_back(term, k, weights[term.index])
    return [weights.get(leaf.index, zero) for leaf in inputs]


class Compiled:
    """Some outputs as a list of steps, each an operation on earlier slots."""

    def __init__(self, outputs: Sequence[Term], inputs: Sequence[Term], constants: Sequence[Term] = ()) -> None:
        needed = ancestors(outputs)
        self._numbers = [term for term in needed if term.op == "number"]
        fixed, varying = (
            [term for term in needed if term.args and bool(term.mask) == varies] for varies in (False, True)
        )
        slots = {term.index: k for k, term in enumerate([*constants, *self._numbers, *fixed, *inputs, *varying])}
        self._fixed, self._varying = (
            [
                (term.op, slots[term.args[0].index], slots[term.args[1].index] if len(term.args) > 1 else None)
                for term in terms
            ]
            for terms in (fixed, varying)
        )
        self._outputs = [slots[term.index] for term in outputs]

    def bind(
        self, constants: Iterable[Any] = (), floats: bool = False, prepare: Callable[[Any], Any] | None = None
    ) -> Callable[..., list[Any]]:
        """A function of the inputs, with all that depends only on the constants worked out once.

        It takes arrays. With `floats` it takes floats, and raises an error where arrays would get NaN.
        What has been worked out is passed through `prepare`.
        """
        # A branch that is not taken may have no value, and that must raise no error.
        floats = floats and all(op != "gate" for op, _, _ in self._varying)
        library, outputs = _FLOATS if floats else ARRAYS, self._outputs
        known = [*constants, *(library["number"](term.value) for term in self._numbers)]
        with np.errstate(all="ignore"):
            for op, a, b in self._fixed:
                known.append(library[op](known[a]) if b is None else library[op](known[a], known[b]))
        known = [*map(prepare, known)] if prepare else known
        steps = [(library.get(op, op), a, b) for op, a, b in self._varying]

        def call(*inputs: Any) -> list[Any]:
            slots = [*known, *inputs]
            keep = slots.append
            for function, a, b in steps:
                keep(function(slots[a]) if b is None else function(slots[a], slots[b]))
            return [slots[k] for k in outputs]

        return call


def stacked(values: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """A compiled function's outputs as the rows of one array; outputs that are constant are spread over `shape`."""
    rows = np.empty((len(values), *shape))
    for k, value in enumerate(values):
        rows[k] = value
    return rows
