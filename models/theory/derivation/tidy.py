"""The shortest of several forms of an expression. SymPy's `simplify` is slow, and multiplies out a user's brackets."""

import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import sympy as sp

from .sizes import Allowance, expansion, if_it_fits, nodes

LARGEST_TIDIED, LARGEST_GATHERED = 1_200, 5_000
"""In nodes: an expression that is tidied, and a form of it from which common factors are taken out."""
OPENED_TERMS = 400
"""The most terms that brackets are multiplied out into."""
MAX_TERMS = 40
"""Longer sums are left as they are: nobody reads them for their form."""
FACTORED_TERMS, FACTORED_DEGREE, FACTORED_SYMBOLS = 400, 40, 16
"""The largest polynomial that is factorised."""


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


def tidy(expression: Any, allowance: Allowance) -> Any:
    """The expression with common factors taken out, or multiplied out first, or factorised: whichever is shortest."""
    if nodes(expression) > LARGEST_TIDIED or not allowance.grants(nodes(expression)):
        return expression
    expression = _merged(expression)
    if length(expression) <= 3:
        return expression

    def form(prepare: Callable[[Any], Any]) -> Any:
        prepared = prepare(expression)
        return _merged(_in_symbols(_gathered, _merged(prepared))) if nodes(prepared) <= LARGEST_GATHERED else None

    ways: list[Callable[[Any], Any]] = [
        partial(_factored_inside, allowance=allowance),
        _opened,
        partial(factored, allowance=allowance),
    ]
    if (terms := _opened_terms(expression)) > OPENED_TERMS or not allowance.grants(terms):
        ways.remove(_opened)
    forms = (if_it_fits(partial(form, way)) for way in ways)
    return min([expression, *(found for found in forms if found is not None)], key=length)


def factored(expression: Any, allowance: Allowance) -> Any:
    """`sympy.factor`, where the polynomials that it would have to factorise are small."""
    work = 0.0
    for factor in sp.Mul.make_args(expression):
        base = factor.base if factor.is_Pow else factor
        symbols = len(base.free_symbols | base.atoms(sp.Function))
        for polynomial in (expansion(base), *map(expansion, expansion(base).denominator)):
            if polynomial.terms > FACTORED_TERMS or polynomial.degree > FACTORED_DEGREE or symbols > FACTORED_SYMBOLS:
                return expression
            work += (polynomial.terms - 1) * symbols / 4
    return _in_symbols(sp.factor, expression) if allowance.grants(work) else expression


def _in_symbols(change: Callable[[Any], Any], expression: Any) -> Any:
    """A change made with a symbol for each function. SymPy would merge exp(3*t) and exp(t/5), or split them up."""
    masks = {call: sp.Dummy() for call in sorted(expression.atoms(sp.Function), key=str)}
    return change(expression.xreplace(masks)).xreplace({mask: call for call, mask in masks.items()})


def _merged(expression: Any) -> Any:
    """SymPy differentiates x^a to a*x^a/x. This makes it a*x^(a - 1)."""
    if all(power.exp.is_Number for power in expression.atoms(sp.Pow)):
        return expression
    return sp.powsimp(expression, deep=True, combine="exp")


def _factored_inside(expression: Any, allowance: Allowance) -> Any:
    """With each small sum of fractions factorised, where that shortens it: 1/(a + b) - a/(a + b)^2 is b/(a + b)^2."""
    if not expression.args:
        return expression
    expression = expression.func(*(_factored_inside(arg, allowance) for arg in expression.args))
    if expression.is_Add and length(expression) < 25 and any(p.base.is_Add for p in expression.atoms(sp.Pow)):
        return min(expression, factored(expression, allowance), key=length)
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


def _opened_terms(expression: Any) -> int:
    """How many terms `_opened` would give, if none cancelled."""
    if expression.is_Add:
        return sum(map(_opened_terms, expression.args))
    return math.prod(map(_opened_terms, expression.args)) if expression.is_Mul else 1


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
