"""The referee's own reading of a problem's raw fields.

Both methods read a problem through `Numeric` and the helpers on `Problem`, so they would agree on a misreading. This
shares only the formula parser with them.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.formulas.expressions import Node, parse, tidy
from ...models.problem.problem import Formula, FreeHorizon, Problem
from .curves import curve_of
from .evaluator import ON_ARRAYS, build

Array = NDArray[Any]
Bounds = tuple[Formula | None, Formula | None]

SAME_TIME = 1e-9
"""Times nearer than this share of the horizon differ only by rounding: 3 periods of 0.1 fill a horizon of 0.3."""
_CHOICES = frozenset({"if", "mod", "floor", "table", "abs", "min", "max"})


@dataclass(frozen=True, eq=False)
class Periods:
    """A stepped control is constant between `edges`, which run from 0 to T. What was not typed is None."""

    edges: Array
    max_change: float | None
    previous: float | None


class Fields:
    """Numbers and parsed formulas, straight from a problem's fields but for any parameters that are `changed`.

    The n rows of x are the `states` and then the `decisions`, which are states that never move. `lower` and `upper`
    bound the controls, `state_lower` and `state_upper` x at all times, and `final_lower` and `final_upper` x at the
    end, which is where a decision's bounds are kept. Each is infinite where it was not typed or is not one number.

    The path conditions g ≥ 0, named in `conditions`, are the states' bounds, the constraints, and the controls' bounds
    that vary. For the `equalities` among them g = 0.
    """

    def __init__(self, problem: Problem, changed: Mapping[str, float] | None = None) -> None:
        self.states, self.controls = tuple(problem.states), tuple(problem.controls)
        self.decisions = tuple(problem.decisions)
        self.n, self.m = len(self.states) + len(self.decisions), len(self.controls)
        self._read_names(problem, changed or {})
        self._read_limits(problem)
        self._read_objective(problem)

        starts = [*(state.initial for state in problem.states.values()), *self.decisions]
        self._initial = [parse(formula).root for formula in starts]
        self.initial = np.array([self.number(formula) for formula in starts])
        """NaN where it depends on the decisions."""
        rates = [state.next if state.rate is None else state.rate for state in problem.states.values()]
        self._flows = [*(parse(rate or 0).root for rate in (*rates, *[0] * len(self.decisions))), self._payoff]
        self.piecewise = any(op in _CHOICES for op in _operations([*self._flows, *self._slacks, *self._definitions]))
        self.periods = {
            c: self._periods(control.step, control.max_change, control.previous)
            for c, control in enumerate(problem.controls.values())
            if control.step is not None
        }

    def number(self, formula: Formula | None, default: float = math.nan, varying: float = math.nan) -> float:
        """The value of a formula in the parameters; `default` where none was typed, and `varying` if it has none."""
        if formula is None:
            return default
        built = build(parse(formula).root, self._names, ON_ARRAYS)
        return varying if callable(built) else float(built)

    def _varies(self, formula: Formula | None) -> bool:
        return formula is not None and callable(build(parse(formula).root, self._names, ON_ARRAYS))

    def _read_names(self, problem: Problem, changed: Mapping[str, float]) -> None:
        """Give x, u, t and each definition that varies a slot, in that order, and every other name its value."""
        slots = (*self.states, *self.decisions, *self.controls, "t")
        self._names: dict[str, Any] = {name: itemgetter(slot) for slot, name in enumerate(slots)}
        self._definitions: list[Node] = []
        self._names |= {name: curve_of(table) for name, table in problem.tables.items()}
        formulas = {**problem.parameters, **problem.definitions, **changed}
        named = {name: parse(formula) for name, formula in formulas.items()}
        needs = {name: [used for used in formula.uses if used in named] for name, formula in named.items()}
        for name in TopologicalSorter(needs).static_order():
            self._names[name] = build(named[name].root, self._names, ON_ARRAYS)
            if callable(self._names[name]):
                self._names[name] = itemgetter(len(slots) + len(self._definitions))
                self._definitions.append(named[name].root)

    def _read_objective(self, problem: Problem) -> None:
        objective, horizon = problem.objective, problem.objective.horizon
        self.sense = -1 if objective.maximize is None else 1
        self.discount = self.number(objective.discount)
        shortest, longest = (horizon.min, horizon.max) if isinstance(horizon, FreeHorizon) else (horizon, horizon)
        self.shortest, self.longest = self.number(shortest), self.number(longest)
        payoff = objective.minimize if objective.maximize is None else objective.maximize
        self._payoff, self._upfront, self._terminal = (
            parse(formula or 0).root for formula in (payoff, objective.upfront, objective.terminal)
        )
        self._end_value = objective.end_value

    def _read_limits(self, problem: Problem) -> None:
        states: dict[str, Bounds] = {name: (state.min, state.max) for name, state in problem.states.items()}
        controls: dict[str, Bounds] = {name: (control.min, control.max) for name, control in problem.controls.items()}
        ends: dict[str, Bounds] = {
            name: (state.final_min, state.final_max) if state.final is None else (state.final, state.final)
            for name, state in problem.states.items()
        }
        ends |= {name: (decision.min, decision.max) for name, decision in problem.decisions.items()}
        self.lower, self.upper = self._numbers(controls.values())
        self.state_lower, self.state_upper = self._numbers([*states.values(), *[(None, None)] * len(self.decisions)])
        self.final_lower, self.final_upper = self._numbers(ends.values())
        self._control_limits = [
            parse(open_end if bounds[side] is None else bounds[side]).root
            for side, open_end in enumerate((-math.inf, math.inf))
            for bounds in controls.values()
        ]

        constraints = {f"constraints.{name}": _sides(text) for name, text in problem.constraints.items()}
        slacks = {
            **dict(self._bound_slacks("states", states, numbers_too=True)),
            **{name: _difference(larger, smaller) for name, (larger, smaller, _) in constraints.items()},
            **dict(self._bound_slacks("controls", controls)),
        }
        self.conditions, self.k, self._slacks = tuple(slacks), len(slacks), list(slacks.values())
        self.equalities = np.array([name in constraints and constraints[name][2] for name in slacks], bool)
        self._end_slacks = [slack for _, slack in self._bound_slacks("ends", ends)]

    def _numbers(self, pairs: Iterable[Bounds]) -> tuple[Array, Array]:
        rows = [(self.number(low, -math.inf, -math.inf), self.number(high, math.inf, math.inf)) for low, high in pairs]
        lower, upper = np.reshape(rows, (-1, 2)).T
        return lower, upper

    def _bound_slacks(
        self, table: str, bounds: Mapping[str, Bounds], numbers_too: bool = False
    ) -> Iterator[tuple[str, Node]]:
        """The key and slack of each bound that varies."""
        for name, pair in bounds.items():
            for key, bound in zip(("min", "max"), pair, strict=True):
                if bound is not None and (self._varies(bound) or (numbers_too and math.isfinite(self.number(bound)))):
                    yield (
                        f"{table}.{name}.{key}",
                        _difference(name, bound) if key == "min" else _difference(bound, name),
                    )

    def _periods(self, step: Formula, max_change: Formula | None, previous: Formula | None) -> Periods:
        starts = np.arange(0, self.longest * (1 - SAME_TIME), self.number(step))
        change, before = (None if formula is None else self.number(formula) for formula in (max_change, previous))
        return Periods(np.append(starts, self.longest), change, before)


def _sides(constraint: str) -> tuple[str, str, bool]:
    """The larger side, the smaller, and whether they are to be equal. The relation is the one outside all brackets."""
    text = tidy(constraint)
    relations = re.finditer("[<>=]=", text)
    relation = next(found for found in relations if text.count("(", 0, found.end()) == text.count(")", 0, found.end()))
    left, right = text[: relation.start()], text[relation.end() :]
    return (right, left, False) if relation[0] == "<=" else (left, right, relation[0] == "==")


def _difference(larger: Formula, smaller: Formula) -> Node:
    return Node("+", (parse(larger).root, Node("negate", (parse(smaller).root,))))


def _operations(roots: Iterable[Node]) -> Iterator[str]:
    pending = list(roots)
    while pending:
        node = pending.pop()
        pending += node.args
        yield node.op
