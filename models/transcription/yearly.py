"""From a problem in discrete time to a nonlinear program. There is nothing to discretise:

    state[name, t + 1] == f(t, state, control, decision),        objective = upfront + Σ βᵗ·L + βᵀ·φ

A kink max(d, 0) is a variable `above`, with above − below == d. Neither is negative, and one must be zero.
Variables are in the user's units; the `scaling_factor` suffix says how large they are.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..formulas.expressions import FUNCTIONS, Node, arithmetic_of
from ..problem.problem import Problem
from ..yearly.formulas import Kink, Reader, with_finite_slopes
from ..yearly.guess import Sizes, Start, first_guesses, sizes_along, stock_level
from ..yearly.recursion import OPENING, Array, Limit, Recursion
from ..yearly.runs import simulator_of

PYOMO = arithmetic_of(pyo, abs=abs, power=lambda a, b: math.pow(a, b) if _are_numbers(a, b) else a**b)
_SOLVING = with_finite_slopes(PYOMO)
SMOOTH = frozenset({"+", "*", "^", "negate", *FUNCTIONS})
FAINTEST = 1e-12
"""The least weight of a period that scaling makes up for."""


def transcribe_yearly(problem: Problem) -> Any:
    """The problem as a Pyomo `ConcreteModel`, with a first guess and scales, for `solve_model`.

    Its variables are `state[name, t]`, `control[name, t]` and `decision[name]`, and its constraints `initial[name]`,
    `step[name, t]` and `limit[key, t]`. It has the mutable `parameter[name]`, and `objective`.
    """
    shortest, longest = problem.horizon_range
    if shortest < longest or math.isinf(longest):
        raise problem.error("objective.horizon: with 'next', a transcription needs a fixed, finite horizon")
    recursion = Recursion(problem, round(longest))
    parts, start = YearlyTranscription(recursion, for_reading=True), first_guesses(recursion)[0]
    model = parts.model
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for variables, values, sizes in parts.starting_point(start, sizes_along(recursion, start)):
        for variable, value, size in zip(variables, values.tolist(), sizes.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
            model.scaling_factor[variable] = 1 / size
    return model


@dataclass(frozen=True, eq=False)
class Corner:
    """One kink in one stage."""

    kink: Kink
    stage: int
    above: Any
    below: Any


class YearlyTranscription:
    """The Pyomo model, with a record of where each part of the problem went.

    For the solver, parameters are numbers and all that follows from numbers is worked out: a state that no choice
    affects is fixed, and a limit that is left with no variable goes to `settled`. A kink's two parts are kept apart by
    a `penalty` on their product. `for_reading` keeps the parameters' names and every equation, and has no penalty.
    """

    def __init__(self, recursion: Recursion, for_reading: bool = False) -> None:
        self.recursion, self._for_reading = recursion, for_reading
        problem, end = recursion.problem, recursion.periods
        self.model = m = pyo.ConcreteModel(name=problem.title or "fishopt")
        m.t, m.periods = pyo.RangeSet(0, end), pyo.RangeSet(0, end - 1)
        m.states, m.controls = pyo.Set(initialize=list(problem.states)), pyo.Set(initialize=list(problem.controls))
        m.parameter = pyo.Param(list(problem.parameters), initialize=problem.values, mutable=True, within=pyo.Reals)
        m.state, m.control = pyo.Var(m.states, m.t), pyo.Var(m.controls, m.periods)
        m.decision = pyo.Var(list(problem.decisions))
        m.initial, m.step = pyo.Constraint(m.states), pyo.Constraint(m.states, m.periods)
        m.limit = pyo.Constraint(pyo.Any)
        m.above, m.below = (pyo.VarList() for _ in range(2))
        m.kink, m.penalty = pyo.ConstraintList(), pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)

        self.states = [[m.state[name, t] for t in range(end + 1)] for name in problem.states]
        self.controls = [[m.control[name, t] for t in range(end)] for name in problem.controls]
        self.equations: dict[tuple[int, int], Any] = {}
        """The constraint that sets state i at time t."""
        self.rows: dict[tuple[Limit, int], Any] = {}
        self.bounds: dict[tuple[Limit, int], Any] = {}
        """The limits at each stage that became a constraint, and those that became a variable's bound."""
        self.settled: list[tuple[Limit, int, float, float]] = []
        """The others, with the numbers on their larger and smaller sides."""
        self.corners: list[Corner] = []
        self.kinks: dict[Kink, int] = {}
        self._terms: list[Any] = []

        carried: dict[str, Any] = {}
        for t in range(OPENING, end + (not recursion.open_end)):
            try:
                carried = self._add_stage(t, carried)
            except (ArithmeticError, ValueError) as error:
                if type(error).__module__ != "builtins":
                    raise
                raise problem.error(f"a formula has no value at t = {max(t, 0)}, whatever is chosen") from None
        m.objective = pyo.Objective(
            expr=pyo.quicksum(self._terms), sense=pyo.maximize if recursion.sense > 0 else pyo.minimize
        )

    def _add_stage(self, t: int, carried: dict[str, Any]) -> dict[str, Any]:
        """Add a stage's payoff, limits and equations, and give what it carries on."""
        recursion, m = self.recursion, self.model
        stage = recursion.stage_of[t]
        chosen = {name: m.decision[name] if t == OPENING else m.control[name, t] for name in stage.choices}
        named = dict(m.parameter.items()) if self._for_reading else {}
        read = Reader(
            recursion,
            t,
            named | carried | chosen,
            PYOMO if self._for_reading else _SOLVING,
            lambda node: self._known(node, t),
            lambda *kink: self._split(t, *kink),
        )
        for limit in stage.limits:
            self._add_limit(limit, t, read)
        self._terms.append(self._weight(t, read) * read(stage.payoff))
        if not stage.next:
            return {}
        motion = recursion.motion if self._for_reading and t != OPENING else stage.next
        following = {name: read(node) for name, node in zip(recursion.carried, motion, strict=True)}
        for i, name in enumerate(recursion.problem.states):
            variable, value = self.states[i][t + 1], following[name]
            if _are_numbers(value) and not self._for_reading:
                variable.fix(value)
                continue
            if t + 1 < recursion.periods and simulator_of(recursion).floors[i] == 0 and not self._for_reading:
                variable.lower = 0.0
            component, index = (m.initial, name) if t == OPENING else (m.step, (name, t))
            self.equations[i, t + 1], following[name] = component.add(index, variable == value), variable
        return following

    def _weight(self, t: int, read: Reader) -> Any:
        discount = self.recursion.problem.objective.discount
        if self._for_reading and isinstance(discount, str) and t > 0:
            return (
                1 + self.recursion.problem.scope(read.values, PYOMO).get(discount, self.recursion.problem.discount)
            ) ** -t
        return float(self.recursion.weights[t])

    def _known(self, node: Node, t: int) -> float | None:
        if self._for_reading and (node.op in SMOOTH or node.op == "name" and node.value != "t"):
            return None
        if math.isnan(value := float(self.recursion.timetable(node)[t])):
            raise ArithmeticError
        return value

    def _split(self, t: int, kink: Kink, gap: Any) -> tuple[Any, Any]:
        if _are_numbers(gap):
            return max(gap, 0.0), max(-gap, 0.0)
        m, number = self.model, self.kinks.setdefault(kink, len(self.kinks))
        above, below = m.above.add(), m.below.add()
        above.lower = below.lower = 0.0
        m.kink.add(above - below == gap)
        self.corners.append(Corner(kink, t, above, below))
        if self._for_reading:
            m.kink.add(above * below <= 0)
        else:
            m.penalty[number] = 0.0
            self._terms.append(
                float(-self.recursion.sense * self.recursion.weights[t]) * (m.penalty[number] * above * below)
            )
        return above, below

    def _add_limit(self, limit: Limit, t: int, read: Reader) -> None:
        larger, smaller = read(limit.larger), read(limit.smaller)
        variable, bound = (larger, smaller) if limit.is_lower else (smaller, larger)
        if _are_numbers(larger, smaller):
            self.settled.append((limit, t, larger, smaller))
        elif limit.bounds and not _are_numbers(variable) and not pyo.is_potentially_variable(bound):
            if not limit.is_lower:
                variable.upper = bound
            elif variable.lower is None or bound >= variable.lower:
                variable.lower = bound
            self.bounds[limit, t] = variable
        else:
            slack = larger - smaller
            self.rows[limit, t] = self.model.limit.add((limit.name, t), slack == 0 if limit.equality else slack >= 0)

    def starting_point(self, start: Start, sizes: Sizes) -> list[tuple[list[Any], Array, Array]]:
        """Variables with their values and sizes.

        Late variables count for little when discounted. Sizing them by β^(−t/2) evens out the curvature.
        """
        recursion, along = self.recursion, simulator_of(self.recursion).along(start.y, start.u)
        level = np.maximum(stock_level(recursion, start.y, sizes), FAINTEST)
        stakes = np.clip(np.nan_to_num(np.abs(along.payoffs)) / sizes.flow, 1, np.maximum(level, 1))
        late = level * np.clip(recursion.weights * stakes, FAINTEST, 1 / FAINTEST) ** -0.5
        blocks = [
            (variables, values, np.fmax(size * late[: len(values)], np.abs(values)))
            for lists, rows, row_sizes in ((self.states, start.y, sizes.y), (self.controls, start.u, sizes.u))
            for variables, values, size in zip(lists, rows, row_sizes, strict=False)
        ]
        rows = recursion.decision_rows
        blocks.append((list(self.model.decision.values()), start.y[rows, 0], sizes.y[rows]))
        if self.corners:
            stages = [corner.stage for corner in self.corners]
            gaps = np.array([along.gaps.get(corner.kink, 0 * late)[corner.stage] for corner in self.corners])
            spans = np.array([sizes.gaps.get(corner.kink, 1.0) for corner in self.corners]) * late[stages]
            blocks.append(([corner.above for corner in self.corners], np.fmax(gaps, 0), spans))
            blocks.append(([corner.below for corner in self.corners], np.fmax(-gaps, 0), spans))
        return blocks


def _are_numbers(*values: Any) -> bool:
    return all(isinstance(value, float | int) for value in values)
