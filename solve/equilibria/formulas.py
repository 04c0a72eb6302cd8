"""Formulas in symbols, and their first two derivatives as code for arrays.

A function with corners is differentiated on the piece that a point lies in, as if the pieces never changed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...models.formulas.expressions import Arithmetic, parse
from ...models.formulas.piecewise import RELATIONS, Pieces
from ...models.problem.problem import Formula, Problem
from ...models.theory.pontryagin import SYMBOLIC, derivative

Array = NDArray[Any]

BEYOND = 1e-6
"""A table's end pieces reach this share of its span further, since a root such as K may lie on its very end."""


class Pick(sp.Function):  # type: ignore[misc]
    """Pick(test, a, b) is a where the test is above zero, and b elsewhere."""

    @classmethod
    def eval(cls, test: Any, yes: Any, no: Any) -> Any:
        return yes if yes == no else (yes if test > 0 else no) if test.is_Number and test.is_finite else None

    def _eval_derivative(self, symbol: Any) -> Any:
        test, yes, no = self.args
        return Pick(test, yes.diff(symbol), no.diff(symbol))


class Level(sp.Function):  # type: ignore[misc]
    """Level(k, *arguments) is the k-th of some functions that change only by jumps."""

    def _eval_derivative(self, symbol: Any) -> Any:
        return sp.S.Zero


class Lookup(sp.Function):  # type: ignore[misc]
    """Lookup(k, order, a) is that derivative of the k-th table at a."""

    def _eval_derivative(self, symbol: Any) -> Any:
        k, order, argument = self.args
        return Lookup(k, order + 1, argument) * argument.diff(symbol)


@dataclass(frozen=True, eq=False)
class Entries:
    """The non-zero entries of an array of formulas: their indices, and a function that gives their values."""

    index: tuple[Array, ...]
    function: Callable[..., list[Any]]

    def __call__(self, variables: Array, parameters: Sequence[complex]) -> Array:
        with np.errstate(all="ignore"):
            values = self.function(*variables.T, *parameters)
        table = np.empty((len(variables), len(values)), np.result_type(float, *{type(p) for p in parameters}))
        for column, value in enumerate(values):
            table[:, column] = value
        return table


class Formulas:
    """One problem's formulas. `symbols` has its parameters, states and controls."""

    def __init__(self, problem: Problem) -> None:
        self.symbols = {name: sp.Symbol(name) for name in (*problem.parameters, *problem.states, *problem.controls)}
        self._parameters = [self.symbols[name] for name in problem.parameters]
        self._levels: list[Callable[..., Any]] = []
        self._tables: list[list[Pieces]] = []
        self._arithmetic: Arithmetic = {
            **SYMBOLIC,
            "abs": lambda a: Pick(a, a, -a),
            "max": lambda *sides: reduce(lambda a, b: Pick(a - b, a, b), sides),
            "min": lambda *sides: reduce(lambda a, b: Pick(b - a, a, b), sides),
            "floor": partial(self._level, np.floor),
            "mod": lambda a, b: a - b * self._level(np.floor_divide, a, b),
            "compare": self._holds,
            "if": Pick,
            "table": self._lookup,
        }
        self._scope = problem.scope(self.symbols, self._arithmetic)

    def expression(self, formula: Formula) -> Any:
        return parse(formula).evaluate(self._scope, self._arithmetic)

    def _level(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self._levels.append(function)
        return Level(len(self._levels) - 1, *arguments)

    def _holds(self, relations: Sequence[str], *sides: Any) -> Any:
        links = zip(relations, pairwise(sides), strict=True)
        return sp.Mul(*(self._level(RELATIONS[sign], *pair) for sign, pair in links))

    def _lookup(self, table: Pieces, argument: Any) -> Any:
        if table not in (known := [orders[0] for orders in self._tables]):
            self._tables.append([table, table.derivative(), table.derivative().derivative()])
        return Lookup([*known, table].index(table), 0, argument)

    def kinks(self, rows: Sequence[Any], variables: Sequence[Any]) -> tuple[list[Any], int]:
        """Formulas that are zero on the rows' kinks, and how many kinks those are: a table has one at each knot."""
        switches, knots = {}, 0
        for found in sorted({atom for row in rows for atom in row.atoms(Pick, Lookup)}, key=sp.default_sort_key):
            switch = found.args[0 if isinstance(found, Pick) else -1]
            if switch.free_symbols.isdisjoint(variables) or -switch in switches:
                continue
            if isinstance(found, Lookup):
                table = self._tables[found.args[0]][0]
                if table.degree != 1 or (len(table.knots) < 3 and not table.repeat):
                    continue
                knots += len(table.knots) - 3
                switch -= self._level(partial(_nearest_knot, table), switch)
            switches[switch] = True
        return list(switches), len(switches) + knots

    def differentiate(self, rows: Sequence[Any], variables: Sequence[Any]) -> tuple[Entries, Entries, Entries]:
        """The rows, their slopes, and the upper triangles of their Hessians."""
        # Generated code sees these names and never the user's.
        renamed = {symbol: sp.Symbol(f"v{k}") for k, symbol in enumerate([*variables, *self._parameters])}
        column = {renamed[symbol]: k for k, symbol in enumerate(variables)}
        own = {
            "Pick": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(np.real(test) > 0, yes, no)),
            "Level": lambda k, *arguments: 1.0 * self._levels[k](*map(np.real, arguments)),
            "Lookup": lambda k, order, argument: _looked_up(self._tables[k][order], argument),
        }

        def entries(table: Mapping[tuple[int, ...], Any], axes: int) -> Entries:
            index = tuple(np.array(list(table), int).reshape(-1, axes).T)
            code = sp.lambdify(list(renamed.values()), list(table.values()), [own, np], cse=True, docstring_limit=0)
            return Entries(index, code)

        def deeper(table: Mapping[tuple[int, ...], Any]) -> dict[tuple[int, ...], Any]:
            return {
                (*index, k): derivative(formula, symbol)
                for index, formula in table.items()
                for k, symbol in sorted((column[symbol], symbol) for symbol in formula.free_symbols & column.keys())
                if len(index) == 1 or k >= index[1]
            }

        values: dict[tuple[int, ...], Any] = {(k,): row.xreplace(renamed) for k, row in enumerate(rows)}
        slopes = deeper(values)
        return entries(values, 1), entries(slopes, 2), entries(deeper(slopes), 3)


def _looked_up(table: Pieces, argument: Any) -> Any:
    (low, high), place = table.span, np.real(argument)
    inside = (low - BEYOND * (high - low) <= place) & (place <= high + BEYOND * (high - low))
    return np.where(inside, table.extended(np.asarray(argument)), np.nan)


def _nearest_knot(table: Pieces, argument: Any) -> Any:
    knots = np.array(table.knots if table.repeat else table.knots[1:-1])
    shift = table.repeat * np.floor((argument - knots[0]) / table.repeat) if table.repeat else 0
    return shift + knots[np.searchsorted((knots[:-1] + knots[1:]) / 2, argument - shift)]
