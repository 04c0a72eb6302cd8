"""The functions with corners and jumps, for single numbers, NumPy arrays and SymPy.

An arithmetic has them under these names:

    abs(a)   min(a, b, …)   max(a, b, …)   floor(a)   mod(a, b) = a − b·floor(a/b)
    compare(relations, *sides)    whether 1 < t <= 2 holds, as compare(("<", "<="), 1, t, 2)
    if(test, yes, no)             not called where the test is a plain true or false
    table(table, a)               `table` is what the scope holds under the table's name: its `Pieces`

Complex numbers are compared by their real parts, so that a complex step differentiates the side that it is on.
"""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

RELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
ROUNDING = 1e-12
"""An argument this near a table's knot, as a share of the knots' size, is on the knot."""


@dataclass(frozen=True)
class Pieces:
    """A piecewise polynomial: from `knots[k]` up to `knots[k + 1]` it is Σⱼ coefficients[k][j]·(x − knots[k])ʲ.

    With `repeat` the knots span exactly one period. Without it there is no value outside them, and `last` is the
    value on the last knot itself, which for steps is not that of the last piece.
    """

    knots: tuple[float, ...]
    coefficients: tuple[tuple[float, ...], ...]
    last: float
    repeat: float | None = None

    @property
    def degree(self) -> int:
        """0 for steps, 1 for straight lines, 3 for a spline."""
        return len(self.coefficients[0]) - 1

    @property
    def span(self) -> tuple[float, float]:
        """The least and greatest argument."""
        return (-math.inf, math.inf) if self.repeat else (self.knots[0], self.knots[-1])

    def __call__(self, x: Any) -> Any:
        """The value at a number or an array; NaN outside the table."""
        return self._at(x, beyond=False)

    def extended(self, x: Any) -> Any:
        """The same, but with the end pieces carried on outside: for a solver's trial points, never for an answer."""
        return self._at(x, beyond=True)

    def derivative(self) -> "Pieces":
        """The slope within each piece."""
        rows = tuple(tuple(j * c for j, c in enumerate(row))[1:] or (0.0,) for row in self.coefficients)
        return Pieces(self.knots, rows, _horner(rows[-1], self.knots[-1] - self.knots[-2]), self.repeat)

    @cached_property
    def _arrays(self) -> tuple[Any, Any]:
        import numpy as np

        return np.array(self.knots), np.array(self.coefficients).T

    def _at(self, x: Any, beyond: bool) -> Any:
        first, end = self.knots[0], self.knots[-1]
        margin = ROUNDING * max(abs(first), abs(end))
        if self.repeat:
            x = x - self.repeat * ((x.real - first + margin) // self.repeat)
        place = x.real + margin
        inside = beyond or bool(self.repeat) or (first <= place) & (x.real - margin <= end)
        on_last_step = self.degree == 0 and not self.repeat and place >= end
        if getattr(x, "ndim", 0) == 0:
            k = bisect_right(self.knots, place, 1, len(self.knots) - 1) - 1
            value = self.last if on_last_step else _horner(self.coefficients[k], x - self.knots[k])
            return value if inside else math.nan
        import numpy as np

        knots, columns = self._arrays
        pieces = np.searchsorted(knots[1:-1], place, side="right")
        value = np.where(on_last_step, self.last, _horner(columns[:, pieces], x - knots[pieces]))
        return np.where(inside, value, np.nan)


def _horner(coefficients: Any, offset: Any) -> Any:
    value = 0.0
    for coefficient in coefficients[::-1]:
        value = value * offset + coefficient
    return value


def piecewise_functions(library: Any) -> dict[str, Callable[..., Any]]:
    """Those of NumPy or SymPy. Any other library gets those for single numbers."""
    functions = {"numpy": _for_arrays, "sympy": _for_symbols}.get(library.__name__, _for_numbers)(library)
    return {"compare": _compare, "table": lambda table, a: table(a), **functions}


def _compare(relations: tuple[str, ...], *sides: Any) -> Any:
    pairs = zip(relations, pairwise(sides), strict=True)
    return reduce(operator.and_, (RELATIONS[sign](left.real, right.real) for sign, (left, right) in pairs))


def _for_numbers(_: Any) -> dict[str, Callable[..., Any]]:
    def extreme(pick: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *args: math.nan if any(a != a for a in args) else pick(args, key=lambda a: a.real)

    return {
        "abs": lambda a: -a if a.real < 0 else a,
        "min": extreme(min),
        "max": extreme(max),
        "floor": lambda a: a.real // 1,
        "mod": lambda a, b: a - b * (a.real // b.real),
        "if": lambda test, yes, no: yes if test else no,
    }


def _for_arrays(np: Any) -> dict[str, Callable[..., Any]]:
    return {
        "abs": lambda a: a * np.copysign(1.0, np.real(a)),
        "min": lambda *args: reduce(np.minimum, args),
        "max": lambda *args: reduce(np.maximum, args),
        "floor": lambda a: np.floor(np.real(a)),
        "mod": lambda a, b: a - b * np.floor_divide(np.real(a), np.real(b)),
        "if": np.where,
    }


def _for_symbols(sp: Any) -> dict[str, Callable[..., Any]]:
    def compare(relations: tuple[str, ...], *sides: Any) -> Any:
        return sp.And(*(sp.Rel(*pair, sign) for sign, pair in zip(relations, pairwise(sides), strict=True)))

    def table(table: Any, a: Any) -> Any:
        """A scope may hold a `sympy.Function` for the table, to keep it short."""
        if not isinstance(table, Pieces):
            return table(a)
        first = table.knots[0]
        a = first + sp.Mod(a - first, table.repeat) if table.repeat else a
        pieces = zip(table.coefficients, pairwise(table.knots), strict=True)
        cases = [(_horner(row, a - start), a < end) for row, (start, end) in pieces]
        return sp.Piecewise(
            *cases[:-1], *([cases[-1], (table.last, True)] if table.degree == 0 else [(cases[-1][0], True)])
        )

    functions = {"abs": sp.Abs, "min": sp.Min, "max": sp.Max, "floor": sp.floor, "mod": sp.Mod}
    choice = {"if": lambda test, yes, no: sp.Piecewise((yes, test), (no, True))}
    return functions | choice | {"compare": compare, "table": table}
