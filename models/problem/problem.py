"""An optimal control problem, as it stands in a paper.

    maximise   ∫₀ᵀ e^(−δt) L(t, x, u) dt + e^(−δT) φ(T, x(T))
    subject to dx/dt = f(t, x, u),  x(0) given,  bounds on u,  g(t, x, u) ≥ 0,  conditions on x(T)

Formulas are kept as the user's text. `Problem.scope` turns them into floats, arrays, Pyomo or SymPy expressions.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

from ..errors import InputError, nearest
from ..formulas.expressions import FLOATS, Arithmetic, arithmetic_of, parse, split_inequality
from ..lazy import Displayable

Formula = str | float
"""A number, or text such as "r*x*(1 - x/K)"."""


@dataclass(frozen=True)
class State:
    """A stock: where it starts, its rate of change, and what it must keep to on the way and at the end."""

    initial: Formula
    rate: Formula
    final: Formula | None = None
    final_min: Formula | None = None
    final_max: Formula | None = None
    min: Formula | None = None
    max: Formula | None = None
    guess: Formula | None = None
    label: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Control:
    """A decision. With `step` it is held over periods of that length.

    `max_change` then caps its change from one period to the next, as a fraction of the earlier value, and
    `previous` is its value before the first period.
    """

    min: Formula | None = None
    max: Formula | None = None
    guess: Formula | None = None
    label: str = ""
    unit: str = ""
    step: Formula | None = None
    max_change: Formula | None = None
    previous: Formula | None = None


@dataclass(frozen=True)
class FreeHorizon:
    """A final time that the optimiser chooses."""

    min: Formula
    max: Formula


@dataclass(frozen=True)
class Objective:
    """The running payoff L under `maximize` or `minimize`, the horizon T, the discount rate δ and the payoff φ at T."""

    horizon: Formula | FreeHorizon
    maximize: Formula | None = None
    minimize: Formula | None = None
    discount: Formula = 0
    terminal: Formula | None = None
    unit: str = ""

    @property
    def payoff(self) -> Formula:
        """The running payoff L, whichever way it is optimised."""
        return next(formula for formula in (self.maximize, self.minimize) if formula is not None)

    @property
    def sense(self) -> int:
        """+1 to maximise, −1 to minimise."""
        return 1 if self.maximize is not None else -1


@dataclass(frozen=True)
class Condition:
    """`left relation right`, where the relation is `>=`, `<=` or `==`. The name is its key in a problem file."""

    name: str
    left: str
    relation: str
    right: Formula

    @property
    def slack(self) -> str:
        """The formula g for which the condition reads g ≥ 0 (or g = 0)."""
        return f"({self.right}) - ({self.left})" if self.relation == "<=" else f"({self.left}) - ({self.right})"

    def __str__(self) -> str:
        return f"{self.left} {self.relation.replace('==', '=')} {self.right}"


@dataclass(frozen=True, kw_only=True)
class Problem(Displayable):
    """A whole problem, checked when it is made. The fields are the tables of a problem file.

    `origin` is the file or bundled name that it came from, for messages.
    """

    states: Mapping[str, State]
    controls: Mapping[str, Control]
    objective: Objective
    parameters: Mapping[str, Formula] = field(default_factory=dict)
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    constraints: Mapping[str, str] = field(default_factory=dict)
    scenarios: Mapping[str, Mapping[str, Formula]] = field(default_factory=dict)
    title: str = ""
    source: str = ""
    time_unit: str = ""
    harvest: str = ""
    origin: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        from .validation import validate

        try:
            validate(self)
        except InputError as error:
            raise self.error(str(error)) from None

    def error(self, message: str) -> InputError:
        """An error about this problem, led by the name of its file."""
        return InputError(f"{self.origin}: {message}" if self.origin else message)

    def with_parameters(self, overrides: Mapping[str, Formula]) -> "Problem":
        """The same problem with other parameter values. `Emax="2*Emax"` doubles the present one."""
        parameters = dict(self.parameters)
        for name, value in overrides.items():
            if name not in parameters:
                raise self.error(f"cannot set '{name}': it is not a parameter; {nearest(name, parameters)}")
            try:
                relative = isinstance(value, str) and name in parse(value).uses
                relative = relative and parse(value).uses.keys() <= self.constants.keys()
                parameters[name] = self.number(value) if relative else value
            except (InputError, ArithmeticError, ValueError) as error:
                raise self.error(f"cannot set '{name}' to {str(value)[:60]!r}: {error}") from None
        return replace(self, parameters=parameters)

    def with_scenario(self, name: str) -> "Problem":
        """The same problem with one scenario's parameter values."""
        if name not in self.scenarios:
            raise self.error(f"there is no scenario '{name}'; {nearest(name, self.scenarios)}")
        return self.with_parameters(self.scenarios[name])

    # Evaluating formulas

    @cached_property
    def order(self) -> tuple[str, ...]:
        """Parameters and definitions, each after those it uses."""
        named = {**self.parameters, **self.definitions}
        uses = {name: [used for used in parse(formula).uses if used in named] for name, formula in named.items()}
        return tuple(TopologicalSorter(uses).static_order())

    def scope(self, values: Mapping[str, Any], arithmetic: Arithmetic) -> dict[str, Any]:
        """`values`, plus every other parameter and definition that can be worked out from them."""
        scope = dict(values)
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
            if math.isfinite(self.number(getattr(state, key)))
        )

    @property
    def running_formulas(self) -> list[Formula]:
        """The rates, the running payoff and the path conditions."""
        rates = [state.rate for state in self.states.values()]
        return [*rates, self.objective.payoff, *(condition.slack for condition in self.path_conditions)]

    @property
    def autonomous(self) -> bool:
        """Whether time enters only through discounting."""
        return "t" not in self.names_in(self.running_formulas)

    @property
    def accumulators(self) -> tuple[str, ...]:
        """States that only keep a tally, such as the catch to date: no rate, payoff or constraint uses them."""
        used = self.names_in([*(s.rate for s in self.states.values()), self.objective.payoff])
        used |= self.names_in(c.slack for c in self.path_conditions if c.name.startswith("constraints."))
        return tuple(name for name in self.states if name not in used)
