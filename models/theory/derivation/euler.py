"""The Euler equation and the golden rule of a model in discrete time with one stock and one control.

Where the control is free, ∂H/∂u = 0 says what next period's costate is, and λ = ∂H/∂x then reads

    λ = L_x − L_u·f_x/f_u

That has no costate on its right. With shocks it holds in expectation, provided that f_x/f_u is not random, as when a
shock multiplies the recruits. At a steady state λ(t + 1) = λ(t), which leaves 1 + δ = f_x − L_x·f_u/L_u.
"""

from dataclasses import dataclass

import sympy as sp

from .algebra import vanishes
from .chain import Chain
from .sizes import Allowance, check_derivable, derivative
from .system import System
from .tidy import length, tidy

TIDIED_IN_ALL = 2_000


@dataclass(frozen=True)
class Euler:
    """`costate` is λ(t) in that period's own quantities. `golden_rule` equals 1 + δ at a steady state."""

    costate: str
    golden_rule: str | None
    random: bool = False
    """Whether a shock is in `costate`, which then holds in expectation."""


def euler(system: System, chain: Chain) -> Euler | None:
    """None for any other kind of model, or where the costate cannot be taken out."""
    problem = system.problem
    plain = not system.equalities and all(control.step is None for control in problem.controls.values())
    if not (problem.discrete and plain and len(problem.states) == len(problem.controls) == 1):
        return None
    check_derivable(problem, written_out=True)
    x, u = map(sp.Symbol, (*problem.states, *problem.controls))
    motion, allowance = system.motions[x.name], Allowance(TIDIED_IN_ALL)
    f_x, f_u, payoff_x, payoff_u = (chain.total(part, by) for part in (motion, system.payoff) for by in (x, u))

    def plainly(expression: sp.Expr) -> sp.Expr:
        return chain.opened(expression, x, u, *map(sp.Symbol, problem.shocks))

    def shortest(expression: sp.Expr) -> sp.Expr:
        return min(tidy(expression, allowance), tidy(plainly(expression), allowance), key=length)

    if vanishes(plainly(f_u)):
        return None
    ratio = shortest(f_x / f_u)
    if not all(vanishes(derivative(plainly(ratio), sp.Symbol(shock))) for shock in problem.shocks):
        return None
    price = shortest(payoff_x - payoff_u * ratio)
    costate = chain.text(price)
    if problem.random or not problem.autonomous or vanishes(plainly(payoff_u)):
        return Euler(costate, None, any(plainly(price).has_free(sp.Symbol(shock)) for shock in problem.shocks))
    return Euler(costate, chain.text(shortest(f_x - payoff_x * f_u / payoff_u)))
