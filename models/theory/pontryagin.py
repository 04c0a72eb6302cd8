"""Pontryagin's conditions, derived with SymPy. Everything is in current value.

    H = L + λ·f                      the Hamiltonian
    dλ/dt = δλ − ∂H/∂x − μ·∂g/∂x     the costate equations; μ is zero except where g ≥ 0 binds
    λ(T) = ∂φ/∂x                     transversality, for a state that is free at the end
    u maximises H                    (minimises it, in a problem that minimises)

With these signs λ(0) is the derivative of the objective with respect to x(0), whichever way it is optimised.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import sympy as sp

from ..formulas.expressions import FUNCTIONS, Arithmetic, arithmetic_of, parse
from ..problem.extras import extras_of
from ..problem.problem import Formula, Problem


def _exact(value: float) -> Any:
    """Whole numbers stay whole, so that x^2 differentiates to 2x."""
    if value == math.pi:
        return sp.pi
    return sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e6 else sp.Float(value)


def _power(base: Any, exponent: Any) -> Any:
    # SymPy would work out a huge whole power digit by digit.
    return base ** (sp.Float(exponent) if exponent.is_Rational and abs(exponent) > 64 else exponent)


class Gate(sp.Function):  # type: ignore[misc]
    """Gate(flag, a) is a where the flag is not zero, and zero elsewhere."""

    @classmethod
    def eval(cls, flag: Any, value: Any) -> Any:
        return value if value == 0 else None

    def _eval_derivative(self, symbol: Any) -> Any:
        return Gate(self.args[0], self.args[1].diff(symbol))


SYMBOLIC = arithmetic_of(sp, number=_exact, power=_power, sum=sp.Add)
_GATED = {
    **SYMBOLIC,
    "compare": lambda _, flag, zero: flag,
    "if": lambda flag, yes, no: Gate(flag, yes) + Gate(1 - flag, no),
}
"""For a standard form, in which every condition reads `signal > 0`."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """A problem in symbols, with its Hamiltonian and what follows from it. Mappings are keyed by the user's names.

    `symbols` holds `t`, the parameters, states, controls and decisions; `scope` adds the expanded definitions.
    `slacks` and `multipliers` are keyed by the names of `Problem.path_conditions`.
    """

    symbols: Mapping[str, Any]
    scope: Mapping[str, Any]
    costates: Mapping[str, Any]
    multipliers: Mapping[str, Any]
    discount: Any
    payoff: Any
    terminal: Any
    rates: Mapping[str, Any]
    slacks: Mapping[str, Any]
    hamiltonian: Any
    costate_rates: Mapping[str, Any]
    """dλ/dt where no path condition binds."""
    switching: Mapping[str, Any]
    """∂H/∂u for each control."""
    transversality: Mapping[str, Any]
    """∂φ/∂x for each state."""
    arithmetic: Arithmetic = field(default_factory=lambda: SYMBOLIC, repr=False, kw_only=True)

    def expression(self, formula: Formula) -> Any:
        """Any formula of the problem, in these symbols."""
        return parse(formula).evaluate(self.scope, self.arithmetic)

    def along_path(self, expression: Any, costate_rates: Mapping[str, Any] | None = None) -> Any:
        """d/dt along a path, with the controls held: ∂/∂t + f·∂/∂x + (dλ/dt)·∂/∂λ."""
        flow = {self.symbols["t"]: sp.S.One} | {self.symbols[name]: rate for name, rate in self.rates.items()}
        flow |= {self.costates[name]: rate for name, rate in (costate_rates or self.costate_rates).items()}
        present = symbols_in(expression)
        return sp.Add(*(derivative(expression, symbol) * rate for symbol, rate in flow.items() if symbol in present))


@lru_cache(maxsize=50_000)
def symbols_in(expression: Any) -> frozenset[Any]:
    """SymPy's `free_symbols`, remembered: a total over many patches is met again and again."""
    if not expression.args:
        return frozenset(expression.free_symbols)
    return frozenset().union(*map(symbols_in, expression.args))


@lru_cache(maxsize=5000)
def _terms_by_symbol(total: Any) -> dict[Any, list[Any]]:
    found = defaultdict(list)
    for term in total.args:
        for symbol in symbols_in(term):
            found[symbol].append(term)
    return found


def derivative(expression: Any, symbol: Any) -> Any:
    """∂expression/∂symbol as SymPy's `diff` gives it, but passing over the parts that lack the symbol: most do."""
    if symbol not in symbols_in(expression):
        return sp.S.Zero
    args = expression.args
    if not args:
        return sp.S.One
    if expression.is_Add:
        return sp.Add(*(derivative(term, symbol) for term in _terms_by_symbol(expression)[symbol]))
    moving = [k for k, arg in enumerate(args) if symbol in symbols_in(arg)]
    if expression.is_Mul:
        return sp.Add(*(sp.Mul(*args[:k], derivative(args[k], symbol), *args[k + 1 :]) for k in moving))
    if expression.is_Pow and moving == [0]:
        return expression * (derivative(args[0], symbol) * args[1] / args[0])
    if isinstance(expression, Gate):
        return Gate(args[0], derivative(args[1], symbol))
    if expression.func.__name__ in FUNCTIONS:
        return expression.fdiff() * derivative(args[0], symbol)
    return expression.diff(symbol)


def derive(problem: Problem, fixed: Mapping[str, float] | None = None) -> Conditions:
    """Form the Hamiltonian and differentiate it. Parameters stay symbols, but for those given in `fixed`."""
    signals = dict(extras_of(problem).signals)
    arithmetic = _GATED if signals else SYMBOLIC
    names = ("t", *problem.parameters, *problem.states, *problem.controls, *problem.decisions, *signals)
    symbols = {name: sp.Symbol(name) for name in names}
    scope = problem.scope(symbols | {name: _exact(value) for name, value in (fixed or {}).items()}, arithmetic)

    def symbolic(formula: Formula) -> Any:
        return parse(formula).evaluate(scope, arithmetic)

    # Braces cannot occur in a user's name, so these cannot clash with one.
    costates = {name: sp.Symbol(f"lambda_{{{name}}}") for name in problem.states}
    multipliers = {c.name: sp.Symbol(f"mu_{{{k}}}") for k, c in enumerate(problem.path_conditions, 1)}
    discount, payoff = symbolic(problem.objective.discount), symbolic(problem.objective.payoff)
    terminal = problem.objective.terminal_payoff(scope, arithmetic)
    rates = {name: symbolic(state.rate) for name, state in problem.states.items()}
    hamiltonian = sp.Add(payoff, *(costates[name] * rate for name, rate in rates.items()))
    return Conditions(
        symbols=symbols,
        scope=scope,
        costates=costates,
        multipliers=multipliers,
        discount=discount,
        payoff=payoff,
        terminal=terminal,
        rates=rates,
        slacks={condition.name: symbolic(condition.slack) for condition in problem.path_conditions},
        hamiltonian=hamiltonian,
        costate_rates={name: discount * costates[name] - derivative(hamiltonian, symbols[name]) for name in rates},
        switching={name: derivative(hamiltonian, symbols[name]) for name in problem.controls},
        transversality={name: derivative(terminal, symbols[name]) for name in rates},
        arithmetic=arithmetic,
    )
