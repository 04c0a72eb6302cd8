"""The functions with corners and jumps, in a form that can be differentiated and written down again.

A corner in the states, controls or decisions gets a *weight*, which says which side of it the path is on:

    max(a, b) = θ·a + (1 − θ)·b    θ is 1 where a > b, 0 where a < b, and anywhere between on the kink a = b
    abs(a) = θ·a                   θ is 1 where a > 0, −1 where a < 0, and anywhere between on the kink a = 0

Both hold exactly, on the kink too. Differentiating with θ held gives the slope on either side, and on the kink every
slope between the two: Clarke's generalised gradient. The rest stay as typed, and are differentiated between breaks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

import sympy as sp

from ...formulas.expressions import Arithmetic
from ..pontryagin import SYMBOLIC


class Typed(sp.Function):  # type: ignore[misc]
    """A function that SymPy knows nothing of but its derivative. It is written under its class's name."""

    is_commutative = True

    def _eval_evalf(self, precision: int) -> None:
        return None


class Comparison(Typed):
    """The condition of an `if`: its arguments, with `relations` between them."""

    relations: tuple[str, ...] = ()


class _If(Typed):
    @classmethod
    def eval(cls, test: Any, yes: Any, no: Any) -> Any:
        return yes if yes == no else None

    def _eval_derivative(self, symbol: Any) -> Any:
        test, yes, no = self.args
        return IF(test, yes.diff(symbol), no.diff(symbol))


class Lookup(Typed):
    """The `order`-th derivative of a `table`. `slope` is the next one, or None where that is zero."""

    table, order = "", 0
    slope: Any = None

    def fdiff(self, place: int = 1) -> Any:
        slope = type(self).slope
        return sp.S.Zero if slope is None else slope(*self.args)


@cache
def _comparison(relations: tuple[str, ...]) -> Any:
    return type(" ".join(relations), (Comparison,), {"relations": relations})


@cache
def _lookup(table: str, names: tuple[str, ...], order: int = 0) -> Any:
    """`names` are those of the table and of each derivative that is not zero."""
    slope = _lookup(table, names, order + 1) if order + 1 < len(names) else None
    return type(names[order], (Lookup,), {"table": table, "order": order, "slope": slope})


def _typed(name: str, slopes: Callable[..., tuple[Any, ...]]) -> Any:
    """A function with these derivatives in its arguments."""
    return type(name, (Typed,), {"fdiff": lambda self, place=1: sp.sympify(slopes(*self.args)[place - 1])})


def _step(a: Any, b: Any, yes: int = 1, no: int = 0) -> Any:
    return IF(_comparison((">=",))(a, b), yes, no)


IF: Any = type("if", (_If,), {})
FLOOR = _typed("floor", lambda a: (0,))
MOD = _typed("mod", lambda a, b: (1, -FLOOR(a / b)))
CORNERS = {
    "abs": _typed("abs", lambda a: (_step(a, 0, 1, -1),)),
    "max": _typed("max", lambda a, b: (_step(a, b), _step(a, b, 0, 1))),
    "min": _typed("min", lambda a, b: (_step(b, a), _step(b, a, 0, 1))),
}
"""Of t and parameters alone, where the side is known beforehand."""


@dataclass(frozen=True)
class Corner:
    """`function` of `sides`, with the weight `weight`. The second side of an `abs` is zero."""

    function: str
    sides: tuple[Any, Any]
    weight: Any

    @property
    def value(self) -> Any:
        a, b = self.sides
        return self.weight * a + (1 - self.weight) * b


class Corners:
    """An arithmetic for SymPy that keeps a list of the corners it meets in the symbols `steered`."""

    def __init__(self, steered: set[Any], weights: Iterator[str]) -> None:
        self._steered, self._weights = steered, weights
        self.found: dict[tuple[str, Any, Any], Corner] = {}
        self.arithmetic: Arithmetic = {
            **SYMBOLIC,
            "abs": lambda a: self._corner("abs", a, sp.S.Zero),
            "min": lambda *args: reduce(partial(self._corner, "min"), args),
            "max": lambda *args: reduce(partial(self._corner, "max"), args),
            "floor": FLOOR,
            "mod": MOD,
            "compare": lambda relations, *sides: _comparison(relations)(*sides),
            "if": IF,
            "table": lambda names, a: _lookup(names[0], names)(a),
        }
        """A table's entry in the scope is its name and those of its derivatives."""

    def _corner(self, function: str, a: Any, b: Any) -> Any:
        if self._steered.isdisjoint(a.free_symbols | b.free_symbols):
            return CORNERS[function](a) if function == "abs" else CORNERS[function](a, b)
        if self._steered.isdisjoint(a.free_symbols):
            a, b = b, a
        if (function, b, a) in self.found:
            a, b = b, a
        if (function, a, b) not in self.found:
            self.found[function, a, b] = Corner(function, (a, b), sp.Symbol(next(self._weights)))
        return self.found[function, a, b].value
