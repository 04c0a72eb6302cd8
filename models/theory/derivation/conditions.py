"""Pontryagin's conditions with the user's definitions left standing.

`derive` treats each definition h as a symbol, and the chain rule adds (∂H/∂h)·(∂h/∂x). That gives the form that
economists write: (p − λ)·q·x − c, the net price of a fish times the catch per unit of effort, less its cost.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from ...formulas.expressions import parse
from ...problem.numeric import Numeric
from ...problem.problem import Formula, FreeHorizon, Problem
from ..pontryagin import derive
from .laws import Law, Laws
from .notation import Notation, names_of, notation_for, renamed, unused
from .sizes import Allowance, check_derivable, derivative, if_it_fits, substituted
from .tidy import length, tidy
from .variants import keeping, truncated
from .writing import Writer, exact

TIDIED_IN_ALL = 3_000
"""In nodes. Beyond it, formulas are given as SymPy leaves them."""
LONGEST_INLINE = 5
"""A definition's derivative that is longer than this gets a name, such as h_x."""
LONGEST_REGROUPED = 30
"""A longer derivative stays grouped by costate."""


@dataclass(frozen=True)
class Rule:
    """How one control is chosen. `switching` is ∂H/∂u and `curvature` ∂²H/∂u², with any constraints' terms in H."""

    linear: bool
    switching: str
    curvature: str | None
    law: Law | None
    """The singular arc of a linear control, or else the interior one. A stepped control has neither."""


@dataclass(frozen=True)
class Derivation:
    """Formulas in the user's names and those of `notation`. For a model too large to derive, only H is given."""

    notation: Notation
    hamiltonian: str
    slacks: Mapping[str, str]
    """g, for each path condition g ≥ 0."""
    costate_rates: Mapping[str, str] = field(default_factory=dict)
    transversality: Mapping[str, str] = field(default_factory=dict)
    """∂φ/∂x: the final value of a costate whose state is free at the end."""
    final_hamiltonian: str | None = None
    """δφ − ∂φ/∂t: the final value of H where the final time is free."""
    controls: Mapping[str, Rule] = field(default_factory=dict)
    constrained: Mapping[str, Law] = field(default_factory=dict)
    partials: Mapping[str, "Partial"] = field(default_factory=dict)


@dataclass(frozen=True)
class Partial:
    """A named derivative of a definition."""

    of: str
    by: str
    formula: str


def derivation(problem: Problem) -> Derivation:
    """Derive a problem's conditions for reading. What would be too large is left out."""
    notation = notation_for(problem)
    growth = [(notation.costates[name], state.rate) for name, state in problem.states.items()]
    payoff = [] if parse(problem.objective.payoff).root.value == 0 else [_typed(problem.objective.payoff)]
    outline = Derivation(
        notation,
        " + ".join([*payoff, *(f"{costate}*{_bracketed(rate)}" for costate, rate in growth)]),
        {c.name: _difference(c.left, c.right)[c.relation == "<="] for c in problem.path_conditions},
    )
    chain = if_it_fits(lambda: _Chain(problem, notation))
    found = if_it_fits(lambda: chain.filled(outline)) if chain else None
    if not (chain and found):
        return outline
    constants = [name for name in problem.definitions if name in problem.constants]
    laws = Laws(Numeric(keeping(truncated(problem), constants)), notation, chain.write)
    rules = dict(found.controls)
    for c, (name, control) in enumerate(problem.controls.items()):
        linear = laws.numeric.linear[c]
        rules[name] = replace(rules[name], linear=linear)
        if control.step is None:
            curvature, law = (None, laws.singular(c)) if linear else laws.interior(c, chain.opened)
            rules[name] = replace(rules[name], curvature=curvature, law=law)
    constrained = {condition.name: laws.constrained(k) for k, condition in enumerate(problem.path_conditions)}
    return replace(found, controls=rules, constrained=constrained)


def _typed(formula: Formula) -> str:
    return " ".join(str(formula).split())


def _bracketed(formula: Formula) -> str:
    text = _typed(formula)
    return f"({text})" if parse(formula).root.op == "+" or text[0] in "+-−" else text


def _difference(left: Formula, right: Formula) -> tuple[str, str]:
    """left − right, and right − left."""

    def minus(a: Formula, b: Formula) -> str:
        if parse(b).root.value == 0:
            return _typed(a)
        return f"-{_bracketed(b)}" if parse(a).root.value == 0 else f"{_typed(a)} - {_bracketed(b)}"

    return minus(left, right), minus(right, left)


class _Chain:
    """Total derivatives, through the definitions."""

    def __init__(self, problem: Problem, notation: Notation) -> None:
        self.problem, self.allowance = problem, Allowance(TIDIED_IN_ALL)
        check_derivable(problem, written_out=False)
        self.conditions = conditions = derive(keeping(problem, problem.definitions))
        self.rename = renamed(conditions, notation)
        used = problem.names_in([*problem.running_formulas, problem.objective.terminal])
        varying = [name for name in problem.order if name in used and name not in problem.constants]
        self.bodies = {sp.Symbol(name): exact(conditions.expression(problem.definitions[name])) for name in varying}
        self.named: dict[Any, tuple[Any, Any, Any]] = {}
        self._taken = names_of(problem) | {symbol.name for symbol in self.rename.values()}
        self._slopes: dict[Any, dict[Any, Any]] = {}
        self._variables = {conditions.symbols[name] for name in ("t", *problem.states, *problem.controls)}
        for name, body in self.bodies.items():
            self._slopes[name] = {v: self._slope(name, body, v) for v in sorted(self._reach(body), key=str)}
        own = [conditions.payoff, *conditions.rates.values(), *self.bodies.values()]
        like = {symbol.name: of.name for symbol, (of, _, _) in self.named.items()}
        self.write = Writer(problem, like, (total for formula in own for total in exact(formula).atoms(sp.Add)))
        self.constraints = sp.Add(*(conditions.multipliers[name] * g for name, g in conditions.slacks.items()))

    def _reach(self, expression: Any) -> set[Any]:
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
        self.named[symbol] = (name, variable, slope)
        return symbol

    def _by_price(self, expression: Any) -> Any:
        """An expression that is linear in the costates and multipliers, with what multiplies each one tidied."""
        groups = defaultdict(list)
        for term in sp.Add.make_args(exact(expression)):
            price = next((factor for factor in sp.Mul.make_args(term) if factor in self.rename), sp.S.One)
            groups[price].append(term / price)
        return sp.Add(
            *(self.rename.get(price, price) * tidy(sp.Add(*terms), self.allowance) for price, terms in groups.items())
        )

    def total(self, expression: Any, variable: Any, direct: Any = None) -> Any:
        """∂expression/∂variable. `direct` is that derivative with the definitions held, if it is known."""
        direct = derivative(expression, variable) if direct is None else direct
        inner = [name for name in expression.free_symbols if variable in self._slopes.get(name, ())]
        through = (self._by_price(derivative(expression, name)) * self._slopes[name][variable] for name in inner)
        total = sp.Add(self._by_price(direct), *through)
        return tidy(total, self.allowance) if length(total) < LONGEST_REGROUPED else total

    def opened(self, control: str) -> Any:
        """∂H/∂u with u in plain view: every definition and named derivative that depends on it is written out."""
        u, conditions = self.conditions.symbols[control], self.conditions
        hidden = {name: body for name, body in self.bodies.items() if u in self._slopes[name]}
        hidden |= {symbol: slope for symbol, (of, _, slope) in self.named.items() if of in hidden}
        expression = self.total(conditions.hamiltonian, u, conditions.switching[control])
        while not expression.free_symbols.isdisjoint(hidden):
            expression = substituted(expression, hidden)
        return expression

    def filled(self, outline: Derivation) -> Derivation:
        conditions, symbols = self.conditions, self.conditions.symbols
        lagrangian, shown = conditions.hamiltonian + self.constraints, set()

        def text(expression: Any) -> str:
            shown.update(expression.free_symbols)
            return self.write(expression)

        rates, ends, rules, final = {}, {}, {}, None
        for name, costate in conditions.costates.items():
            x, interest = symbols[name], conditions.discount * costate
            direct = interest - conditions.costate_rates[name] + derivative(self.constraints, x)
            loss = text(-self.total(lagrangian, x, direct))
            rates[name] = _sum(text(exact(interest).xreplace(self.rename)), loss)
            ends[name] = text(self.total(conditions.terminal, x, conditions.transversality[name]))
        for name, switching in conditions.switching.items():
            slope = self.total(lagrangian, symbols[name], switching + derivative(self.constraints, symbols[name]))
            rules[name] = Rule(False, text(slope), None, None)
        if isinstance(self.problem.objective.horizon, FreeHorizon):
            final = text(
                exact(conditions.discount * conditions.terminal) - self.total(conditions.terminal, symbols["t"])
            )
        partials = {
            symbol.name: Partial(of.name, by.name, text(slope))
            for symbol, (of, by, slope) in reversed(self.named.items())
            if symbol in shown
        }
        return replace(
            outline,
            costate_rates=rates,
            transversality=ends,
            final_hamiltonian=final,
            controls=rules,
            partials=dict(reversed(partials.items())),
        )


def _sum(first: str, second: str) -> str:
    if "0" in (first, second):
        return second if first == "0" else first
    return f"{first} - {second[1:]}" if second.startswith("-") else f"{first} + {second}"
