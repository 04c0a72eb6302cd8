"""A problem's functions and their derivatives, compiled for arrays.

Arrays put the name first: `x[i]` is state i and `u[c]` control c, in the problem's order, at any shape of times.
"""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..formulas.graph import Term
from ..formulas.layers import RowFunction, Rows
from .compiled import Code
from .extras import IDLE, extras_of
from .problem import Decision, Formula, Problem
from .standard_form import standard_form

Array = NDArray[Any]

MANY_STATES = 40
"""With more states than this, no dense matrix of them is decomposed where an iteration will do."""
POWER_STEPS = 60


@dataclass(frozen=True)
class Formulas:
    """A problem that compares equal to any other with the same formulas, so that both share compiled code.

    Parameters that are zero or one are part of the formulas: c2 = 0 makes a quadratic cost linear.
    """

    problem: Problem

    @cached_property
    def plain_parameters(self) -> dict[str, float]:
        return {name: value for name, value in self.problem.values.items() if value in (0, 1)}

    @cached_property
    def _key(self) -> Hashable:
        p = self.problem
        names = (tuple(p.parameters), tuple(p.states), tuple(p.controls), tuple(p.definitions.items()))
        objective = (p.objective.terminal, p.objective.end_value, p.objective.discount, p.objective.sense)
        start = 0.0 if p.autonomous and p.objective.terminal is None else p.start_time
        stepped = tuple(control.step is not None for control in p.controls.values())
        plain = tuple(self.plain_parameters.items())
        return (stepped, names, tuple(p.running_formulas), objective, p.objective.upfront, start, plain, extras_of(p))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formulas) and self._key == other._key


@lru_cache(maxsize=32)
def _code_of(formulas: Formulas) -> Code:
    return Code(formulas.problem, formulas.plain_parameters)


def _bounds(problem: Problem, decision: Decision) -> tuple[float, float]:
    return problem.number(decision.min, -np.inf), problem.number(decision.max, np.inf)


class Numeric:
    """A problem with its parameter values filled in. `problem` is the standard form of the one that was `stated`.

    `decisions` are the places of the decisions among the states, and in `initial` they have values to start from.
    `lower` and `upper` are the controls' plain bounds at their widest; `limits` gives those at a time.
    """

    def __init__(self, problem: Problem) -> None:
        self.stated, self.problem = problem, standard_form(problem)
        problem, self.extras = self.problem, extras_of(self.problem)
        self.breaks = np.array(self.extras.breaks)
        self.decisions = [list(problem.states).index(name) for name, _ in self.extras.decisions]
        self.dependent = [list(problem.states).index(name) for name, _ in self.extras.initial]
        """The states whose initial values depend on decisions."""
        self.decision_bounds = np.reshape([_bounds(problem, item) for _, item in self.extras.decisions], (-1, 2)).T
        self.equalities = np.array([condition.relation == "==" for condition in problem.path_conditions], bool)
        self.code = _code_of(Formulas(problem))
        self.n, self.m, self.k = len(problem.states), len(problem.controls), len(problem.path_conditions)
        self.discount, self.sense = problem.discount, problem.objective.sense
        self.initial = np.array([problem.number(state.initial) for state in problem.states.values()])
        self.lower, self.upper = np.array([problem.bounds(name) for name in problem.controls]).reshape(-1, 2).T
        self.steps = {c: problem.number(u.step) for c, u in enumerate(problem.controls.values()) if u.step is not None}
        self.parameters = np.array(list(problem.values.values()))
        self._bound: dict[Rows, RowFunction] = {}

    def bound(self, rows: Rows) -> RowFunction:
        """Some terms of `code` as a function, with this problem's parameters."""
        if rows not in self._bound:
            self._bound[rows] = rows.bind(self.parameters)
        return self._bound[rows]

    @np.errstate(all="ignore")
    def evaluate(self, rows: Rows, t: Any, *arrays: Array) -> Array:
        return self.bound(rows)(np.asarray(t, float), *arrays)

    def _call(self, name: str, t: Any, *arrays: Array) -> Array:
        return self.evaluate(self.code.compiled(name), t, *arrays)

    def within(self, t: Any, anchor: Any) -> Any:
        """The times `t`, kept to the same side of every break as `anchor`. A break itself is on its left."""
        if not self.breaks.size:
            return t
        piece, ends = self.breaks.searchsorted(anchor), self._piece_ends
        return np.clip(t, ends[0, piece], ends[1, piece])

    @cached_property
    def _piece_ends(self) -> Array:
        return np.array([[-np.inf, *np.nextafter(self.breaks, np.inf)], [*self.breaks, np.inf]])

    def limits(self, t: Any) -> tuple[Array, Array]:
        """The controls' plain lower and upper bounds at some times."""
        lower, upper = self._limits[:, :, self.breaks.searchsorted(t)]
        return lower, upper

    @cached_property
    def _limits(self) -> Array:
        table = np.repeat(np.array([self.lower, self.upper])[..., None], len(self.breaks) + 1, axis=-1)
        for name, *sides in self.extras.limits:
            table[:, list(self.problem.controls).index(name)] = sides
        return table

    def idle(self, t: Array) -> Array:
        """Whether each path condition asks for nothing at each of some times."""
        if not self.extras.idle:
            return np.zeros((self.k, *t.shape), bool)
        idle: Array = self.running(t, self.initial, self.inside)[2] == IDLE
        return idle

    def breaches(self, slacks: Array) -> Array:
        """By how much the path conditions are broken; below zero where an inequality has room."""
        return np.where(self.equalities & (slacks.T < IDLE / 2), np.abs(slacks.T), -slacks.T).T

    def starting_from(self, decisions: Array) -> Array:
        """The initial states that go with these values of the decisions, which may have further axes."""
        x: Array = (self.initial + np.zeros((*decisions.shape[:0:-1], 1))).T
        x[self.decisions] = decisions
        for i, (_, formula) in zip(self.dependent, self.extras.initial, strict=True):
            x[i] = self.at_one_time(formula, 0.0, x)
        return x

    def opened_at(self, decisions: Array) -> "Numeric":
        """A copy whose `initial` follows from these decisions."""
        other = copy(self)
        other.initial = self.starting_from(np.asarray(decisions, float))
        return other

    def with_values(self, values: Array) -> "Numeric":
        """A copy whose formulas take these values of the parameters, by parameter and case.

        The cases are then the last axis of every argument. Bounds, `initial` and `discount` stay as they were.
        """
        other = copy(self)
        other.parameters, other._bound = values, {}
        return other

    def at_one_time(self, formula: Formula, t: float, x: Array) -> Array:
        """A formula that has no control in it."""
        value: Array = self.problem.evaluate(formula, {"t": t, **dict(zip(self.problem.states, x, strict=True))})
        return value

    def upfront(self, x: Array) -> Array:
        """The payoff at the start, from the initial states."""
        formula = self.problem.objective.upfront
        return np.zeros(x.shape[1:]) if formula is None else self.at_one_time(formula, 0.0, x)

    def raw(self, floats: bool = False, name: str = "running") -> Callable[..., list[Any]]:
        """(t, *x, *u) → (*f, L, *g) with no wrapping, for an integrator's inner loop; or as `guards`, (*g, *dg/dt)."""
        compiled = self.code.compiled(name).compiled
        return compiled.bind(self.parameters.tolist() if floats else self.parameters, floats)

    def running(self, t: Any, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """The rates f, the running payoff L and the path conditions' slacks g."""
        values = self._call("running", t, x, u)
        return values[: self.n], values[self.n], values[self.n + 1 :]

    def terminal(self, t: Any, x: Array) -> Array:
        """The terminal payoff φ, not discounted."""
        result: Array = self._call("terminal", t, x, np.zeros(self.m))[0]
        return result

    def hamiltonian(self, t: Any, x: Array, u: Array, costates: Array) -> Array:
        rates, payoff, _ = self.running(t, x, u)
        result: Array = payoff + sum(costate * rate for costate, rate in zip(costates, rates, strict=True))
        return result

    def slopes(self, t: Any, x: Array, u: Array, costates: Array, multipliers: Array) -> tuple[Array, Array]:
        """∂/∂x and ∂/∂u of H + μ·g."""
        values = self._call("slopes", t, x, u, costates, multipliers)
        return values[: self.n], values[self.n :]

    def curvatures(self, t: Any, x: Array, u: Array, costates: Array) -> Array:
        """∂²H/∂u², for each control by itself."""
        return self._call("curvatures", t, x, u, costates, np.zeros(self.k))

    def partials(self, t: Any, x: Array, u: Array) -> dict[tuple[int, int], Array]:
        """The derivatives of (f, L, g) with respect to (x, u) that are not always zero, by row and column."""
        return dict(zip(self.code.jacobian, self._call("jacobian", t, x, u), strict=True))

    def jacobian(self, t: Any, x: Array, u: Array) -> Array:
        """`partials` as dense matrices, on the last two axes."""
        shape = np.broadcast_shapes(np.shape(t), x.shape[1:], u.shape[1:])
        dense = np.zeros((*shape, self.n + 1 + self.k, self.n + self.m))
        for (i, j), values in self.partials(t, x, u).items():
            dense[..., i, j] = values
        return dense

    def eigenvalues(self, t: Any, x: Array, u: Array) -> Array:
        """The eigenvalues of ∂f/∂x, on the last axis."""
        matrices = np.nan_to_num(self.jacobian(t, x, u)[..., : self.n, : self.n], posinf=0, neginf=0)
        return matrices[..., 0] if self.n == 1 else np.linalg.eigvals(matrices)

    def fastest_rates(self, t: Any, x: Array, u: Array) -> Array:
        """The largest absolute eigenvalue of ∂f/∂x; with many states that of |∂f/∂x|, which is no less."""
        if self.n <= MANY_STATES:
            largest: Array = np.abs(self.eigenvalues(t, x, u)).max(axis=-1)
            return largest
        places, values = np.array(list(self.code.jacobian), int).reshape(-1, 2), self._call("jacobian", t, x, u)
        shape, square = values.shape[1:], (places < self.n).all(axis=1)
        count = int(np.prod(shape))
        entries = np.abs(np.nan_to_num(values[square], posinf=0, neginf=0)).ravel()
        rows, columns = (places[square].T[..., None] * count + np.arange(count)).reshape(2, -1)
        # The power method, at all the points at once. Its first half forgets the start, and with it the units.
        vectors: Array = np.ones((self.n, count))
        growths = []
        for _ in range(POWER_STEPS):
            vectors = np.bincount(rows, entries * vectors.ravel()[columns], vectors.size).reshape(vectors.shape)
            growths.append(np.maximum(vectors.max(axis=0), 1e-300))
            vectors = vectors / growths[-1]
        return np.array(np.exp(np.log(growths[POWER_STEPS // 2 :]).mean(axis=0))).reshape(shape)

    @cached_property
    def linear(self) -> tuple[bool, ...]:
        """For each control, whether the Hamiltonian is linear in it."""
        multipliers = sum(term.mask for term in self.code.multipliers)
        if not any(term.mask & multipliers for term in self.code.curvatures):
            return tuple(term.value == 0 for term in self.code.curvatures)
        x, u, costates = (np.random.default_rng(0).uniform(0.3, 0.9, size) for size in (self.n, self.m, self.n))
        return tuple((self.curvatures(np.append(self.breaks, 0.3), x, u, costates) == 0).all(axis=1).tolist())

    def _controls_in(self, terms: Sequence[Term]) -> tuple[int, ...]:
        return tuple(sorted({j - self.n for term in terms for j in self.code.used_by(term) if j >= self.n}))

    @cached_property
    def mixed(self) -> tuple[tuple[int, ...], ...]:
        """For each path condition, the controls that appear in it."""
        return tuple(self._controls_in([slack]) for slack in self.code.slacks)

    @cached_property
    def levers(self) -> tuple[tuple[int, ...], ...]:
        """For each path condition, the controls that can hold it on its boundary: those in g, or else in dg/dt.

        Stepped controls cannot. A condition of higher order has none. The best suited comes first.
        """
        levers = []
        for slack, mixed in zip(self.code.slacks, self.mixed, strict=True):
            moved = [self.code.rates[i] for i in self.code.used_by(slack) if i < self.n]
            direct, indirect = ([c for c in cs if c not in self.steps] for cs in (mixed, self._controls_in(moved)))
            levers.append(tuple(direct or indirect))
        for k in np.flatnonzero(self.equalities).tolist():
            levers[k] = tuple(sorted(levers[k], key=lambda c: np.isfinite([self.lower[c], self.upper[c]]).sum()))
        for k, (c, _) in self.bounding.items():
            levers[k] = tuple(sorted(levers[k], key=lambda lever: lever != c))
        return tuple(levers)

    @cached_property
    def bounding(self) -> dict[int, tuple[int, str]]:
        """The path conditions that are a control's varying bound: the control, and `min` or `max`."""
        controls = list(self.problem.controls)
        named = enumerate(self.problem.path_conditions)
        return {k: (controls.index(c.left), c.name[-3:]) for k, c in named if c.name.startswith("controls.")}

    @cached_property
    def at_start(self) -> list[int]:
        """The state constraints that the decisions could break at t = 0."""
        chosen = sum(self.code.x[i].mask for i in (*self.decisions, *self.dependent))
        asking = ~self.idle(np.zeros(()))
        return [k for k, g in enumerate(self.code.slacks) if g.mask & chosen and not self.mixed[k] and asking[k]]

    @cached_property
    def pure(self) -> tuple[bool, ...]:
        """For each path condition, whether no continuous control appears in it: a state constraint."""
        return tuple(all(c in self.steps for c in mixed) for mixed in self.mixed)

    def period_starts(self, c: int) -> Array:
        """When each period of a stepped control begins; the last period may be short."""
        count = int(np.ceil(self.problem.horizon_range[1] / self.steps[c] * (1 - 1e-9)))
        return self.steps[c] * np.arange(count)

    @cached_property
    def inside(self) -> Array:
        """Some controls that are clear of their bounds."""
        margin = np.minimum(self.upper - self.lower, 1) / 3
        controls: Array = np.clip(1.0, self.lower + margin, self.upper - margin)
        return controls

    @cached_property
    def walls(self) -> Array:
        """The controls' lower and upper bounds beyond which a formula has no value, as for √u; infinite elsewhere."""
        x = np.where(self.initial == 0, 0.5, self.initial)
        walls, span = np.array([self.lower, self.upper]), np.minimum(self.upper - self.lower, 1)
        inside = self.inside
        for side, sign in enumerate((-1, 1)):
            beyond = np.where(
                np.isfinite(walls[side]), walls[side] + sign * 1e-6 * (np.abs(walls[side]) + span), inside
            )
            u = np.where(np.eye(self.m, dtype=bool), beyond[:, None], inside[:, None])
            walls[side, np.isfinite(np.vstack(self.running(0.0, x[:, None], u))).all(axis=0)] = sign * np.inf
        return walls
