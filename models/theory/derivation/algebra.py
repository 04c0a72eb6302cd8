"""Solving one equation for one unknown, in the few ways that give a formula worth reading."""

import random
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import sympy as sp

from .pieces import Lookup, Typed
from .sizes import derivative, expansion

LARGEST_ARGUMENT = 1e300
"""Of a function or as an exponent. SymPy would work out sin(exp(exp(30))) to trillions of digits."""
SIGNED_DEGREE = 20
"""To learn the sign of a polynomial, SymPy looks for its roots."""


def vanishes(expression: Any) -> bool:
    """Whether an expression is zero whatever its symbols are: if so, its value shrinks as the precision grows."""
    source = random.Random(0)
    point = {symbol: source.uniform(0.5, 1.5) for symbol in sorted(expression.atoms(sp.Symbol, Typed), key=str)}
    rough, fine = (abs(_value(expression, point, digits)) for digits in (20, 50))
    return bool(fine == 0 or rough == 0 or (fine.is_finite and rough.is_finite and fine < 1e-10 * rough))


def _value(expression: Any, point: Mapping[Any, float], digits: int) -> Any:
    @cache
    def value(node: Any) -> Any:
        if node in point:
            return sp.Float(point[node], digits)
        if not node.args:
            return node
        arguments = [value(arg) for arg in node.args]
        if not (node.is_Add or node.is_Mul) and (abs(arguments[-1]) - LARGEST_ARGUMENT).is_positive:
            raise OverflowError
        return sp.N(node.func(*arguments), digits)

    return sp.N(value(expression), digits)


def isolated(equation: Any, unknown: Any, positive: Collection[Any] = ()) -> Any:
    """The solution of `equation` = 0 where it is linear in the unknown or holds it just once; otherwise None.

    A whole power is undone only if its base is a sum of `positive` things, so that one root is the right one.
    """
    if any(table.has_free(unknown) for table in equation.atoms(Lookup)):
        return None
    if equation.count(unknown) == 1 and not any(part.has_free(unknown) for part in equation.atoms(Typed)):
        return _unwrapped(equation, sp.S.Zero, unknown, positive)
    slope = derivative(equation, unknown)
    if vanishes(slope) or not vanishes(derivative(slope, unknown)):
        return None
    at_zero = [part.xreplace({unknown: sp.S.Zero}) for part in (equation, slope)]
    return None if any(part.has(sp.nan, sp.zoo) for part in at_zero) else -at_zero[0] / at_zero[1]


def _unwrapped(left: Any, right: Any, unknown: Any, positive: Collection[Any]) -> Any:
    while left != unknown:
        inner = next(arg for arg in left.args if arg.has_free(unknown))
        others = [arg for arg in left.args if arg is not inner]
        if left.is_Add:
            right -= sp.Add(*others)
        elif left.is_Mul:
            right /= sp.Mul(*others)
        elif isinstance(left, sp.log):
            right = sp.exp(right)
        elif right == 0 and not (left.is_Pow and left.exp.is_positive):
            return None
        elif isinstance(left, sp.exp):
            right = sp.log(right)
        elif left.is_Pow and inner is left.exp:
            right = sp.log(right) / sp.log(left.base)
        elif left.is_Pow and (right == 0 or left.exp == -1 or not left.exp.is_Integer or _positive(inner, positive)):
            right = (1 / right) ** (-1 / left.exp) if left.exp.is_negative else right ** (1 / left.exp)
        else:
            return None
        left = inner
    return right


def _positive(expression: Any, positive: Collection[Any]) -> bool:
    if expansion(expression).degree > SIGNED_DEGREE:
        return False
    return bool(expression.xreplace({symbol: sp.Dummy(positive=True) for symbol in positive}).is_positive)


def essential(equation: Any, varying: Collection[Any], positive: Collection[Any]) -> Any:
    """`equation` = 0 without its denominator, and without factors that are constant or cannot be zero."""
    factors = [factor.args if factor.is_Pow else (factor, sp.S.One) for factor in sp.Mul.make_args(equation)]
    moving = [base for base, power in factors if not power.is_negative and not base.free_symbols.isdisjoint(varying)]
    return sp.Mul(*(base for base in moving if not (isinstance(base, sp.exp) or _positive(base, positive))))
