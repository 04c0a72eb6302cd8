"""A SymPy expression as a formula that a person might have typed: r*x*(1 - x/K), not -r*x*(-1 + x/K)."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import takewhile
from typing import Any

import sympy as sp

from ...formulas.expressions import parse
from ...problem.problem import Problem
from .pieces import Comparison

_DISCOUNT, _PRICE, _PARAMETER, _CONTROL, _STATE, _OTHER = range(6)


def exact(expression: Any) -> Any:
    """With fractions for floats, so that terms which should cancel do."""

    def fraction(value: float) -> Any:
        guesses = [Fraction(value).limit_denominator(1000)]
        guesses += [Fraction(1, round(1 / value))] if 1e-9 < abs(value) < 1 else []
        close = (guess for guess in guesses if abs(guess - value) <= 1e-14 * abs(value))
        return sp.Rational(next(close, f"{value:.15g}"))

    return expression.xreplace({number: fraction(float(number)) for number in expression.atoms(sp.Float)})


class Writer:
    """Writes in one problem's style.

    Factors go in the order discount rate or `factor`, prices, parameters, controls, states, each kind as the user first
    wrote them. A symbol in `like` is placed as the name that it maps to, and any other unknown one as a price.
    """

    def __init__(
        self,
        problem: Problem,
        like: Mapping[str, str] | None = None,
        sums: Iterable[Any] = (),
        factor: str | None = None,
    ) -> None:
        formulas = [problem.objective.discount, problem.objective.payoff, *(s.motion for s in problem.states.values())]
        seen = [name for formula in (*formulas, *problem.definitions.values()) for name in parse(formula).uses]
        kinds = dict.fromkeys([*problem.definitions, *problem.shocks, "t"], _OTHER)
        kinds |= dict.fromkeys([*problem.constants, *problem.decisions], _PARAMETER)
        kinds |= dict.fromkeys(problem.controls, _CONTROL) | dict.fromkeys(problem.states, _STATE)
        self._ranks = {name: (kinds[name], k) for k, name in enumerate(dict.fromkeys([*seen, *kinds]))}
        self._ranks |= dict.fromkeys([*parse(problem.objective.discount).uses, factor or ""], (_DISCOUNT, 0))
        self._ranks |= {name: self._ranks[other] for name, other in (like or {}).items()}
        self.sums = set(sums)
        """The user's own brackets, which keep their sign."""

    def __call__(self, expression: Any) -> str:
        terms = [self._term(term, alone=not expression.is_Add) for term in self._ordered(expression)]
        lead = next((k for k, (negative, _) in enumerate(terms) if not negative), 0)
        terms.insert(0, terms.pop(lead))
        text = "".join(f" {'-' if negative else '+'} {body}" for negative, body in terms)
        return "-" * terms[0][0] + text[3:]

    def _rank(self, expression: Any) -> tuple[int, int, str]:
        if expression.is_Symbol:
            return (*self._ranks.get(expression.name, (_PRICE, 0)), expression.name)
        if expression.is_number:
            return (-1, 0, "")
        if expression.is_Pow and expression.base.is_Symbol:
            return self._rank(expression.base)
        return (_OTHER + 1 + expression.is_Add, len(expression.free_symbols), "")

    def _ordered(self, expression: Any) -> list[Any]:
        """The terms of a sum: constants first and prices last, as in 1 - x/K and p - λ."""

        def key(term: Any) -> Any:
            ranks = sorted(map(self._rank, term.free_symbols))
            prices = [rank for rank in ranks if rank[0] == _PRICE]
            return prices[:1], sum(rank[0] > _PARAMETER for rank in ranks) > 0, ranks

        return sorted(sp.Add.make_args(expression), key=key)

    def _backwards(self, total: Any) -> bool:
        """Whether a sum in brackets reads better with the opposite sign."""
        if total in self.sums or -total in self.sums:
            return total not in self.sums
        return bool(self._ordered(total)[0].as_coeff_Mul()[0] < 0)

    def _two_sided(self, total: Any) -> bool:
        """Whether a sum is a difference that may be turned round."""
        return total not in self.sums and len({term.as_coeff_Mul()[0] < 0 for term in total.args}) == 2

    def _term(self, term: Any, alone: bool) -> tuple[bool, str]:
        """Whether a product is negative, and its text without the sign."""
        coefficient, rest = term.as_coeff_Mul()
        factors = []
        for factor in sorted(sp.Mul.make_args(rest), key=self._rank) if rest != 1 else ():
            base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
            if base.is_Add and power.is_Integer and self._backwards(base):
                base, coefficient = -base, coefficient * (-1) ** power
            factors.append((base, power))
        above, below = [], []
        for base, power in factors:
            if coefficient < 0 and (power == -1 or (power == 1 and alone)) and base.is_Add and self._two_sided(base):
                base, coefficient = -base, -coefficient
            if power.as_coeff_Mul()[0] < 0:
                below.append(self._power(base, -power))
            else:
                above.append(self._power(base, power))
        top, bottom = _digits(abs(coefficient))
        if bottom != "1" and len(bottom) < 4 and not below and (len(above) > 1 or (above and top != "1")):
            # The constants go over the number and the rest beside it: c/2*E^2.
            count = len(list(takewhile(lambda factor: self._rank(factor[0])[0] <= _PARAMETER, factors)))
            over = [top] * (top != "1" or not count) + above[:count]
            return bool(coefficient < 0), "*".join([f"{'*'.join(over)}/{bottom}", *above[count:]])
        above = [top] * (top != "1" or not above) + above
        below = [bottom] * (bottom != "1") + below
        divisor = "*".join(below) if len(below) == 1 else f"({'*'.join(below)})"
        return bool(coefficient < 0), "*".join(above) + (f"/{divisor}" if below else "")

    def _power(self, base: Any, power: Any) -> str:
        if power == sp.S.Half:
            return f"sqrt({self(base)})"
        return self._atom(base) if power == 1 else f"{self._atom(base)}^{self._atom(power)}"

    def _atom(self, expression: Any) -> str:
        if expression.is_Symbol or expression is sp.pi:
            return str(expression)
        if expression is sp.E:
            return "exp(1)"
        if isinstance(expression, Comparison):
            first, *others = map(self, expression.args)
            return " ".join([first, *map(" ".join, zip(expression.relations, others, strict=True))])
        if expression.is_Function:
            return f"{expression.func.__name__}({', '.join(map(self, expression.args))})"
        if not (expression.args or expression.is_Number):
            raise ArithmeticError(f"{expression} is not a real number")
        text = self(expression)
        return text if text.replace(".", "").isdigit() else f"({text})"


def _digits(number: Any) -> tuple[str, str]:
    """A numerator and a denominator: a decimal over 1, unless the fraction is plainer."""
    if number is sp.oo:
        return "inf", "1"
    if not number.is_finite:
        raise ArithmeticError(f"{number} is not a finite number")
    decimal = f"{float(number):.15g}"
    if number.is_Float or max(number.p, number.q) > 10**15:
        return decimal, "1"
    fraction = str(number.p), str(number.q)
    ends = sp.Rational(decimal) == number
    if len("".join(fraction)) > 15 or (ends and number.q > 4 and len(decimal) <= len("/".join(fraction))):
        return decimal, "1"
    return fraction
