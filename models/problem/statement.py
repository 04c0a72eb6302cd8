"""A problem's fields and what can be read from them, before anything is checked."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

from ..errors import InputError
from ..formulas.expressions import FLOATS, Arithmetic, Node, arithmetic_of, nodes_of, parse, split_inequality
from .lookup import Table
from .parts import NOT_A_KEY, Condition, Control, Decision, Formula, FreeHorizon, Objective, Shock, State

KINKS = ("abs", "min", "max", "table")


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The fields are the tables of a problem file, but for the last two.

    `origin` is the file or bundled name that it came from, for messages. `start_time` is what `t` reads in the
    formulas at the start, in a problem that is a later stretch of another; horizon and discounting count from there.
    """

    states: Mapping[str, State]
    controls: Mapping[str, Control] = field(default_factory=dict)
    objective: Objective
    parameters: Mapping[str, Formula] = field(default_factory=dict)
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    constraints: Mapping[str, str] = field(default_factory=dict)
    scenarios: Mapping[str, Mapping[str, Formula]] = field(default_factory=dict)
    indices: Mapping[str, str] = field(default_factory=dict)
    decisions: Mapping[str, Decision] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    shocks: Mapping[str, Shock] = field(default_factory=dict)
    title: str = ""
    source: str = ""
    time_unit: str = ""
    harvest: str = ""
    origin: str = field(default="", compare=False, metadata=NOT_A_KEY)
    start_time: float = field(default=0.0, repr=False, metadata=NOT_A_KEY)

    def error(self, message: str) -> InputError:
        """An error about this problem, led by the name of its file."""
        return InputError(f"{self.origin}: {message}" if self.origin else message)

    # Evaluating formulas

    @cached_property
    def order(self) -> tuple[str, ...]:
        """Parameters and definitions, each after those it uses."""
        named = {**self.parameters, **self.definitions}
        uses = {name: [used for used in parse(formula).uses if used in named] for name, formula in named.items()}
        return tuple(TopologicalSorter(uses).static_order())

    def scope(self, values: Mapping[str, Any], arithmetic: Arithmetic) -> dict[str, Any]:
        """`values`, plus each table's `Pieces` and every parameter and definition that can be worked out from them.

        `t` is given as the time since the start, and comes back as the formulas read it.
        """
        scope = {**{name: table.pieces for name, table in self.tables.items()}, **values}
        if self.start_time and "t" in scope:
            scope["t"] = scope["t"] + self.start_time
        for name in self.order:
            if name not in scope:
                expression = parse(self.parameters[name] if name in self.parameters else self.definitions[name])
                if expression.uses.keys() <= scope.keys():
                    scope[name] = expression.evaluate(scope, arithmetic)
        return scope

    @cached_property
    def constants(self) -> dict[str, float]:
        """The value of each parameter, and of each definition that uses only parameters; and the tables' `Pieces`."""
        return self.scope({}, FLOATS)

    @property
    def values(self) -> dict[str, float]:
        """The value of each parameter."""
        return {name: self.constants[name] for name in self.parameters}

    def number(self, formula: Formula | None, default: float = math.nan) -> float:
        """The value of a formula in the parameters, or `default` where there is no formula."""
        return default if formula is None else float(parse(formula).evaluate(self.constants, FLOATS))

    def evaluate(self, formula: Formula, values: Mapping[str, Any]) -> Any:
        """A formula over NumPy arrays of `t`, states, controls, decisions and shocks; the result has their shape."""
        import numpy as np

        arithmetic = arithmetic_of(np, number=np.float64)
        arrays = {name: np.asarray(value, float) for name, value in values.items()}
        with np.errstate(all="ignore"):
            result = parse(formula).evaluate(self.scope(arrays, arithmetic), arithmetic)
        return result + np.zeros(np.broadcast_shapes(*(array.shape for array in arrays.values())))

    def names_in(self, formulas: Iterable[Formula | None]) -> set[str]:
        """Every name that the formulas use, directly or through definitions."""
        found: set[str] = set()
        pending = [formula for formula in formulas if formula is not None]
        while pending:
            for name in parse(pending.pop()).uses.keys() - found:
                found.add(name)
                pending += [table[name] for table in (self.parameters, self.definitions) if name in table]
        return found

    @cached_property
    def _variables(self) -> dict[str, frozenset[str]]:
        found = {name: frozenset([name]) for name in ("t", *self.states, *self.controls, *self.decisions, *self.shocks)}
        for name in self.order:
            uses = parse(self.parameters[name] if name in self.parameters else self.definitions[name]).uses
            found[name] = frozenset().union(*(found.get(used, ()) for used in uses))
        return found

    def variables_in(self, formula: Formula | Node | None) -> frozenset[str]:
        """What a formula or a part of one depends on, of `t`, the states, controls, decisions and shocks."""
        if isinstance(formula, Node):
            names: Iterable[str] = (node.value for node in nodes_of(formula) if node.op == "name")
        else:
            names = () if formula is None else parse(formula).uses
        return frozenset().union(*(self._variables.get(name, ()) for name in names))

    def nodes_in(self, formulas: Iterable[Formula | None]) -> list[Node]:
        """Every node of the formulas, and of the parameters and definitions that they use."""
        given = [formula for formula in formulas if formula is not None]
        named, used = {**self.parameters, **self.definitions}, self.names_in(given)
        given += [named[name] for name in self.order if name in used]
        return [node for formula in given for node in nodes_of(parse(formula).root)]

    # What kind of problem it is

    @property
    def discrete(self) -> bool:
        """Whether the states have `next` in place of `rate`."""
        return any(state.next is not None for state in self.states.values())

    @property
    def random(self) -> bool:
        """Whether it has shocks or noise."""
        return bool(self.shocks) or any(state.noise is not None for state in self.states.values())

    @cached_property
    def kinked(self) -> bool:
        """Whether it takes abs, min, max or a table of something that depends on states, controls or decisions."""
        nodes = self.nodes_in(self.active_formulas)
        return any(node.op in KINKS and self.variables_in(node).difference(["t"], self.shocks) for node in nodes)

    @property
    def autonomous(self) -> bool:
        """Whether time enters only through discounting."""
        return "t" not in self.names_in([*self.running_formulas, *(state.noise for state in self.states.values())])

    # What the solvers ask

    @property
    def period(self) -> float | None:
        """The time after which the formulas repeat, if it is given."""
        return None if self.objective.period is None else self.number(self.objective.period)

    @property
    def discount(self) -> float:
        """The discount rate δ."""
        return self.number(self.objective.discount)

    @property
    def horizon_range(self) -> tuple[float, float]:
        """The least and greatest final time; they are equal unless it is free."""
        horizon = self.objective.horizon
        low, high = (horizon.min, horizon.max) if isinstance(horizon, FreeHorizon) else (horizon, horizon)
        return self.number(low), self.number(high)

    def bounds(self, name: str) -> tuple[float, float]:
        """The constant bounds of a state, control or decision; infinite where there is none, or it varies."""
        item = self.states.get(name) or self.controls.get(name) or self.decisions[name]
        low, high = (None if self.variables_in(bound) else bound for bound in (item.min, item.max))
        return self.number(low, -math.inf), self.number(high, math.inf)

    @cached_property
    def path_conditions(self) -> tuple[Condition, ...]:
        """What must hold at all times: the states' bounds, the constraints, then the controls' bounds that vary."""
        named = [Condition(f"constraints.{name}", *split_inequality(text)) for name, text in self.constraints.items()]
        moving = [
            Condition(f"controls.{name}.{key}", name, relation, getattr(control, key))
            for name, control in self.controls.items()
            for key, relation in (("min", ">="), ("max", "<="))
            if self.varies(getattr(control, key))
        ]
        return (*self._state_conditions(min=">=", max="<="), *named, *moving)

    @cached_property
    def end_conditions(self) -> tuple[Condition, ...]:
        """What must hold at the final time."""
        return self._state_conditions(final="==", final_min=">=", final_max="<=")

    def _state_conditions(self, **relations: str) -> tuple[Condition, ...]:
        return tuple(
            Condition(f"states.{name}.{key}", name, relation, getattr(state, key))
            for name, state in self.states.items()
            for key, relation in relations.items()
            if self.is_limit(getattr(state, key))
        )

    def varies(self, formula: Formula | None) -> bool:
        """Whether a formula needs more than the parameters: `number` can work out any other."""
        return bool(self.variables_in(formula))

    def is_limit(self, formula: Formula | None) -> bool:
        """Whether a bound is given, and is not a constant infinity."""
        return self.varies(formula) or math.isfinite(self.number(formula))

    @property
    def running_formulas(self) -> list[Formula]:
        """Each state's `rate` or `next`, the running payoff and the path conditions."""
        rates = [state.motion for state in self.states.values()]
        return [*rates, self.objective.payoff, *(condition.slack for condition in self.path_conditions)]

    @property
    def active_formulas(self) -> list[Formula]:
        """All that bear on the answer: the running formulas, the noise, and those for the start and the end."""
        others = [formula for state in self.states.values() for formula in (state.initial, state.noise)]
        others += [self.objective.terminal, self.objective.upfront, *(c.right for c in self.end_conditions)]
        return [*self.running_formulas, *(formula for formula in others if formula is not None)]

    def _drivers(self, name: str) -> list[Formula | None]:
        """What a state's change depends on. For `next = "C + h"` that is h alone."""
        state = self.states[name]
        formula = parse(state.motion)
        terms = formula.root.args if state.next is not None and formula.root.op == "+" else ()
        if formula.uses.get(name) == 1 and any(term.op == "name" and term.value == name for term in terms):
            return [used for used in formula.uses if used != name]
        return [state.motion, state.noise]

    @cached_property
    def accumulators(self) -> tuple[str, ...]:
        """The tallies, such as the catch to date: states that act on nothing, unless on other tallies.

        Neither the payoff nor the harvest uses a tally, nor its own rate, nor that of a state that is no tally.
        A condition on tallies alone is a quota; one that ties a state to a control or another stock makes it a stock.
        """

        def used_by(states: set[str], *others: Formula) -> set[str]:
            rates = [formula for name in states for formula in self._drivers(name)]
            return self.names_in([*rates, self.objective.payoff, self.harvest or None, *others]) & set(self.states)

        stocks = set(self.states)
        while (fewer := used_by(stocks)) != stocks:
            stocks = fewer
        slacks = {condition.slack: self.names_in([condition.slack]) for condition in self.path_conditions}
        while True:
            ties = [slack for slack, names in slacks.items() if not names.isdisjoint([*stocks, *self.controls])]
            if (more := used_by(stocks, *ties)) <= stocks:
                return tuple(name for name in self.states if name not in stocks)
            stocks |= more
