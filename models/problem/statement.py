"""A problem's fields and what can be read from them, before anything is checked."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

from ..errors import InputError
from ..formulas.expressions import FLOATS, Arithmetic, arithmetic_of, parse, split_inequality
from .parts import NOT_A_KEY, Condition, Control, Formula, FreeHorizon, Objective, State


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The fields are the tables of a problem file, but for the last two.

    `origin` is the file or bundled name that it came from, for messages. `start_time` is what `t` reads in the
    formulas at the start, in a problem that is a later stretch of another; horizon and discounting count from there.
    """

    states: Mapping[str, State]
    controls: Mapping[str, Control]
    objective: Objective
    parameters: Mapping[str, Formula] = field(default_factory=dict)
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    constraints: Mapping[str, str] = field(default_factory=dict)
    scenarios: Mapping[str, Mapping[str, Formula]] = field(default_factory=dict)
    indices: Mapping[str, str] = field(default_factory=dict)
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
        """`values`, plus every other parameter and definition that can be worked out from them.

        `t` is given as the time since the start, and comes back as the formulas read it.
        """
        scope = dict(values)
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
        """The value of each parameter, and of each definition that uses only parameters."""
        return self.scope({}, FLOATS)

    @property
    def values(self) -> dict[str, float]:
        """The value of each parameter."""
        return {name: self.constants[name] for name in self.parameters}

    def number(self, formula: Formula | None, default: float = math.nan) -> float:
        """The value of a formula in the parameters, or `default` where there is no formula."""
        return default if formula is None else float(parse(formula).evaluate(self.constants, FLOATS))

    def evaluate(self, formula: Formula, values: Mapping[str, Any]) -> Any:
        """A formula over NumPy arrays of `t`, states and controls; the result has their shape."""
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

    # What the solvers ask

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
        """The bounds of a state or control, infinite where there is none."""
        item = self.states[name] if name in self.states else self.controls[name]
        return self.number(item.min, -math.inf), self.number(item.max, math.inf)

    @cached_property
    def path_conditions(self) -> tuple[Condition, ...]:
        """What must hold at all times: the states' bounds, then the constraints."""
        named = [Condition(f"constraints.{name}", *split_inequality(text)) for name, text in self.constraints.items()]
        return (*self._state_conditions(min=">=", max="<="), *named)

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

    def is_limit(self, formula: Formula | None) -> bool:
        """Whether a bound is given, and finite."""
        return math.isfinite(self.number(formula))

    @property
    def running_formulas(self) -> list[Formula]:
        """The rates, the running payoff and the path conditions."""
        rates = [state.rate for state in self.states.values()]
        return [*rates, self.objective.payoff, *(condition.slack for condition in self.path_conditions)]

    @property
    def autonomous(self) -> bool:
        """Whether time enters only through discounting."""
        return "t" not in self.names_in(self.running_formulas)

    @cached_property
    def accumulators(self) -> tuple[str, ...]:
        """The tallies, such as the catch to date: states that act on nothing, unless on other tallies.

        Neither the payoff nor the harvest uses a tally, nor its own rate, nor that of a state that is no tally.
        A condition on tallies alone is a quota; one that ties a state to a control or another stock makes it a stock.
        """

        def used_by(states: set[str], *others: Formula) -> set[str]:
            rates = [self.states[name].rate for name in states]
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
