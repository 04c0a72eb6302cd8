"""The shortest of several forms of an expression. SymPy's `simplify` is slow, and multiplies out a user's brackets."""

import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp

from .budget import Budget

CALLS_PER_FORM = 400_000
MAX_DEGREE, MAX_EXPANSION = 100, 50_000
MAX_TERMS = 40
"""Longer sums are left as they are: nobody reads them for their form."""


@lru_cache(maxsize=4096)
def length(expression: Any) -> float:
    """About how much there is to read. Signs are free, brackets are not, and the 1 of 1 - x/K is cheap."""
    if expression.is_Rational:
        return 1.5 if expression.q != 1 and abs(expression.p) != 1 else 1.0
    if expression.is_Pow:
        base, power = expression.args
        return length(base) + bool(base.is_Add) / 2 + (0.1 if power == -1 else length(power) / 2)
    if expression.is_Mul:
        return float(sum(length(factor) + factor.is_Add / 2 for factor in expression.args if factor != -1))
    if expression.is_Add:
        return float(sum(0.25 if term in (1, -1) else length(term) for term in expression.args))
    return 1.0 + sum(map(length, expression.args))


def tidy(expression: Any, budget: Budget) -> Any:
    """The expression with common factors taken out, or multiplied out first, or factorised: whichever is shortest."""
    expression = _merged(expression)
    if length(expression) <= 3:
        return expression

    def form(prepare: Callable[[Any], Any]) -> Any:
        found = budget.attempt(lambda: _merged(_gathered(_merged(prepare(expression)))), CALLS_PER_FORM)
        return expression if found is None else found

    return min(expression, form(_factored_inside), form(_opened), form(factored), key=length)


def factored(expression: Any) -> Any:
    """`sympy.factor`, except with a high power: SymPy multiplies that out in one call, which no budget can stop."""
    for power in expression.atoms(sp.Pow):
        degree = max((abs(number.p) for number in power.exp.atoms(sp.Rational)), default=1)
        if degree > MAX_DEGREE or math.comb(int(length(power.base)) + degree, degree) > MAX_EXPANSION:
            return expression
    return sp.factor(expression)


def _merged(expression: Any) -> Any:
    """SymPy differentiates x^a to a*x^a/x. This makes it a*x^(a - 1)."""
    if all(power.exp.is_Number for power in expression.atoms(sp.Pow)):
        return expression
    return sp.powsimp(expression, deep=True, combine="exp")


@lru_cache(maxsize=4096)
def _factored_inside(expression: Any) -> Any:
    """With each small sum of fractions factorised, where that shortens it: 1/(a + b) - a/(a + b)^2 is b/(a + b)^2."""
    if not expression.args:
        return expression
    expression = expression.func(*map(_factored_inside, expression.args))
    if expression.is_Add and length(expression) < 25 and any(p.base.is_Add for p in expression.atoms(sp.Pow)):
        return min(expression, factored(expression), key=length)
    return expression


def _opened(expression: Any) -> Any:
    """Products of sums multiplied out. Powers and denominators stay whole."""
    if expression.is_Add:
        return sp.Add(*map(_opened, expression.args))
    if not expression.is_Mul:
        return expression
    terms = [sp.S.One]
    for factor in expression.args:
        terms = [term * part for part in sp.Add.make_args(_opened(factor)) for term in terms]
    return sp.Add(*terms)


def _powers(term: Any) -> dict[Any, Any]:
    """A product's factors, keyed by base and by whether they are above the line."""
    pairs = (f.args if f.is_Pow and f.exp.is_Rational else (f, sp.S.One) for f in sp.Mul.make_args(term))
    return {(b, bool(p > 0)): p for b, p in pairs if not b.is_Number}


def _divided(product: Any) -> Any:
    """(K - x)/K as 1 - x/K."""
    factors = sp.Mul.make_args(product)
    for total in (factor for factor in factors if factor.is_Add and len(factor.args) == 2):
        for divisor in (term.as_coeff_Mul()[1] for term in total.args):
            if divisor.is_Symbol and 1 / divisor in factors:
                return product * divisor / total * sp.Add(*(term / divisor for term in total.args))
    return product


@lru_cache(maxsize=4096)
def _gathered(expression: Any) -> Any:
    """Take out of each sum the factor that saves most, again and again."""
    if expression.is_Mul or expression.is_Pow:
        return _divided(expression.func(*map(_gathered, expression.args)))
    if not expression.is_Add or len(expression.args) > MAX_TERMS:
        return expression
    terms = [_gathered(term) for term in expression.args]
    powers = [_powers(term) for term in terms]
    counts = Counter(key for found in powers for key in found)
    shared = sorted((key for key in counts if counts[key] > 1), key=lambda key: -(counts[key] - 1) * length(key[0]))
    forms = [sp.Add(*terms)]
    for key in shared[: 2 if len(terms) <= 6 else 1]:
        factor = key[0] ** min((found[key] for found in powers if key in found), key=abs)
        inside = sp.Add(*(term / factor for term, found in zip(terms, powers, strict=True) if key in found))
        outside = sp.Add(*(term for term, found in zip(terms, powers, strict=True) if key not in found))
        content, inside = min((sp.S.One, inside), inside.primitive(), key=lambda pair: length(pair[1]) + (pair[0] != 1))
        inner = min(_gathered(inside), _gathered(_opened(inside)) if length(inside) < 12 else inside, key=length)
        forms.append(sp.Mul(content, factor, inner) + _gathered(outside))
    return min(forms, key=length)
