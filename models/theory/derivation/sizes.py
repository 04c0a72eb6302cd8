"""How large an expression is, and how large it would become, worked out before SymPy is asked to make it so.

Differentiating a product of n factors writes n² of them, and factorising multiplies every bracket out first. Each
step of a derivation is taken only if its predicted size is within a cap, so any computer prints the same formulas.
"""

import math
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, TypeVar

from sympy.polys.polyerrors import BasePolynomialError

from ...formulas.expressions import FUNCTIONS, PIECEWISE, Arithmetic, parse
from ...problem.problem import Problem
from .. import pontryagin

T = TypeVar("T")

LARGEST_FORMULA = 1_000
"""In nodes: symbols, numbers, functions and powers. A page shows far less than this."""
LARGEST_DERIVATIVE = 8_000
LARGEST_PROBLEM = 30_000
"""The nodes of a problem's formulas and of all their derivatives."""
DEEPEST = 40


class TooLarge(Exception):
    """A step would hand SymPy more than its cap."""


def if_it_fits(work: Callable[[], T]) -> T | None:
    """The result of `work`, or None if it is too large or the algebra fails."""
    try:
        return work()
    except (TooLarge, RecursionError, ArithmeticError, BasePolynomialError):
        return None


class Allowance:
    """A total size that a series of steps share, so that a hundred of them take no longer than a few."""

    def __init__(self, total: float) -> None:
        self._left = total

    def grants(self, size: float) -> bool:
        granted = size <= self._left
        self._left -= size * granted
        return granted

    def spend(self, size: float) -> None:
        if not self.grants(size):
            raise TooLarge


@dataclass(frozen=True)
class Size:
    """An expression's `nodes` and `depth` as a tree, and about the nodes of its derivative in each of its variables.

    Sizes have an arithmetic of their own, which follows the rules of differentiation.
    """

    nodes: int
    depth: int
    slopes: Mapping[Any, int]

    @staticmethod
    def leaf(variable: Any = None) -> "Size":
        return Size(1, 0, {} if variable is None else {variable: 1})

    def __add__(self, other: "Size") -> "Size":
        slopes = Counter(self.slopes)
        slopes.update(other.slopes)
        return Size(self.nodes + other.nodes, max(self.depth, other.depth), slopes)

    def __mul__(self, other: "Size") -> "Size":
        """(a·b)′ = a′·b + a·b′"""
        return self._times(other.nodes) + other._times(self.nodes)

    def applied(self) -> "Size":
        """f(a)′ = f′(a)·a′"""
        return Size(self.nodes + 1, self.depth + 1, self._times(self.nodes + 1).slopes)

    def _times(self, nodes: int) -> "Size":
        return Size(self.nodes, self.depth, {variable: slope + nodes for variable, slope in self.slopes.items()})

    def __truediv__(self, other: "Size") -> "Size":
        return self * other.applied()

    def __neg__(self) -> "Size":
        return self

    __sub__ = __add__

    @property
    def gradient(self) -> int:
        return sum(self.slopes.values())


def _of_all(*args: Size) -> Size:
    return reduce(operator.add, args).applied()


_APPLIED: Arithmetic = dict.fromkeys((*FUNCTIONS, *PIECEWISE, "if", "power"), _of_all)
_SIZES: Arithmetic = {
    **_APPLIED,
    "compare": lambda _, *sides: _of_all(*sides),
    "table": lambda _, argument: argument.applied(),
    "number": lambda _: Size.leaf(),
}


def check_derivable(problem: Problem, written_out: bool) -> None:
    """Raise `TooLarge` unless a problem can be differentiated, with its definitions written out or left as symbols."""
    scope = {name: Size.leaf() for name in (*problem.constants, *problem.shocks)}
    scope |= {name: Size.leaf(name) for name in ("t", *problem.states, *problem.controls, *problem.decisions)}
    formulas = problem.active_formulas
    for name in (name for name in problem.order if name not in scope):
        scope[name] = parse(problem.definitions[name]).evaluate(scope, _SIZES) if written_out else Size.leaf(name)
    if not written_out:
        formulas += problem.definitions.values()
    sizes = [parse(formula).evaluate(scope, _SIZES) for formula in formulas]
    if any(size.nodes > LARGEST_FORMULA or size.depth > DEEPEST for size in sizes):
        raise TooLarge
    # Each derivative also has to look through its whole formula.
    if sum(size.gradient + size.nodes * len(size.slopes) / 4 for size in sizes) > LARGEST_PROBLEM:
        raise TooLarge


@lru_cache(maxsize=16384)
def size_of(expression: Any) -> Size:
    """The size of a SymPy expression, with every symbol as a variable."""
    if not expression.args:
        return Size.leaf(expression if expression.is_Symbol else None)
    whole = reduce(operator.mul if expression.is_Mul else operator.add, map(size_of, expression.args))
    return whole if expression.is_Add or expression.is_Mul else whole.applied()


def nodes(expression: Any) -> int:
    return size_of(expression).nodes


def derivative(expression: Any, symbol: Any) -> Any:
    """∂expression/∂symbol, unless that would be too large."""
    if size_of(expression).slopes.get(symbol, 0) > LARGEST_DERIVATIVE:
        raise TooLarge
    return pontryagin.derivative(expression, symbol)


def substituted(expression: Any, values: Mapping[Any, Any]) -> Any:
    """The expression with values for some symbols, unless that is too large. SymPy shares what is repeated."""
    result = expression.xreplace(values)
    if nodes(result) > LARGEST_DERIVATIVE:
        raise TooLarge
    return result


@dataclass(frozen=True)
class Expansion:
    """An expression over one denominator, with the numerator multiplied out: at most `terms` terms, of `degree`."""

    terms: float
    degree: float
    denominator: Mapping[Any, int]
    """Each factor below the line, with its power."""

    def times(self, base: Any, power: int) -> "Expansion":
        """With the numerator multiplied by base^power. A sum of n terms has C(n + k − 1, k) in its k-th power."""
        other = expansion(base)
        terms = math.comb(int(other.terms) + power - 1, power) if max(other.terms, power) < _COUNTLESS else math.inf
        return Expansion(self.terms * min(terms, _COUNTLESS), self.degree + power * other.degree, self.denominator)


_COUNTLESS = 10_000


@lru_cache(maxsize=16384)
def expansion(expression: Any) -> Expansion:
    """What `sympy.factor` would have to factorise. A function or a root counts as a symbol."""
    if expression.is_Add:
        parts = [expansion(term) for term in expression.args]
        common: dict[Any, int] = defaultdict(int)
        for part in parts:
            for base, power in part.denominator.items():
                common[base] = max(common[base], power)
        for base, power in common.items():
            parts = [part.times(base, power - part.denominator.get(base, 0)) for part in parts]
        return Expansion(min(sum(part.terms for part in parts), _COUNTLESS), max(p.degree for p in parts), common)
    if expression.is_Mul:
        parts = [expansion(factor) for factor in expression.args]
        denominator = sum((Counter(part.denominator) for part in parts), Counter[Any]())
        terms = min(math.prod(float(part.terms) for part in parts), _COUNTLESS)
        return Expansion(terms, sum(part.degree for part in parts), denominator)
    if expression.is_Pow and expression.exp.is_Integer:
        power, base = int(expression.exp), expansion(expression.base)
        if power > 0:
            below = {factor: times * power for factor, times in base.denominator.items()}
            return Expansion(1, 0, below).times(expression.base, power)
        flipped = Expansion(1, 0, {expression.base: -power})
        for factor, times in base.denominator.items():
            flipped = flipped.times(factor, -power * times)
        return flipped
    # SymPy multiplies out inside a function too, and takes x^(7/2) or exp(7*x) for a seventh power.
    inside = max((expansion(arg).terms for arg in expression.args), default=1)
    exponent = expression.as_base_exp()[1]
    degree = max((abs(term.as_coeff_Mul(rational=True)[0].p) for term in exponent.as_ordered_terms()), default=1)
    if expression.is_Pow and exponent.as_coeff_Add()[0]:
        inside = Expansion(inside, 0, {}).times(expression.base, int(abs(exponent.as_coeff_Add()[0]))).terms
    return Expansion(inside, 0 if expression.is_Number else degree, {})
