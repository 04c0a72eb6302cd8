"""From a problem to a nonlinear program: Radau collocation with Pyomo.DAE.

The `ContinuousSet` counts elements, s = 0…N, and time is a function of s. Pyomo rounds the points that it generates
to six decimals, so they serve only as labels; times come from the exact Radau points. On an element of length h

    dx/ds = h·f(t, x, u)   at each Radau point,        objective = Σ h·w·e^(−δt)·L + e^(−δT)·φ

and uneven meshes, free switch times and a free final time are all just different expressions for h.
Variables are in the user's units. Each equation is written once for all its points, as a template.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..formulas.expressions import parse
from ..problem.numeric import Array, Numeric
from ..problem.problem import Formula
from . import imposed
from .collocation import add_points, add_states
from .control_laws import PYOMO, add_controls
from .hull import Hull
from .mesh import Mesh, radau
from .templates import Each, add_row, numbered_rows, write_out
from .timeline import Timeline

MAX_FADE = 20.0
"""The largest δt that scaling makes up for."""

Scope = dict[str, Any]


def _holds(slack: Any, relation: str) -> Any:
    return slack == 0 if relation == "==" else slack >= 0


@dataclass(eq=False)
class Transcription:
    """The Pyomo model for one mesh, with its variables and constraints listed in the order of time.

    `states` begin at t = 0. `rates`, `controls`, `odes` and `paths[k, point]` count the collocation points from 0.
    """

    numeric: Numeric
    mesh: Mesh
    floors: Array
    model: Any = field(init=False)

    def __post_init__(self) -> None:
        numeric, problem, mesh = self.numeric, self.numeric.problem, self.mesh
        self.model = m = pyo.ConcreteModel(name=problem.title or "fishopt")
        self._labels = add_points(m, mesh.size, mesh.degree)[1:]
        m.parameter = pyo.Param(list(problem.parameters), initialize=problem.values, mutable=True, within=pyo.Reals)
        self.constants = problem.scope(dict(m.parameter.items()), PYOMO)

        floors = (floor if floor > -math.inf else None for floor in self.floors.tolist())
        self.states, self.rates = add_states(m, dict(zip(problem.states, floors, strict=True)), mesh.degree)
        self.controls = add_controls(m, numeric, mesh, self.constants)
        self.timeline = Timeline(m, numeric, mesh, self.constant)
        self.horizon, self._decay = self.timeline.horizon, -self.constant(problem.objective.discount)
        self.hull = Hull(m, numeric, mesh, self.controls) if mesh.hull else None

        self._signals = {name: signal(mesh.times.ravel()) for name, signal in numeric.extras.signals}
        self._flags = [name for name, signal in numeric.extras.signals if set(signal.values) <= {0, 1}]
        self._definitions = [name for name in problem.order if name not in self.constants]
        payoffs = self._add_dynamics()
        self._add_path_conditions()
        payoffs += self._add_start() + self._add_end()
        sense = pyo.maximize if numeric.sense > 0 else pyo.minimize
        m.objective = pyo.Objective(expr=sum(payoffs[1:], payoffs[0]), sense=sense)

    def constant(self, formula: Formula | None) -> Any:
        return None if formula is None else parse(formula).evaluate(self.constants, PYOMO)

    def written_out(self) -> Any:
        """The model with no template left in it, and with `time[s]`: it can be printed, changed and solved anywhere."""
        m, each = self.model, Each(np.arange(len(self._labels)))
        write_out(m)
        time = self.timeline.time(each)
        times = [0.0, *(each.at(point, time) for point in range(len(each)))]
        m.time = pyo.Expression(m.t, initialize=dict(zip(m.t, times, strict=True)))
        if not self.numeric.decisions:
            m.decision = pyo.Var([])
        return m

    def _add_dynamics(self) -> list[Any]:
        """The state equations. Gives the integral of the running payoff, in parts."""
        m, numeric, problem, timeline = self.model, self.numeric, self.numeric.problem, self.timeline
        *rates, payoff = formulas = problem.running_formulas[: numeric.n + 1]
        weights = np.tile(radau(self.mesh.degree).weights, self.mesh.size)
        m.ode = pyo.Constraint(m.state.index_set())
        odes: list[dict[int, Any]] = [{} for _ in rates]
        payoffs = []
        for each in self._alike(np.arange(len(self._labels))):
            scope, labels, points = self._scope(each, formulas), each.pick(self._labels), each.points.tolist()
            length = timeline.length(each)
            for name, rate, variables, found in zip(problem.states, rates, self.rates, odes, strict=True):
                equation = each.variable(variables) == length * parse(rate).evaluate(scope, PYOMO)
                found.update(zip(points, each.require(m.ode, equation, [(name, s) for s in labels]), strict=True))
            discounting = pyo.exp(self._decay * timeline.time(each)) if problem.objective.discount != 0 else 1
            weight = timeline.length(each, weights) * discounting
            payoffs.append(each.total(weight * parse(payoff).evaluate(scope, PYOMO)))
        self.odes = [[found[point] for point in range(len(found))] for found in odes]
        return payoffs

    def _add_path_conditions(self) -> None:
        m, numeric, mesh = self.model, self.numeric, self.mesh
        self.paths: dict[tuple[int, int], Any] = {}
        if not numeric.k:
            return
        m.path = pyo.Constraint(range(numeric.k), m.t)
        asking = ~numeric.idle(mesh.times.ravel())
        for k, formula in enumerate(numeric.problem.running_formulas[numeric.n + 1 :]):
            relations = np.array(imposed.relations(numeric, mesh, k), object)
            relations[~asking[k]] = None
            if self.hull and k in self.hull.slacks:
                relations[asking[k] & self.hull.covers(k)] = "hull"
            for relation in ("==", ">=", "hull"):
                for each in self._alike(np.flatnonzero(relations == relation)):
                    slack = parse(formula).evaluate(self._scope(each, [formula]), PYOMO)
                    if self.hull and relation == "hull":
                        slack = slack - self.hull.slack_at(k, each)
                    indices = [(k, s) for s in each.pick(self._labels)]
                    rows = each.require(m.path, slack >= 0 if relation == ">=" else slack == 0, indices)
                    self.paths.update(zip(((k, point) for point in each.points.tolist()), rows, strict=True))
            firsts = mesh.degree * np.array([] if self.hull else imposed.openings(numeric, mesh, k), int)
            for each in self._alike(firsts[asking[k, firsts]]):
                slack = parse(formula).evaluate(self._scope(each, [formula], opening=True), PYOMO)
                each.require(numbered_rows(m, "path_at_start"), slack >= 0)

    def _add_start(self) -> list[Any]:
        """The decisions, the initial states, and the conditions on them. Gives any payoff at the start."""
        m, numeric, problem = self.model, self.numeric, self.numeric.problem
        decisions, scope = dict(numeric.extras.decisions), self.constants
        if decisions:
            m.decision = pyo.Var(list(decisions))
            scope = problem.scope(self.constants | dict(m.decision.items()), PYOMO)
        for condition in numeric.extras.opening:
            if condition.name.startswith("decisions."):
                for side in {">=": ["lower"], "<=": ["upper"], "==": ["lower", "upper"]}[condition.relation]:
                    setattr(m.decision[condition.left], side, self.constant(condition.right))
            else:
                add_row(m, "opening", _holds(parse(condition.slack).evaluate(scope, PYOMO), condition.relation))
        at_start = self._scope_at(0, 0.0) if numeric.at_start else {}
        for k in numeric.at_start:
            condition, binds = problem.path_conditions[k], self.mesh.modes and k in self.mesh.modes[0].binding
            slack = parse(condition.slack).evaluate(at_start, PYOMO)
            add_row(m, "opening", _holds(slack, "==" if binds else condition.relation))
        initial = {name: state.initial for name, state in problem.states.items()}
        initial |= {name: name for name in decisions} | dict(numeric.extras.initial)
        m.initial = pyo.Constraint(
            m.states, rule=lambda m, name: m.state[name, 0] == parse(initial[name]).evaluate(scope, PYOMO)
        )
        upfront = problem.objective.upfront
        return [] if upfront is None else [parse(upfront).evaluate(scope, PYOMO)]

    def _add_end(self) -> list[Any]:
        """The end conditions. Gives any payoff at the end."""
        problem = self.numeric.problem
        conditions = (*problem.end_conditions, *self.numeric.extras.closing)
        pays = problem.objective.terminal is not None or problem.objective.end_value
        scope = self._scope_at(-1, self.horizon) if conditions or pays else {}
        for condition in conditions:
            add_row(self.model, "final", _holds(parse(condition.slack).evaluate(scope, PYOMO), condition.relation))
        return [pyo.exp(self._decay * self.horizon) * problem.objective.terminal_payoff(scope, PYOMO)] if pays else []

    def _alike(self, points: Array) -> list[Each]:
        """The points, in groups on which every `if` goes the same way. One template serves each group."""
        if not self._flags or not points.size:
            return [Each(points)] if points.size else []
        flags = np.array([self._signals[name][points] for name in self._flags])
        groups = np.unique(flags, axis=1, return_inverse=True)[1].ravel()
        return [Each(points[groups == group]) for group in range(groups.max() + 1)]

    def _scope(self, each: Each, formulas: Iterable[Formula], opening: bool = False) -> Scope:
        """What the formulas' names stand for at some points. With `opening` the states and time are a point earlier."""
        problem = self.numeric.problem
        needed = problem.names_in(formulas)
        leaves = {"t": self.timeline.time(each, opening)} if "t" in needed else {}
        for name, variables in zip(problem.states, self.states, strict=True):
            if name in needed:
                leaves[name] = each.variable(variables if opening else variables[1:])
        for name, variables in zip(problem.controls, self.controls, strict=True):
            if name in needed:
                leaves[name] = each.variable(variables)
        for name, values in self._signals.items():
            if name in needed:
                leaves[name] = float(values[each.points[0]]) if name in self._flags else each.number(values)
        return self._completed(leaves, needed.__contains__)

    def _scope_at(self, end: int, time: Any) -> Scope:
        """At the first point, 0, or the last, −1."""
        problem = self.numeric.problem
        lists = zip((*problem.states, *problem.controls), (*self.states, *self.controls), strict=True)
        leaves = {"t": time} | {name: variables[end] for name, variables in lists}
        return self._completed(leaves | {name: float(values[end]) for name, values in self._signals.items()})

    def _completed(self, leaves: Mapping[str, Any], needed: Callable[[str], bool] | None = None) -> Scope:
        problem, scope = self.numeric.problem, {**self.constants, **leaves}
        if problem.start_time and "t" in scope:
            scope["t"] = scope["t"] + problem.start_time
        for name in filter(needed, self._definitions):
            scope[name] = parse(problem.definitions[name]).evaluate(scope, PYOMO)
        return scope

    @property
    def late(self) -> Array:
        """Late variables count for little when discounted. Sizing them by e^(δt/2) evens out the curvature."""
        factors: Array = np.exp(np.clip(self.numeric.discount * np.append(0, self.mesh.times), -MAX_FADE, MAX_FADE) / 2)
        return factors

    def starting_point(
        self, x: Array, u: Array, x_sizes: Array, u_sizes: Array
    ) -> list[tuple[list[Any], Array, Array]]:
        """Variables with their values and sizes, from states at all points and controls at the Radau points.

        A state may have one size, or one for each point.
        """
        x_sizes = np.broadcast_to(x_sizes.reshape(len(x), -1), x.shape)
        mesh, degree, late = self.mesh, self.mesh.degree, self.late
        by_element = x[:, np.arange(mesh.size)[:, None] * degree + np.arange(degree + 1)]
        slopes = (by_element @ radau(degree).derivative.T).reshape(len(x), -1)
        blocks = [(v, values, size * late) for v, values, size in zip(self.states, x, x_sizes, strict=True)]
        for lists, rows, sizes in ((self.rates, slopes, x_sizes[:, 1:]), (self.controls, u, u_sizes)):
            blocks += [(v, values, size * late[1:]) for v, values, size in zip(lists, rows, sizes, strict=True)]
        if len(mesh.knots) > 2:
            knots = np.array(mesh.knots)
            gaps = np.diff(mesh.edges[knots])
            nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
            blocks.append(
                (
                    self.timeline.knots,
                    mesh.edges[knots] / mesh.horizon,
                    late[knots * degree] * nearest / mesh.horizon,
                )
            )
        if chosen := self.numeric.decisions:
            blocks.append((list(self.model.decision.values()), x[chosen, 0], x_sizes[chosen, 0]))
        if hasattr(self.model, "horizon"):
            blocks.append(([self.model.horizon], mesh.edges[-1:], mesh.edges[-1:]))
        return blocks
