"""Total derivatives, with the user's definitions left standing.

Each definition h is a symbol, and the chain rule adds (∂H/∂h)·(∂h/∂x). That gives the form that economists write:
(p − λ)·q·x − c, the net price of a fish times the catch per unit of effort, less its cost.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import sympy as sp

from .notation import unused
from .sizes import Allowance, derivative, substituted
from .system import System
from .tidy import length, tidy
from .writing import Writer

TIDIED_IN_ALL = 3_000
"""In nodes. Beyond it, formulas are given as SymPy leaves them."""
LONGEST_INLINE = 5
"""A definition's derivative that is longer than this gets a name, such as h_x."""
LONGEST_REGROUPED = 30
"""A longer derivative stays grouped by costate."""


@dataclass(frozen=True)
class Partial:
    """A named derivative of a definition."""

    of: str
    by: str
    formula: str


class Chain:
    """Derivatives in `t` and in the states, controls and decisions of one system."""

    def __init__(self, system: System) -> None:
        problem, self.bodies, self.allowance = system.problem, system.bodies, Allowance(TIDIED_IN_ALL)
        self._problem = problem
        self._prices = set(map(sp.Symbol, system.notation.prices))
        self._taken = system.taken | set(system.notation.prices)
        self._variables = set(map(sp.Symbol, ("t", *problem.states, *problem.controls, *problem.decisions)))
        self._named: dict[Any, tuple[Any, Any, Any]] = {}
        self._slopes: dict[Any, dict[Any, Any]] = {}
        self._shown: set[Any] = set()
        for name, body in self.bodies.items():
            self._slopes[name] = {v: self._slope(name, body, v) for v in sorted(self.reach(body), key=str)}
        own = [system.payoff, *system.motions.values(), *self.bodies.values()]
        like = {symbol.name: of.name for symbol, (of, _, _) in self._named.items()}
        brackets = (total for formula in own for total in formula.atoms(sp.Add))
        self.write = Writer(problem, like, brackets, system.notation.factor)

    def reach(self, expression: Any) -> set[Any]:
        """The variables that an expression depends on."""
        symbols = expression.free_symbols
        return {*(symbols & self._variables), *(v for symbol in symbols for v in self._slopes.get(symbol, ()))}

    def _slope(self, name: Any, body: Any, variable: Any) -> Any:
        slope = tidy(self.total(body, variable), self.allowance)
        # Terms may cancel once inner definitions are written out: G/x with G = r*x*(1 - x/K) has the slope -r/K.
        if length(opened := slope.xreplace(self.bodies)) < LONGEST_REGROUPED:
            slope = min(slope, tidy(opened, self.allowance), key=length)
        if length(slope) <= LONGEST_INLINE:
            return slope
        symbol = sp.Symbol(unused(f"{name}_{variable}", self._taken, "x"))
        self._named[symbol] = (name, variable, slope)
        return symbol

    def _by_price(self, expression: Any) -> Any:
        """An expression that is linear in the costates and multipliers, with what multiplies each one tidied."""
        groups = defaultdict(list)
        for term in sp.Add.make_args(expression):
            price = next((factor for factor in sp.Mul.make_args(term) if factor in self._prices), sp.S.One)
            groups[price].append(term / price)
        return sp.Add(*(price * tidy(sp.Add(*terms), self.allowance) for price, terms in groups.items()))

    def total(self, expression: Any, variable: Any) -> Any:
        """∂expression/∂variable."""
        inner = sorted((name for name in expression.free_symbols if variable in self._slopes.get(name, ())), key=str)
        through = (self._by_price(derivative(expression, name)) * self._slopes[name][variable] for name in inner)
        total = sp.Add(self._by_price(derivative(expression, variable)), *through)
        return tidy(total, self.allowance) if length(total) < LONGEST_REGROUPED else total

    def opened(self, expression: Any, *variables: Any) -> Any:
        """With variables in plain view: every definition and named derivative that depends on them is written out."""
        names = {variable.name for variable in variables}
        hidden = {name: body for name, body in self.bodies.items() if self._problem.variables_in(name.name) & names}
        hidden |= {symbol: slope for symbol, (of, _, slope) in self._named.items() if of in hidden}
        while not expression.free_symbols.isdisjoint(hidden):
            expression = substituted(expression, hidden)
        return expression

    def text(self, expression: Any) -> str:
        """The expression written down. Any named derivative in it will be among the `partials`."""
        self._shown |= expression.free_symbols
        return self.write(expression)

    def partials(self) -> dict[str, Partial]:
        """The named derivatives that `text` has used, each after those that it uses."""
        found = {
            symbol.name: Partial(of.name, by.name, self.text(slope))
            for symbol, (of, by, slope) in reversed(self._named.items())
            if symbol in self._shown
        }
        return dict(reversed(found.items()))
