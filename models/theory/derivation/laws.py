"""What determines a control on each kind of arc, solved step by step as a textbook would.

an interior arc        ∂H/∂u = 0 gives u
a singular arc         σ = 0 and dσ/dt = 0 give costates or a surface, and d²σ/dt² = 0 gives u
a mixed constraint     g = 0 gives u, and σ = 0 the multiplier
a state constraint     dg/dt = 0 gives u, and dσ/dt = 0 the multiplier
a kink                 as a constraint, with the gap between its sides for g and its weight for the multiplier
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ...problem.problem import Condition
from .algebra import essential, isolated, vanishes
from .chain import Chain
from .flow import Flow, linear_given
from .pieces import Corner, Lookup
from .sizes import Allowance, derivative, expansion, if_it_fits, nodes, substituted
from .system import System
from .tidy import FACTORED_DEGREE, factored, length, tidy

TIDIED_IN_ALL = 8_000
"""In nodes, over all the laws of a problem."""
TOO_LONG = "its formulas are too long"
CHATTERING = (
    "two derivatives of the switching function do not give it. If the optimum has such an arc, the control may be one "
    "that chatters on the way there: it switches infinitely often, as in Fuller's problem"
)
IN_EXPECTATION = "the condition holds only in expectation"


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


class Laws:
    """The laws of one problem's arcs. They share an allowance, so a hundred controls take no longer than a few."""

    def __init__(self, system: System, chain: Chain) -> None:
        self.system, self.chain, self.problem = system, chain, system.problem
        self.allowance, problem = Allowance(TIDIED_IN_ALL), system.problem
        self.controls = [sp.Symbol(name) for name in problem.controls]
        self.states = [sp.Symbol(name) for name in problem.states]
        self._linear = {name: linear_given(system, name) for name in problem.controls}
        self._given = {name: value for given in self._linear.values() for name, value in (given or {}).items()}
        self._numbers = {name: value for name, value in problem.constants.items() if name not in problem.tables}
        starts = {
            name: problem.number(x.initial) for name, x in problem.states.items() if not problem.varies(x.initial)
        }
        self.positive = {sp.Symbol(name) for name, value in (self._numbers | starts).items() if value > 0}
        self._has_arcs = not (problem.discrete or problem.random)

    def is_linear(self, control: str) -> bool:
        return self._linear[control] is not None

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.system, self._given)

    def _tidy(self, expression: Any) -> Any:
        return tidy(expression, self.allowance)

    def _text(self, expression: Any) -> str:
        """With the user's definitions put back where they stand whole."""
        for name in reversed(list(self.system.bodies)[-20:]):
            body = self._flow.written_out(name)
            if length(body) > 1 and body.free_symbols <= expression.free_symbols:
                expression = min(expression, expression.subs(body, name), key=length)
        return self.chain.write(expression)

    def _attempt(self, u: Any, work: Callable[[], Law]) -> Law:
        return if_it_fits(work) or Law(u.name, obstacle=TOO_LONG)

    def _lagrangian(self, *binding: str) -> Any:
        self._flow.allowance.spend(nodes(self._flow.hamiltonian))
        return self._flow.written_out(self.system.lagrangian({*binding, *self.system.equalities}))

    def _outline(self, u: Any, differentiated: Iterable[Any]) -> Law:
        """A law to fill in, which says what was held constant in differentiating these."""
        present = {symbol for term in differentiated for symbol in term.free_symbols}
        return Law(u.name, held=tuple(v.name for v in self.controls if v != u and v in present), given=self._given)

    def _nonnegative(self, u: Any) -> set[Any]:
        return self.positive | ({u} if self.problem.bounds(u.name)[0] >= 0 else set())

    def interior(self, control: str) -> tuple[str | None, Law]:
        """∂²H/∂u², and the root of ∂H/∂u."""
        u, curvature, chain = sp.Symbol(control), None, self.chain
        if self.problem.shocks:
            return None, Law(control, obstacle=IN_EXPECTATION)

        def work() -> Law:
            nonlocal curvature
            switching = chain.opened(chain.total(self.system.lagrangian(self.system.equalities), u), u)
            curvature = chain.text(self._tidy(derivative(switching, u)))
            root = isolated(switching, u, self._nonnegative(u))
            root = isolated(self._tidy(switching), u, self._nonnegative(u)) if root is None else root
            if root is None:
                return Law(control, obstacle="no formula for the root was found")
            formula = chain.text(self._tidy(root))
            return Law(control, (Step("switching", 0, control, formula),), formula)

        law = self._attempt(u, work)
        return curvature, law

    def constrained(self, condition: Condition) -> Law:
        """The control that holds a path condition on its boundary, and the multiplier."""
        system, name = self.system, condition.name
        return self._holding(system.slacks[name], system.multipliers[name], (name,), condition.left)

    def on_kink(self, corner: Corner) -> Law:
        """The control that keeps the two sides of a corner equal, and the weight."""
        gap = corner.sides[0] - corner.sides[1]
        if any(self.problem.shocks.keys() & self.problem.variables_in(symbol.name) for symbol in gap.free_symbols):
            return Law(None, obstacle="a shock decides which side the path is on")
        return self._holding(gap, corner.weight, ())

    def _holding(self, gap: Any, price: Any, binding: tuple[str, ...], preferred: str = "") -> Law:
        """Keep `gap` at zero with a control that is in it, or else in its rate of change."""
        free = [u for u in self.controls if self.problem.controls[u.name].step is None]
        reach = self.chain.reach(gap)
        levers = [u for u in free if u in reach]
        if not levers and self._has_arcs:
            moved = [self.chain.reach(self.system.motions[x.name]) for x in self.states if x in reach]
            levers = [u for u in free if any(u in variables for variables in moved)]
        if not levers:
            nowhere = "no continuous control appears in it or in its rate of change"
            return Law(None, obstacle=nowhere if self._has_arcs else "no control that is chosen each time is in it")
        u = min(levers, key=lambda u: u.name != preferred)
        return self._attempt(u, lambda: self._held(u, gap, price, binding, order=int(u not in reach)))

    def _held(self, u: Any, gap: Any, price: Any, binding: tuple[str, ...], order: int) -> Law:
        flow, lagrangian = self._flow, self._lagrangian(*binding)
        gap, switching, differentiated = flow.written_out(gap), derivative(lagrangian, u), []
        if order:
            differentiated.append(gap)
            gap = flow.along_path(gap, lagrangian)
        if vanishes(lever := derivative(gap, u)):
            return Law(u.name, obstacle=f"{u} cancels out of it, so the arc is of higher order")
        equations = [("slack", order, gap, u)]
        if not vanishes(derivative(switching, price)):
            equations += [("switching", 0, switching, price)] * (not self.problem.shocks)
        elif order:
            differentiated.append(switching)
            rate = flow.along_path(switching, lagrangian)
            if not vanishes(bend := derivative(switching, u)):
                # The control moves so as to keep dg/dt at zero.
                differentiated.append(gap)
                rate -= bend * flow.along_path(gap, lagrangian) / lever
            equations.append(("switching", 1, rate, price))
        steps: list[Step] = []
        known: dict[Any, Any] = {}
        for source, times, equation, unknown in equations:
            root = isolated(equation, unknown, self._nonnegative(u))
            left, right = (sp.S.Zero, equation) if root is None else (unknown, root)
            forms = (form for form in (right, substituted(right, known)) if not form.has(sp.zoo, sp.nan))
            right = min(map(self._tidy, forms), key=length, default=right)
            steps.append(Step(source, times, self._text(left), self._text(right)))
            known = {} if root is None else {unknown: right}
        formula = steps[0].right if steps[0].left == u.name else None
        return replace(self._outline(u, differentiated), steps=tuple(steps), formula=formula)

    def singular(self, control: str) -> Law:
        """The arc of a linear control between its bounds. Without a smooth path there are no steps to take."""
        u = sp.Symbol(control)
        if not self._has_arcs:
            return Law(control, given=self._given)
        if self.system.equalities:
            return Law(control, given=self._given, obstacle="the multipliers of the equalities move along it too")
        return self._attempt(u, lambda: self._singular(u))

    def _singular(self, u: Any) -> Law:
        flow, hamiltonian = self._flow, self._lagrangian()
        invariants: list[Any] = []
        last = derivative(hamiltonian, u)
        if any(table.has_free(u) for table in last.atoms(Lookup)):
            return Law(u.name, given=self._given, obstacle="it differs from one piece of a table to the next")
        while len(invariants) < 2:
            # Terms in u that only cancel would swell every later derivative.
            invariants.append(last.xreplace({u: sp.S.Zero}))
            last = flow.along_path(invariants[-1], hamiltonian)
        if vanishes(derivative(last, u)):
            return Law(u.name, given=self._given, obstacle=CHATTERING)
        outline, surface = self._outline(u, invariants), None
        steps: list[Step] = []
        known: dict[Any, Any] = {}
        varying = {sp.Symbol("t"), *self.states, *self.controls, *self.system.costates.values()}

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
            last = flow.along_path(surface, hamiltonian)
        root = None if vanishes(slope) else isolated(substituted(last, known), u)
        if root is None:
            return stopped(f"the next derivative of the switching function does not give {u}")
        formula = self._tidy(root)
        if surface is None:
            # The costates are known from the steps above, and are often shorter left as they are.
            formula = min(formula, self._tidy(isolated(last, u)), key=lambda e: length(e) * (1 + (e is not formula)))
        steps.append(Step("switching", 2, u.name, self._text(formula)))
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
        costates = {name: costate for name, costate in self.system.costates.items() if name not in tallies}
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
        discount, present = self._flow.discount, [x for x in self.states if surface.has_free(x)]
        if len(present) == 1 and discount.is_Symbol and (rate := isolated(surface, discount)) is not None:
            growth = self._flow.rates[present[0].name].xreplace(dict.fromkeys(self.controls, sp.S.Zero))
            marginal = self._tidy(derivative(growth, present[0]))
            if not marginal.has(sp.nan, sp.zoo):
                return discount, marginal + self._tidy(factored(rate - marginal, self.allowance))
        return sp.S.Zero, self._tidy(surface)

    def _level(self, surface: Any, u: Any, control: Any) -> dict[str, float]:
        """The numbers, where the surface is a polynomial in one stock with one admissible root."""
        values = {sp.Symbol(name): sp.Float(value) for name, value in self._numbers.items()}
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
