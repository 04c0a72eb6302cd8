"""The equations of `control_law` for one arc, solved step by step as a textbook would."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ...problem.first_guess import Scales, first_guesses
from ...problem.numeric import Formulas, Numeric
from ..arcs import FREE, MIN, Mode
from ..control_law import BeyondTheory, control_law
from ..pontryagin import Conditions, derive
from .algebra import essential, isolated, vanishes
from .notation import Notation, renamed
from .sizes import (
    LARGEST_DERIVATIVE,
    Allowance,
    TooLarge,
    check_derivable,
    derivative,
    expansion,
    if_it_fits,
    nodes,
    size_of,
    substituted,
)
from .tidy import FACTORED_DEGREE, factored, length, tidy
from .writing import Writer, exact

TIDIED_IN_ALL, DIFFERENTIATED_IN_ALL = 8_000, 20_000
"""In nodes, over all the laws of a problem."""
TOO_LONG = "its formulas are too long"
HIGHER_ORDER = "the arc is of higher order, and the derivatives that first-order theory takes do not give the control"
CHATTERING = (
    "two derivatives of the switching function do not give it. If the optimum has such an arc, the control may be one "
    "that chatters on the way there: it switches infinitely often, as in Fuller's problem"
)


@dataclass(frozen=True)
class Step:
    """`left = right`, which follows from setting to zero the `order`-th time derivative of `source`.

    The source is `switching` (∂H/∂u) or `slack` (g). `left` is 0 where the equation is not solved for anything.
    """

    source: str
    order: int
    left: str
    right: str


@dataclass(frozen=True)
class Law:
    """What holds on one kind of arc. `formula` gives `control`, if it has a closed form; `obstacle` says why not."""

    control: str | None
    steps: tuple[Step, ...] = ()
    formula: str | None = None
    obstacle: str = ""
    held: tuple[str, ...] = ()
    """Other controls that are taken to be constant on the arc, as they are on a bound."""
    given: Mapping[str, float] = field(default_factory=dict)
    """Parameters whose values make the control linear."""
    level: Mapping[str, float] = field(default_factory=dict)
    """The state and the control, on a singular arc that holds one stock at one level."""
    legendre: str | None = None
    """∂/∂u of d²σ/dt², whose sign the generalised Legendre-Clebsch condition sets."""


@dataclass(frozen=True, eq=False)
class _Capped(Conditions):
    """Conditions that refuse a time derivative that would be too large. Each is several times the size of the last."""

    allowance: Allowance

    def along_path(self, expression: Any, costate_rates: Mapping[str, Any] | None = None) -> Any:
        rates = {self.symbols[name]: rate for name, rate in self.rates.items()} | {self.symbols["t"]: sp.S.One}
        rates |= {self.costates[name]: rate for name, rate in (costate_rates or self.costate_rates).items()}
        slopes = size_of(expression).slopes
        predicted = sum(slope + nodes(rates[symbol]) for symbol, slope in slopes.items() if symbol in rates)
        if predicted > LARGEST_DERIVATIVE:
            raise TooLarge
        self.allowance.spend(predicted)
        return super().along_path(expression, costate_rates)


class Laws:
    """The laws of one problem's arcs. They share an allowance, so a hundred controls take no longer than a few."""

    def __init__(self, numeric: Numeric, notation: Notation, write: Writer) -> None:
        self.numeric, self.problem, self.notation, self.write = numeric, numeric.problem, notation, write
        self.allowance, problem = Allowance(TIDIED_IN_ALL), numeric.problem
        self.controls = [sp.Symbol(name) for name in problem.controls]
        self.states = [sp.Symbol(name) for name in problem.states]
        names = [name for name, value in problem.constants.items() if value > 0]
        self.positive = {
            *map(sp.Symbol, names),
            *(x for x, x0 in zip(self.states, numeric.initial, strict=True) if x0 > 0),
        }

    @cached_property
    def _scales(self) -> Scales:
        return first_guesses(self.numeric)[0].scales

    @cached_property
    def _given(self) -> dict[str, float]:
        """The zeros and ones that make a control linear, such as a quadratic cost of zero."""
        linear = [u for u, linear in zip(self.controls, self.numeric.linear, strict=True) if linear]
        curvatures = [derivative(self._general.switching[u.name], u) for u in linear]
        names = {symbol.name for term in curvatures if not vanishes(term) for symbol in term.free_symbols}
        plain = {name: value for name, value in Formulas(self.problem).plain_parameters.items() if name in names}
        zeros = {sp.Symbol(name): sp.S.Zero for name, value in plain.items() if value == 0}
        enough = all(vanishes(term.xreplace(zeros)) for term in curvatures)
        return {name: value for name, value in plain.items() if value == 0 or not enough}

    @cached_property
    def _general(self) -> Conditions:
        check_derivable(self.problem, written_out=True)
        return derive(self.problem)

    @cached_property
    def _conditions(self) -> _Capped:
        whole = derive(self.problem, self._given) if self._given else self._general
        return _Capped(**vars(whole), allowance=Allowance(DIFFERENTIATED_IN_ALL))

    def _tidy(self, expression: Any) -> Any:
        return tidy(expression, self.allowance)

    def _text(self, expression: Any) -> str:
        """In the notation, and with the user's definitions put back where they stand whole."""
        expression = expression.xreplace(renamed(self._conditions, self.notation))
        for name in reversed([name for name in self.problem.order if name in self.problem.definitions][-20:]):
            body = exact(self._conditions.scope[name])
            if length(body) > 1 and body.free_symbols <= expression.free_symbols:
                expression = min(expression, expression.subs(body, sp.Symbol(name)), key=length)
        return self.write(expression)

    def _attempt(self, control: str, work: Callable[[], Law], beyond_theory: str = HIGHER_ORDER) -> Law:
        try:
            return if_it_fits(work) or Law(control, obstacle=TOO_LONG)
        except BeyondTheory:
            return Law(control, obstacle=beyond_theory)

    def _equations(self, c: int, binding: frozenset[int]) -> tuple[list[Any], list[Any], tuple[int, ...], Law]:
        """The invariants, equations and orders of the arc on which control c alone is free, and a `Law` to fill in."""
        self._conditions.allowance.spend(nodes(self._conditions.hamiltonian))
        mode = Mode((MIN,) * self.numeric.m, binding).with_control(c, FREE)
        law = control_law(self._conditions, self.numeric, mode, self._scales)
        u = self.controls[c]
        held = [v.name for v in self.controls if v != u and any(term.has_free(v) for term in law.invariants)]
        outline = Law(u.name, held=tuple(held), given=self._given)
        return [*map(exact, law.invariants)], [*map(exact, law.equations)], law.orders, outline

    def _nonnegative(self, c: int) -> set[Any]:
        return self.positive | ({self.controls[c]} if self.numeric.lower[c] >= 0 else set())

    def interior(self, c: int, switching_of: Callable[[str], Any]) -> tuple[str | None, Law]:
        """∂²H/∂u², and the root of ∂H/∂u."""
        u, curvature = self.controls[c], None

        def work() -> Law:
            nonlocal curvature
            switching = switching_of(u.name)
            curvature = self.write(self._tidy(derivative(switching, u)))
            root = isolated(switching, u, self._nonnegative(c))
            root = isolated(self._tidy(switching), u, self._nonnegative(c)) if root is None else root
            if root is None:
                return Law(u.name, obstacle="no formula for the root was found")
            formula = self.write(self._tidy(root))
            return Law(u.name, (Step("switching", 0, u.name, formula),), formula)

        law = self._attempt(u.name, work)
        return curvature, law

    def constrained(self, k: int) -> Law:
        """The control that holds path condition k on its boundary, and the multiplier."""
        if not self.numeric.levers[k]:
            return Law(None, obstacle="no continuous control appears in it or in its rate of change")
        c = self.numeric.levers[k][0]
        u, name = self.controls[c], self.problem.path_conditions[k].name

        def work() -> Law:
            _, equations, orders, outline = self._equations(c, frozenset({k}))
            unknowns, steps = (u, self._conditions.multipliers[name]), []
            known: dict[Any, Any] = {}
            for source, equation, order, unknown in zip(
                ("slack", "switching"), equations, orders, unknowns, strict=True
            ):
                root = isolated(equation, unknown, self._nonnegative(c))
                left, right = (sp.S.Zero, equation) if root is None else (unknown, root)
                right = min(self._tidy(right), self._tidy(substituted(right, known)), key=length)
                steps.append(Step(source, order, self._text(left), self._text(right)))
                known = {} if root is None else {unknown: right}
            return replace(outline, steps=tuple(steps), formula=steps[0].right if steps[0].left == u.name else None)

        return self._attempt(u.name, work)

    def singular(self, c: int) -> Law:
        """σ = 0 and dσ/dt = 0 give costates, or a surface that the states must stay on. d²σ/dt² = 0 gives u."""
        return self._attempt(self.controls[c].name, lambda: self._singular(c), CHATTERING)

    def _singular(self, c: int) -> Law:
        invariants, (last,), (order,), outline = self._equations(c, frozenset())
        u, surface = self.controls[c], None
        steps: list[Step] = []
        known: dict[Any, Any] = {}
        varying = {sp.Symbol("t"), *self.states, *self.controls, *self._conditions.costates.values()}

        def stopped(obstacle: str) -> Law:
            return replace(outline, steps=tuple(steps), obstacle=obstacle)

        for k, invariant in enumerate(invariants):
            equation = substituted(invariant, known)
            if vanishes(equation):
                return stopped(f"the derivatives of the switching function are then zero whatever {u} is")
            if solution := self._costate_from(equation):
                known = {costate: value.xreplace(solution) for costate, value in known.items()} | solution
                steps += [Step("switching", k, self._text(a), self._text(b)) for a, b in solution.items()]
                continue
            surface = essential(factored(equation, self.allowance), varying, self.positive)
            if surface == 1:
                steps.append(Step("switching", k, "0", self._text(self._tidy(equation))))
                return stopped("no path can keep that at zero, so there is no singular arc")
            steps.append(Step("switching", k, *map(self._text, self._sides(surface))))
        slope = substituted(derivative(last, u), known)
        if surface is not None:
            last = exact(self._conditions.along_path(surface))
        root = None if vanishes(slope) else isolated(substituted(last, known), u)
        if root is None:
            return stopped(f"the next derivative of the switching function does not give {u}")
        formula = self._tidy(root)
        if surface is None:
            # The costates are known from the steps above, and are often shorter left as they are.
            formula = min(formula, self._tidy(isolated(last, u)), key=lambda e: length(e) * (1 + (e is not formula)))
        steps.append(Step("switching", order, u.name, self._text(formula)))
        return replace(
            outline,
            steps=tuple(steps),
            formula=steps[-1].right,
            level={} if surface is None else self._level(surface, u, root),
            legendre=self._text(self._tidy(slope)),
        )

    def _costate_from(self, equation: Any) -> dict[Any, Any]:
        """The equation solved for one costate: the simplest. That of a tally, such as a quota's price, is a given."""
        tallies = self.problem.accumulators
        costates = {name: costate for name, costate in self._conditions.costates.items() if name not in tallies}
        slopes = {name: derivative(equation, costate) for name, costate in costates.items()}
        present = [name for name, slope in slopes.items() if not vanishes(slope)]
        if not present:
            return {}
        name = min(present, key=lambda name: length(slopes[name]))
        absent = {costate: sp.S.Zero for other, costate in costates.items() if other == name or other not in present}
        slope, rest = self._tidy(slopes[name]), self._tidy(equation.xreplace(absent))
        spread = sp.Add(*(self._tidy(-term / slope) for term in sp.Add.make_args(rest)))
        return {costates[name]: min(self._tidy(spread), self._tidy(-rest / slope), key=length)}

    def _sides(self, surface: Any) -> tuple[Any, Any]:
        """A singular surface as an equation. For one stock it is the golden rule: δ = F′(x) + the stock effect."""
        discount, present = self._conditions.discount, [x for x in self.states if surface.has_free(x)]
        if len(present) == 1 and discount.is_Symbol and (rate := isolated(surface, discount)) is not None:
            growth = exact(self._conditions.rates[present[0].name]).xreplace(dict.fromkeys(self.controls, sp.S.Zero))
            marginal = self._tidy(derivative(growth, present[0]))
            if not marginal.has(sp.nan, sp.zoo):
                return discount, marginal + self._tidy(factored(rate - marginal, self.allowance))
        return sp.S.Zero, self._tidy(surface)

    def _level(self, surface: Any, u: Any, control: Any) -> dict[str, float]:
        """The numbers, where the surface is a polynomial in one stock with one admissible root."""
        values = {sp.Symbol(name): sp.Float(value) for name, value in self.problem.constants.items()}
        surface, control = surface.xreplace(values), control.xreplace(values)
        x, *others = (surface.free_symbols | control.free_symbols) or {None}
        small = expansion(surface).degree <= FACTORED_DEGREE
        if others or x not in self.states or not (small and surface.is_polynomial(x)):
            return {}
        roots = np.roots([float(term) for term in sp.Poly(surface, x).all_coeffs()])
        levels = [float(root.real) for root in roots if not root.imag and (root.real > 0 or x not in self.positive)]
        if len(levels) != 1 or not (held := control.subs(x, levels[0])).is_real:
            return {}
        return {x.name: levels[0], u.name: float(held)}
