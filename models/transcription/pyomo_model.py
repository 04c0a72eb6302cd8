"""From a problem to a nonlinear program: Radau collocation with Pyomo.DAE.

The `ContinuousSet` counts elements, s = 0…N, and time is a function of s. Pyomo rounds the points that it generates
to six decimals, so they serve only as labels; times come from the exact Radau points. On an element of length h

    dx/ds = h·f(t, x, u)   at each Radau point,        objective = Σ h·w·e^(−δt)·L + e^(−δT)·φ

and uneven meshes, free switch times and a free final time are all just different expressions for h.
Variables are in the user's units; the `scaling_factor` suffix says how large they are.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ..formulas.expressions import arithmetic_of, parse
from ..problem.edges import with_fixed_times
from ..problem.first_guess import first_guesses, floors
from ..problem.numeric import Array, Numeric
from ..problem.problem import Formula, FreeHorizon, Problem
from ..problem.validation import MAX_ELEMENTS
from ..theory.arcs import FREE, MAX, MIN, equality_holders, holders, singular_controls
from .collocation import collocate, dot
from .mesh import Mesh, radau
from .yearly import transcribe_yearly

PYOMO = arithmetic_of(pyo)

SHORTEST_SHARE = 1e-3
"""How far the elements between two knots may shrink in one solve."""
MAX_FADE = 20.0
"""The largest δt that scaling makes up for."""


def transcribe(problem: Problem, elements: int = 40, degree: int = 3, piecewise_constant: bool = False) -> Any:
    """The problem as a Pyomo `ConcreteModel` on a uniform mesh, with a first guess and scales, for `solve_model`.

    Its parts are `state[name, s]`, `control[name, s]`, `time[s]`, `decision[name]`, the mutable `parameter[name]`
    and `objective`, for `s` in the set `t`. With `piecewise_constant` each control takes one value per element.
    With `next` there is no mesh: see `transcribe_yearly`.
    """
    if problem.discrete and not problem.random:
        return transcribe_yearly(problem)
    if math.isinf(problem.horizon_range[1]):
        raise problem.error("objective.horizon: a transcription needs a finite horizon")
    if not (1 <= elements <= MAX_ELEMENTS and degree >= 1):
        raise problem.error(f"a mesh needs 1 to {MAX_ELEMENTS:,} elements and a degree of 1 or more")
    if problem.random or problem.kinked:
        raise problem.error("a transcription needs a problem with no randomness, and no kink in a state or control")
    numeric = Numeric(problem)
    guess = first_guesses(numeric)[0]
    mesh = plain_mesh(
        numeric, np.linspace(0, guess.t[-1], elements + 1), degree, range(numeric.m) if piecewise_constant else ()
    )
    parts = Transcription(numeric, mesh, floors(numeric, guess.scales.states, guess.u[:, 0]))
    model = parts.model
    model.time = pyo.Expression(model.t, initialize=dict(zip(model.t, parts.times, strict=True)))
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    x, u = guess.at(np.append(0, mesh.times))
    for variables, values, sizes in parts.starting_point(x, u[:, 1:], guess.scales.states, guess.scales.controls):
        for variable, value, size in zip(variables, values.tolist(), sizes.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
            model.scaling_factor[variable] = 1 / size
    # Radau has no point at t = 0, so the control there is in no equation: extrapolate the first element's.
    weights = radau(degree).control_basis.values(np.zeros(1))[0].tolist()
    first = dict(zip(problem.controls, parts.controls, strict=True))
    model.first_control = pyo.Constraint(
        model.controls, rule=lambda m, name: m.control[name, 0] == dot(weights, first[name][:degree])
    )
    for name, value in zip(problem.controls, u[:, 0].tolist(), strict=True):
        model.control[name, 0].set_value(value)
    return model


def plain_mesh(numeric: Numeric, edges: Array, degree: int, held: Any = ()) -> Mesh:
    """A mesh that imposes no arcs, with an edge added at each break and wherever a stepped control's period starts."""
    edges, periods = with_fixed_times(edges, numeric)
    held = frozenset(held).difference(equality_holders(numeric).values())
    return Mesh(edges, degree, held, periods=periods, breaks=break_edges(numeric, edges))


def break_edges(numeric: Numeric, edges: Array) -> dict[int, int]:
    return {edge: number for number, edge in enumerate(np.searchsorted(edges, numeric.breaks).tolist())}


def _holds(slack: Any, relation: str) -> Any:
    return slack == 0 if relation == "==" else slack >= 0


@dataclass(eq=False)
class Transcription:
    """The Pyomo model for one mesh, with its variables and constraints listed in the order of time."""

    numeric: Numeric
    mesh: Mesh
    floors: Array
    model: Any = field(init=False)

    def __post_init__(self) -> None:
        problem, mesh = self.numeric.problem, self.mesh
        self.model = m = pyo.ConcreteModel(name=problem.title or "fishopt")
        m.t = ContinuousSet(initialize=range(mesh.size + 1))
        m.states, m.controls = pyo.Set(initialize=list(problem.states)), pyo.Set(initialize=list(problem.controls))
        m.state = pyo.Var(m.states, m.t, dense=False)
        m.rate = DerivativeVar(m.state, wrt=m.t, dense=False)
        collocate(m, mesh.size, mesh.degree)

        m.parameter = pyo.Param(list(problem.parameters), initialize=problem.values, mutable=True, within=pyo.Reals)
        self.constants = problem.scope(dict(m.parameter.items()), PYOMO)
        m.control = pyo.Var(m.controls, m.t, dense=False)
        self.points = list(m.t)
        self.states = [[m.state[name, s] for s in self.points] for name in problem.states]
        self.rates = [[m.rate[name, s] for s in self.points[1:]] for name in problem.states]
        self.controls = [[m.control[name, s] for s in self.points[1:]] for name in problem.controls]
        for variables, floor in zip(self.states, self.floors.tolist(), strict=True):
            if floor > -math.inf:
                for variable in variables[1:]:
                    variable.lower = floor
        self._signals = [(name, s(np.append(0, mesh.times)).tolist()) for name, s in self.numeric.extras.signals]
        self._add_time()
        self._add_control_laws()
        self._add_dynamics()

    def constant(self, formula: Formula | None) -> Any:
        return None if formula is None else parse(formula).evaluate(self.constants, PYOMO)

    def _add_time(self) -> None:
        """`lengths` for each element and `times` for each point. Knots are fractions of the horizon."""
        m, mesh, problem = self.model, self.mesh, self.numeric.problem
        horizon = problem.objective.horizon
        if isinstance(horizon, FreeHorizon):
            m.horizon = pyo.Var(bounds=(self.constant(horizon.min), self.constant(horizon.max)))
        self.horizon = m.horizon if isinstance(horizon, FreeHorizon) else self.constant(horizon)
        knots, fractions, breaks = mesh.knots, mesh.edges / mesh.horizon, self.numeric.extras.breaks
        place: dict[int, Any] = {0: 0.0, mesh.size: 1.0}
        if len(knots) > 2:
            start = {edge: float(fractions[edge]) for edge in knots}
            m.earliest, m.latest = (pyo.Param(knots, initialize=start, mutable=True) for _ in range(2))
            m.knot = pyo.Var(knots, bounds=lambda m, edge: (m.earliest[edge], m.latest[edge]))
            for c, periods in mesh.periods.items():
                step = self.constant(list(problem.controls.values())[c].step)
                for edge, number in periods.items():
                    m.knot[edge].bounds = (number * step / self.horizon,) * 2
            m.break_time = pyo.Param(range(len(breaks)), initialize=dict(enumerate(breaks)), mutable=True)
            for edge, number in mesh.breaks.items():
                m.knot[edge].bounds = (m.break_time[number] / self.horizon,) * 2
            place = dict(m.knot.items())
            m.order = pyo.ConstraintList()
        self.lengths: list[Any] = []
        self.times: list[Any] = [0.0]
        for a, b in zip(knots, knots[1:], strict=False):
            span, total = place[b] - place[a], mesh.edges[b] - mesh.edges[a]
            if a in mesh.switches and b in mesh.switches:
                m.order.add(span >= SHORTEST_SHARE * total / mesh.horizon)
            duration, begin = self.horizon * span, self.horizon * place[a]
            self.lengths += [share * duration for share in (mesh.lengths[a:b] / total).tolist()]
            self.times += [
                begin + share * duration for share in ((mesh.times[a:b] - mesh.edges[a]) / total).ravel().tolist()
            ]

    def _add_control_laws(self) -> None:
        """Bounds on the controls, and the ties that hold one over an element or a period."""
        m, mesh, numeric, degree = self.model, self.mesh, self.numeric, self.mesh.degree
        m.held, m.smooth, m.change = pyo.ConstraintList(), pyo.ConstraintList(), pyo.ConstraintList()
        pieces = numeric.breaks.searchsorted(mesh.edges[1:]).tolist()
        meeting = np.equal(*numeric.limits(mesh.edges[1:])).tolist()
        singular = {mode: singular_controls(numeric, mode) for mode in set(mesh.modes or ())}
        for c, (control, variables) in enumerate(zip(numeric.problem.controls.values(), self.controls, strict=True)):
            bounds_by_piece = [self._plain_bounds(c, edge) for edge in (0, *mesh.breaks)]
            edges = [*mesh.periods[c], mesh.size] if c in mesh.periods else range(mesh.size + 1)
            before = self.constant(control.previous)
            for a, b in zip(edges, edges[1:], strict=False):
                values = variables[a * degree : b * degree]
                limits = bounds = bounds_by_piece[pieces[a]]
                if c in mesh.periods or c in mesh.held:
                    # Each is tied to the next. All tied to one would fill the factors of a long period.
                    for variable, following in pairwise(values):
                        m.held.add(variable == following)
                    values = values[-1:]
                elif mesh.modes and (status := mesh.modes[a].controls[c]) != FREE:
                    # Bounds that meet both stay, for the multiplier's sign says which of them has a price.
                    limits = bounds if meeting[c][a] else (bounds[0 if status == MIN else 1],) * 2
                elif mesh.modes:
                    if c in singular[mesh.modes[a]] and degree > 1:
                        # With a value of its own at every point, a singular control can mislead the quadrature.
                        for row in radau(degree).control_basis.to_legendre[1:][-mesh.smoothness :].tolist():
                            m.smooth.add(dot(row, values) == 0)
                    limits = self._opened(a, c, bounds)
                for variable in values:
                    variable.bounds = limits
                if control.max_change is not None:
                    if before is not None:
                        m.change.add(values[-1] - (1 - self.constant(control.max_change)) * before >= 0)
                        m.change.add((1 + self.constant(control.max_change)) * before - values[-1] >= 0)
                    before = values[-1]

    def _plain_bounds(self, c: int, edge: int) -> tuple[Any, ...]:
        """From this edge to the next break. Where it can, a bound stays a formula, for its sensitivities."""
        problem, bounds = self.numeric.problem, []
        control, numbers = list(problem.controls.values())[c], self.numeric.limits(self.mesh.edges[edge + 1])
        for formula, number in zip((control.min, control.max), (float(side[c]) for side in numbers), strict=True):
            if math.isinf(number) or formula is None:
                bounds.append(None if math.isinf(number) else number)
                continue
            scope = self.constants
            if problem.varies(formula):
                given = dict.fromkeys(("t", *problem.states), math.nan)
                given |= {name: values[edge * self.mesh.degree + 1] for name, values in self._signals}
                scope = problem.scope(self.constants | given, PYOMO)
            bound = parse(formula).evaluate(scope, PYOMO)
            same = not self.numeric.extras.limits or math.isclose(pyo.value(bound), number, rel_tol=1e-12)
            bounds.append(bound if same else number)
        return tuple(bounds)

    def _across_corners(self, element: int) -> Iterator[Any]:
        """The modes on the far side of the corners at this element's ends."""
        assert self.mesh.modes
        for edge, other in ((element, element - 1), (element + 1, element + 1)):
            if edge in self.mesh.corners:
                yield self.mesh.modes[other]

    def _opened(self, element: int, c: int, bounds: tuple[Any, ...]) -> tuple[Any, ...]:
        """Beside a corner a free control may overshoot its bound, which shows where the corner belongs.

        Nor does a control that holds an equality get bounds: it may sit on one, and leave IPOPT no room.
        """
        assert self.mesh.modes
        beyond = {mode.controls[c] for mode in self._across_corners(element)}
        if self.numeric.equalities.any():
            held = holders(self.numeric, self.mesh.modes[element]).items()
            beyond |= {MIN, MAX} if any(holder == c and self.numeric.equalities[k] for k, holder in held) else set()
        sides = zip((MIN, MAX), bounds, self.numeric.walls[:, c] if beyond else (0, 0), strict=True)
        return tuple(None if side in beyond and math.isinf(wall) else bound for side, bound, wall in sides)

    def _add_dynamics(self) -> None:
        m, mesh, numeric = self.model, self.mesh, self.numeric
        problem, degree = numeric.problem, mesh.degree
        formulas = [parse(formula) for formula in problem.running_formulas]
        definitions = [(name, parse(problem.definitions[name])) for name in problem.order if name not in self.constants]
        clock = [time + problem.start_time for time in self.times] if problem.start_time else self.times
        named = list(zip(("t", *problem.states), (clock, *self.states), strict=True))
        controls = list(zip(problem.controls, self.controls, strict=True))

        def scope_at(point: int, control_point: int) -> dict[str, Any]:
            scope = self.constants.copy()
            for name, values in named:
                scope[name] = values[point]
            for name, values in controls:
                scope[name] = values[control_point - 1]
            for name, values in self._signals:
                scope[name] = values[control_point]
            for name, definition in definitions:
                scope[name] = definition.evaluate(scope, PYOMO)
            return scope

        m.ode, m.path = pyo.Constraint(m.states, m.t), pyo.Constraint(range(numeric.k), m.t)
        m.path_at_start = pyo.ConstraintList()
        self.odes: list[list[Any]] = [[] for _ in problem.states]
        self.paths: dict[tuple[int, int], Any] = {}
        decay, weights, payoffs = -self.constant(problem.objective.discount), radau(degree).weights.tolist(), []
        discounted, idle = problem.objective.discount != 0, numeric.idle(mesh.times.ravel()).T.tolist()
        for point in range(1, len(self.points)):
            (element, j), s, scope = divmod(point - 1, degree), self.points[point], scope_at(point, point)
            length = self.lengths[element]
            for i, name in enumerate(problem.states):
                equation = self.rates[i][point - 1] == length * formulas[i].evaluate(scope, PYOMO)
                self.odes[i].append(m.ode.add((name, s), equation))
            weight = weights[j] * length * (pyo.exp(decay * self.times[point]) if discounted else 1)
            payoffs.append(weight * formulas[numeric.n].evaluate(scope, PYOMO))
            for k in range(numeric.k):
                if idle[point - 1][k]:
                    continue
                if relation := self._relation(k, element, last=j == degree - 1):
                    slack = formulas[numeric.n + 1 + k].evaluate(scope, PYOMO)
                    self.paths[k, point - 1] = m.path.add((k, s), _holds(slack, relation))
                opens = j == 0 and numeric.pure[k] and any(element in mesh.periods[c] for c in numeric.mixed[k])
                if opens and (k, element, True) not in mesh.skipped and not numeric.equalities[k]:
                    m.path_at_start.add(formulas[numeric.n + 1 + k].evaluate(scope_at(point - 1, point), PYOMO) >= 0)

        payoffs += self._add_start(scope_at(0, 1) if numeric.at_start else {})
        m.final = pyo.ConstraintList()
        for condition in (*problem.end_conditions, *numeric.extras.closing):
            m.final.add(_holds(parse(condition.slack).evaluate(scope, PYOMO), condition.relation))
        if problem.objective.terminal is not None or problem.objective.end_value:
            payoffs.append(pyo.exp(decay * self.horizon) * problem.objective.terminal_payoff(scope, PYOMO))
        m.objective = pyo.Objective(
            expr=pyo.quicksum(payoffs), sense=pyo.maximize if numeric.sense > 0 else pyo.minimize
        )

    def _add_start(self, at_start: dict[str, Any]) -> list[Any]:
        """The decisions, the initial states, and the conditions on them. Gives any payoff at the start."""
        m, numeric, problem = self.model, self.numeric, self.numeric.problem
        decisions = dict(numeric.extras.decisions)
        m.decision, m.opening = pyo.Var(list(decisions)), pyo.ConstraintList()
        scope = problem.scope(self.constants | dict(m.decision.items()), PYOMO) if decisions else self.constants
        for condition in numeric.extras.opening:
            if condition.name.startswith("decisions."):
                for side in {">=": ["lower"], "<=": ["upper"], "==": ["lower", "upper"]}[condition.relation]:
                    setattr(m.decision[condition.left], side, self.constant(condition.right))
            else:
                m.opening.add(_holds(parse(condition.slack).evaluate(scope, PYOMO), condition.relation))
        for k in numeric.at_start:
            condition, binds = problem.path_conditions[k], self.mesh.modes and k in self.mesh.modes[0].binding
            m.opening.add(
                _holds(parse(condition.slack).evaluate(at_start, PYOMO), "==" if binds else condition.relation)
            )
        initial = {name: state.initial for name, state in problem.states.items()}
        initial |= {name: name for name in decisions} | dict(numeric.extras.initial)
        m.initial = pyo.Constraint(
            m.states, rule=lambda m, name: m.state[name, 0] == parse(initial[name]).evaluate(scope, PYOMO)
        )
        upfront = problem.objective.upfront
        return [] if upfront is None else [parse(upfront).evaluate(scope, PYOMO)]

    def _relation(self, k: int, element: int, last: bool) -> str | None:
        """How path condition k is imposed at a point of an element: `==`, `>=` or not at all."""
        mesh, numeric = self.mesh, self.numeric
        if numeric.equalities[k]:
            # Controls that are held over a period need to be told only once in it.
            closes = element + 1 == mesh.size or any(element + 1 in mesh.periods.get(c, ()) for c in numeric.mixed[k])
            return "==" if numeric.levers[k] or (last and closes) else None
        if not mesh.modes:
            return ">="
        state = numeric.problem.path_conditions[k].left
        if (
            last
            and element + 1 == mesh.size
            and any((c.left, c.relation) == (state, "==") for c in numeric.problem.end_conditions)
            and not self.numeric.decisions
        ):
            return None  # The end condition says it already, or more.
        entering = last and numeric.pure[k] and element + 1 < mesh.size and k in mesh.modes[element + 1].binding
        if k in mesh.modes[element].binding or entering:
            return "=="
        if not mesh.modes[element].can_hold(numeric, k):
            # No control can hold it here. Imposed at every point of a stretch that is spent on the boundary all the
            # same, it would leave the multipliers undetermined.
            edge = element + 1
            closes = last and edge in mesh.knots and edge not in mesh.anchors | mesh.corners
            return ">=" if closes and (k, edge, False) not in mesh.skipped else None
        beyond = self._across_corners(element)
        return (
            None
            if any(k in mode.binding or (numeric.pure[k] and not mode.can_hold(numeric, k)) for mode in beyond)
            else ">="
        )

    @property
    def late(self) -> Array:
        """Late variables count for little when discounted. Sizing them by e^(δt/2) evens out the curvature."""
        factors: Array = np.exp(np.clip(self.numeric.discount * np.append(0, self.mesh.times), -MAX_FADE, MAX_FADE) / 2)
        return factors

    def starting_point(
        self, x: Array, u: Array, x_sizes: Array, u_sizes: Array
    ) -> list[tuple[list[Any], Array, Array]]:
        """Variables with their values and sizes, from states at all points and controls at the Radau points."""
        mesh, degree, late = self.mesh, self.mesh.degree, self.late
        by_element = x[:, np.arange(mesh.size)[:, None] * degree + np.arange(degree + 1)]
        slopes = (by_element @ radau(degree).derivative.T).reshape(len(x), -1)
        blocks = [(v, values, size * late) for v, values, size in zip(self.states, x, x_sizes, strict=True)]
        for lists, rows, sizes in ((self.rates, slopes, x_sizes), (self.controls, u, u_sizes)):
            blocks += [(v, values, size * late[1:]) for v, values, size in zip(lists, rows, sizes, strict=True)]
        if len(mesh.knots) > 2:
            knots = np.array(mesh.knots)
            gaps = np.diff(mesh.edges[knots])
            nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
            blocks.append(
                (
                    list(self.model.knot.values()),
                    mesh.edges[knots] / mesh.horizon,
                    late[knots * degree] * nearest / mesh.horizon,
                )
            )
        if chosen := self.numeric.decisions:
            blocks.append((list(self.model.decision.values()), x[chosen, 0], x_sizes[chosen]))
        if hasattr(self.model, "horizon"):
            blocks.append(([self.model.horizon], mesh.edges[-1:], mesh.edges[-1:]))
        return blocks
