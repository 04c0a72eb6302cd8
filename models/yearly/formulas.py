"""A stage's formulas in any arithmetic, with the kinks brought out.

Whatever depends on t alone is looked up in the recursion's timetable. Every other abs, min, max or linear table is
written with the two parts of some gap d, above = max(d, 0) and below = max(−d, 0):

    |a| = above + below,  d = a        max(a, b) = a + above,  d = b − a        min(a, b) = a − above,  d = a − b

Each method has its own way to get those two from d.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from ..formulas.expressions import Arithmetic, Node, parse
from ..formulas.graph import Compiled, Graph, Term, stacked
from .recursion import Array, Limit, Recursion, Stage

Kink = tuple[Hashable, int]
"""A `spelling`, and the number of the argument, or of the table's piece, that takes over where d > 0."""
Split = Callable[[Kink, Any], tuple[Any, Any]]
"""From a kink's gap d to (above, below)."""
TRACE = 1e-150


@lru_cache(maxsize=1 << 16)
def spelling(node: Node) -> Hashable:
    """A key that is the same wherever the same formula is typed."""
    return (node.op, node.value, *map(spelling, node.args))


def with_finite_slopes(arithmetic: Arithmetic) -> Arithmetic:
    """Roots are taken of a + `TRACE`. In a closed season √(E·x) then has the slope 0 in x, and not 0·∞."""

    def power(base: Any, exponent: Any) -> Any:
        number = exponent.value if isinstance(exponent, Term) else exponent
        is_root = isinstance(number, float) and number > 0 and not number.is_integer()
        return arithmetic["power"](base + TRACE if is_root else base, exponent)

    return {**arithmetic, "power": power, "sqrt": lambda a: arithmetic["sqrt"](a + TRACE)}


@dataclass(eq=False)
class Reader:
    """Evaluates formulas in one period, or in a group of periods that are like `period`.

    `values` holds the variables, and gains the definitions as they are needed. `known` gives the value of a formula
    that uses no variable, or None to have it worked out here.
    """

    recursion: Recursion
    period: int
    values: dict[str, Any]
    arithmetic: Arithmetic
    known: Callable[[Node], Any]
    split: Split

    def __post_init__(self) -> None:
        self._parts: dict[Kink, tuple[Any, Any]] = {}
        self.shares: dict[Kink, Any] = {}
        """`split` may note here how much of the far side to take, which spares a min or max any rounding."""

    def __call__(self, node: Node) -> Any:
        op = node.op
        if op == "name" and node.value in self.values:
            return self.values[node.value]
        if not self.recursion.uses(node) and (value := self.known(node)) is not None:
            return value
        if op == "name":
            return self.values.setdefault(node.value, self(parse(self.recursion.problem.definitions[node.value]).root))
        if op == "+":
            total = self(node.args[0])
            for term in node.args[1:]:
                total = total - self(term.args[0]) if term.op == "negate" else total + self(term)
            return total
        if op == "*":
            return self._product(node.args)
        if op == "if":
            return self(node.args[1 if self.recursion.timetable(node.args[0])[self.period] else 2])
        if op in ("min", "max"):
            return self._extreme(node)
        argument = self(node.args[0])
        if op == "abs":
            above, below = self._parts_of(node, 1, argument)
            return above + below
        if op == "table":
            return self._table(node, argument)
        if op == "^":
            return self.arithmetic["power"](argument, self(node.args[1]))
        return -argument if op == "negate" else self.arithmetic[op](argument)

    def slack(self, limit: Limit) -> Any:
        return self(limit.larger) - self(limit.smaller)

    def _product(self, factors: Sequence[Node]) -> Any:
        """A factor that is plainly zero switches the product off, even where the rest has no value."""
        product = self(factors[0])
        for factor in factors[1:]:
            if _is_zero(product):
                break
            if factor.op == "divide":
                product = product / self(factor.args[0])
            else:
                product = value if _is_zero(value := self(factor)) else product * value
        return product

    def _parts_of(self, node: Node, number: int, gap: Any) -> tuple[Any, Any]:
        kink = (spelling(node), number)
        if kink not in self._parts:
            self._parts[kink] = self.split(kink, gap)
        return self._parts[kink]

    def _extreme(self, node: Node) -> Any:
        recursion, sign = self.recursion, 1 if node.op == "max" else -1
        arguments = [
            (number, argument)
            for number, argument in enumerate(node.args)
            if recursion.uses(argument) or not np.isinf(recursion.timetable(argument)).all()
        ]
        best, varies = self(arguments[0][1]), bool(recursion.uses(arguments[0][1]))
        for number, argument in arguments[1:]:
            other = self(argument)
            above, below = self._parts_of(node, number, other - best if sign > 0 else best - other)
            if (share := self.shares.get((spelling(node), number))) is not None:
                best = (1 - share) * best + share * other
            else:  # A constant may be a distant cap, and what varies would be lost in its rounding.
                base, part = (best, above) if varies else (other, below)
                best = base + part if sign > 0 else base - part
            varies = varies or bool(recursion.uses(argument))
        return best

    def _table(self, node: Node, x: Any) -> Any:
        """The first piece, plus at each knot the change in the highest coefficient. The end pieces run on."""
        problem, number = self.recursion.problem, self.arithmetic["number"]
        pieces = problem.tables[node.value].pieces
        if pieces.repeat:
            raise problem.error(f"tables.{node.value}.repeat: with 'next', a table that repeats can only be of t")
        total = number(0.0)
        for coefficient in reversed(pieces.coefficients[0]):
            total = total * (x - pieces.knots[0]) + coefficient
        for piece, (left, right) in enumerate(pairwise(pieces.coefficients), 1):
            gap, change = x - pieces.knots[piece], right[-1] - left[-1]
            if pieces.degree > 1:  # A cube leaves no corner.
                total = total + change / 8 * (gap + self.arithmetic["abs"](gap)) ** 3
            elif not math.isclose(left[-1], right[-1], rel_tol=1e-14):
                total = total + change * self._parts_of(node, piece, gap)[0]
        return total


def _is_zero(value: Any) -> bool:
    return (value.value if isinstance(value, Term) else value if value.__class__ is float else None) == 0


class Traced:
    """A stage's formulas as terms of a graph, in the `carried` values and the `choices`.

    With `by_shares`, each kink has a further input, its share θ: above = θ·d and below = (θ − 1)·d. That is exact if
    θ is 1 where d > 0 and 0 where d < 0. At d = 0, a θ in between gives the slopes that lie between the two sides'.
    """

    def __init__(self, recursion: Recursion, stage: Stage, by_shares: bool) -> None:
        self.recursion, self.stage, self._by_shares = recursion, stage, by_shares
        self.graph = graph = Graph()
        self.carried, self.choices = graph.inputs(len(recursion.carried)), graph.inputs(len(stage.choices))
        self.gaps: dict[Kink, Term] = {}
        self.shares: list[Term] = []
        self._signals: dict[bytes, tuple[Term, Array]] = {}
        values = dict(zip((*recursion.carried, *stage.choices), (*self.carried, *self.choices), strict=True))
        arithmetic = {**graph.arithmetic, "abs": lambda a: a.apply("abs")}
        arithmetic = dict(with_finite_slopes(arithmetic)) if by_shares else arithmetic
        self.read = Reader(recursion, int(stage.periods[0]), values, arithmetic, self._known, self._split)
        self.payoff: Term = self.read(stage.payoff) * recursion.sense
        self.next: list[Term] = [self.read(node) for node in stage.next]
        self.slacks: list[Term] = [self.read.slack(limit) for limit in stage.limits]

    def _known(self, node: Node) -> Term:
        timetable = self.recursion.timetable(node)
        own = timetable[self.stage.periods]
        if (own == own[0]).all():
            return self.graph.term(float(own[0]))
        if own.tobytes() not in self._signals:
            self._signals[own.tobytes()] = self.graph.inputs(1)[0], timetable
        return self._signals[own.tobytes()][0]

    def _split(self, kink: Kink, gap: Term) -> tuple[Term, Term]:
        self.gaps[kink] = gap
        if self._by_shares:
            self.shares += self.graph.inputs(1)
        share = self.read.shares[kink] = self.shares[-1] if self._by_shares else (gap.apply("sign") + 1) * 0.5
        return share * gap, (share - 1) * gap

    def compile(self, outputs: Sequence[Term], inputs: Sequence[Term]) -> Callable[[Any, Array], Array]:
        """A function of the periods and an array with a row for each input. It gives a row for each output."""
        signals = list(self._signals.values())
        function = Compiled(outputs, [*(term for term, _ in signals), *inputs]).bind()

        def call(periods: Any, rows: Array) -> Array:
            result: Array = stacked(function(*(table[periods] for _, table in signals), *rows), rows.shape[1:])
            return result

        return call
