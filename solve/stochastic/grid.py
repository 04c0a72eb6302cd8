"""Dynamic programming by itself, in discrete time: the global check and the feedback rule of yearly models."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from ..dynamic.rule import Rule
from ..results import Trajectory
from .following import follow
from .model import Model
from .placement import place
from .refinement import Estimate, estimate
from .rule import rule_of, shown_states
from .tolerances import CERTAIN_GAP, RUINOUS

AIM = 1e-5
THRIFT = 0.2
"""This is a check on another method, so it gets this share of the usual effort."""


@dataclass(frozen=True, eq=False)
class GridAnswer:
    """`value` is the best objective on the grid. Its `error` is in the same unit, and infinite if there is doubt."""

    found: Estimate

    @property
    def value(self) -> float:
        return self.found.policy.model.problem.objective.sense * self.found.value

    @property
    def error(self) -> float:
        return self.found.error * self.found.size if self.found.error <= CERTAIN_GAP else math.inf

    @property
    def evidence(self) -> str:
        policy = self.found.policy
        method = f"Dynamic programming over {policy.grid.describe(policy.model)}"
        if math.isinf(self.error):
            return f"{method} is not conclusive: its value still depends on the grid."
        return f"{method} gives {self.value:.8g}, with a relative grid error of {max(self.found.error, 1e-9):.0e}."

    @cached_property
    def path(self) -> dict[str, Array]:
        """`t`, the states and the controls under the grid's rule. The last controls are NaN."""
        problem = self.found.policy.model.problem
        with np.errstate(all="ignore"):
            futures = follow(self.found.policy, 1, (0,)).futures
        controls = np.pad(futures.u[:, :, 0], ((0, 0), (0, 1)), constant_values=np.nan)
        names = ("t", *problem.states, *problem.controls)
        return dict(zip(names, (futures.t, *futures.x[:, :, 0], *controls), strict=True))

    @property
    def controls(self) -> Array:
        """By control and then by period. With an infinite horizon they stop once little weight is left."""
        return np.array([self.path[name][:-1] for name in self.found.policy.model.problem.controls])

    @cached_property
    def rule(self) -> Rule:
        with np.errstate(all="ignore"):
            return rule_of(self.found.policy, shown_states(self.found.policy), self.path)


@np.errstate(all="ignore")
def solve_on_grid(problem: Problem, plan: Trajectory | None = None, aim: float = AIM) -> GridAnswer | None:
    """None where the grid does not apply, or holds no admissible path. A `plan` shows the size of things."""
    model = Model(problem)
    if obstacle(model) or problem.decisions or len(problem.states) > 2:
        return None
    found = estimate(place(model, plan).policy, aim, THRIFT)
    return GridAnswer(found) if math.isfinite(found.value) and found.ruin_error <= RUINOUS else None


def obstacle(model: Model) -> str:
    """Why the problem is none for a feedback rule or for sampled futures; nothing if it is one."""
    problem = model.problem
    if problem.horizon_range[0] < problem.horizon_range[1]:
        return "objective.horizon: with randomness it must be a number or inf; compare final times with a sweep"
    if math.isinf(model.horizon) and problem.discount <= 0:
        return "objective.discount: must be above zero with randomness and horizon = inf; or give a finite horizon"
    if math.isinf(model.span) and problem.controls:
        return "objective.period: is needed, since the formulas use t and horizon = inf; or give a finite horizon"
    for condition in problem.end_conditions:
        return f"{condition.name}: cannot be promised under randomness; value the final stock in objective.terminal"
    for name, control in problem.controls.items():
        if control.step is not None:
            return (
                f"controls.{name}.step: a feedback rule cannot hold a control over periods; make each period one "
                "step of a model with 'next', with last period's control as a second state if its changes are limited"
            )
    for condition in model.conditions:
        if model.unbounded(condition.slack):
            return (
                f"{condition.name}: cannot be promised, since it has a shock with no worst case; use a uniform or "
                "discrete shock, or charge for the shortfall in the payoff with max(0, ...)"
            )
    return ""
