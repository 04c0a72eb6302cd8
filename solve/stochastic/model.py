"""A problem's formulas over whole arrays, with the payoff signed to be maximised.

discrete time     x(t+1) = F(t, x, u, ε),           J = E Σ (1 + δ)^−t L(t, x, u, ε) + (1 + δ)^−T φ(x(T))
continuous time   dx = f(t, x, u) dt + σ(t, x, u) dW,   J = E ∫ e^(−δt) L(t, x, u) dt + e^(−δT) φ(x(T))
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...models.formulas.expressions import arithmetic_of, parse
from ...models.problem.numeric import Array
from ...models.problem.problem import Condition, Formula, Problem
from .shocks import Distribution, distributions

ARRAYS = arithmetic_of(np, number=np.float64)
EQUAL = 1e-7
"""The two sides of an equality may differ by this share of their size."""

Feedback = Callable[[float, float, Sequence[Any]], list[Any]]
"""(a time within the rule's step, the time, the states) → the controls."""


class Scope(dict[str, Any]):
    """Values by name. A definition or a formula is worked out once, when it is first needed."""

    def __init__(self, model: "Model", values: Mapping[str, Any], before_shocks: "Scope | None" = None) -> None:
        super().__init__(values)
        self._model, self._before_shocks = model, before_shocks
        self._results: dict[Formula, Any] = {}

    def __missing__(self, name: str) -> Any:
        if self._before_shocks is not None and name not in self._model.shaken:
            return self._before_shocks[name]
        problem = self._model.problem
        value = self[name] = self(
            problem.definitions[name] if name in problem.definitions else problem.parameters[name]
        )
        return value

    def get(self, name: str, default: Any = None, /) -> Any:
        """Tables are asked for in this way."""
        return super().get(name, default) if self._before_shocks is None else self._before_shocks.get(name, default)

    def __call__(self, formula: Formula) -> Any:
        """The formula's value. It has only the axes of the arrays that it uses."""
        if formula not in self._results:
            self._results[formula] = parse(formula).evaluate(self, ARRAYS)
        return self._results[formula]

    def shocked(self, shocks: Mapping[str, Any]) -> "Scope":
        """The same with other values for some shocks. What does not depend on them is worked out only once."""
        return Scope(self._model, shocks, self) if shocks else self


@dataclass(frozen=True, eq=False)
class Model:
    """`decided` has a value for each decision: a number, or an array of alternatives to be followed side by side.

    An `imposed` rule takes the place of the best controls, so that the grid gives its value.
    """

    problem: Problem
    decided: Mapping[str, Any] | None = None
    imposed: Feedback | None = None

    def scope(self, t: Any, x: Iterable[Any], u: Iterable[Any] = ()) -> Scope:
        """Each shock has its median."""
        values = dict(zip(self.problem.states, x, strict=False)) | dict(zip(self.problem.controls, u, strict=False))
        return Scope(self, {**self._constants, **values, "t": np.float64(t) + self.problem.start_time})

    @cached_property
    def _constants(self) -> dict[str, Any]:
        # NumPy's floats give NaN or infinity where Python's would raise.
        known = {name: np.float64(v) if isinstance(v, float) else v for name, v in self.problem.constants.items()}
        medians = {name: np.float64(shock.at(0.0)) for name, shock in self.shocks.items()}
        return known | medians | dict(self.decided or {})

    # Time

    @cached_property
    def discrete(self) -> bool:
        return self.problem.discrete

    @cached_property
    def horizon(self) -> float:
        return self.problem.horizon_range[1]

    @cached_property
    def span(self) -> float:
        """How long until the rule ends or repeats. It is 0 for a rule in continuous time that never changes."""
        if math.isfinite(self.horizon):
            return self.horizon
        return float(self.discrete) if self.autonomous else self.problem.period or math.inf

    @cached_property
    def autonomous(self) -> bool:
        return self.problem.autonomous

    @cached_property
    def impatience(self) -> float:
        """The continuous rate of discount: a payoff at time t has the weight exp(−impatience·t)."""
        return math.log1p(self.problem.discount) if self.discrete else self.problem.discount

    @cached_property
    def lifetime(self) -> float:
        """The discounted length of the horizon, which turns a payoff per unit of time into a value."""
        rate = self.impatience
        return -math.expm1(-rate * self.horizon) / rate if rate else self.horizon

    # Randomness

    @cached_property
    def shocks(self) -> dict[str, Distribution]:
        return distributions(self.problem)

    @cached_property
    def shaken(self) -> set[str]:
        """The definitions that depend on a shock."""
        return {name for name in self.problem.definitions if self.shocks_in([name])}

    def shocks_in(self, formulas: Iterable[Formula]) -> set[str]:
        return {name for formula in formulas for name in self.problem.variables_in(formula) if name in self.shocks}

    def unbounded(self, formula: Formula) -> bool:
        """Whether it has a shock with no worst case."""
        return any(self.shocks[name].unbounded for name in self.shocks_in([formula]))

    # The formulas

    @cached_property
    def motions(self) -> list[Formula]:
        """F or f."""
        return [state.motion for state in self.problem.states.values()]

    @cached_property
    def noises(self) -> list[Formula]:
        return [state.noise or 0 for state in self.problem.states.values()]

    @cached_property
    def steered(self) -> list[bool]:
        """Whether a control acts directly on each state."""
        return [not self.problem.variables_in(motion).isdisjoint(self.problem.controls) for motion in self.motions]

    @cached_property
    def noise_steered(self) -> bool:
        return any(not self.problem.variables_in(noise).isdisjoint(self.problem.controls) for noise in self.noises)

    @cached_property
    def stationary(self) -> bool:
        """Whether the rule is the same at all times."""
        return math.isinf(self.horizon) and self.span <= self.discrete

    @cached_property
    def start(self) -> list[Any]:
        return [self.scope(0, ())(state.initial) for state in self.problem.states.values()]

    @cached_property
    def upfront(self) -> Any:
        return self.problem.objective.sense * self.scope(0, ())(self.problem.objective.upfront or 0)

    def payoff(self, scope: Scope) -> Any:
        objective = self.problem.objective
        return scope(objective.payoff) if objective.sense > 0 else -scope(objective.payoff)

    def terminal(self, x: Iterable[Any]) -> Any:
        objective = self.problem.objective
        return objective.sense * objective.terminal_payoff(self.scope(self.horizon, x), ARRAYS)

    def control_limits(self, scope: Scope) -> list[tuple[Any, Any]]:
        limits = [(control.min, control.max) for control in self.problem.controls.values()]
        return [
            (-np.inf if low is None else scope(low), np.inf if high is None else scope(high)) for low, high in limits
        ]

    # The limits

    @cached_property
    def _sorted_conditions(self) -> tuple[Array, list[Condition]]:
        names = list(self.problem.states)
        walls, others = np.tile([-np.inf, np.inf], (len(names), 1)), []
        for condition in self.problem.path_conditions:
            if condition.name.startswith("controls."):
                continue
            sides = [(condition.left, condition.right, ">="), (condition.right, condition.left, "<=")]
            for state, bound, floor in sides:
                if state in names and not self.problem.varies(bound) and condition.relation != "==":
                    row, level = walls[names.index(str(state))], self.problem.number(bound)
                    row[:] = (
                        (max(row[0], level), row[1]) if condition.relation == floor else (row[0], min(row[1], level))
                    )
                    break
            else:
                others.append(condition)
        return walls, others

    @property
    def walls(self) -> Array:
        """Each state's least and greatest value, whether they are typed as bounds or as constraints."""
        return self._sorted_conditions[0]

    @property
    def conditions(self) -> list[Condition]:
        """The constraints that are more than a constant bound on one state."""
        return self._sorted_conditions[1]

    @cached_property
    def state_conditions(self) -> list[Condition]:
        """Those in which there is no control and no shock."""
        acting = {*self.problem.controls, *self.shocks}
        return [c for c in self.conditions if self.problem.variables_in(c.slack).isdisjoint(acting)]


def slack(condition: Condition, scope: Scope, size: float) -> Any:
    """By how much a condition holds, as a share of `size`; negative if it does not."""
    room = scope(condition.slack) / size
    return np.where(np.abs(room) <= EQUAL, 1.0, -np.abs(room)) if condition.relation == "==" else room


def condition_size(condition: Condition, scope: Scope) -> float:
    """The size of its two sides at some usual points."""
    sizes = np.abs(scope(condition.left)) + np.abs(scope(condition.right))
    return float(np.max(sizes, initial=0, where=np.isfinite(sizes))) or 1.0
