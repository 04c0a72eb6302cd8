"""Decisions beside a feedback rule, such as the size of the fleet: each trial of them is a whole Bellman equation."""

from dataclasses import dataclass, replace

import numpy as np

from ...models.errors import InputError
from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from .. import clock
from ..results import Check, InfeasibleError, Options
from .axes import Grid
from .bellman import Policy, solve_bellman
from .decisions import Box, Worth, climbed, is_feasible, ranked, searched
from .model import Model, condition_size
from .placement import place
from .refinement import COMFORT, size_of
from .tolerances import BINDING, GRID_GAP

TRIALS_PER_DECISION = 8
STEP = 0.01
"""Of the central differences, as a share of a decision's scale: wide, since the grid's value is slightly rough."""
PRECISION = 1e-7


@dataclass(frozen=True)
class Chosen:
    """`binding` says that a constraint holds the decisions back."""

    values: dict[str, float]
    check: Check
    evidence: str
    binding: bool


def value_on(near: Policy, problem: Problem) -> float:
    """The value of a problem like the policy's, on the policy's grid."""
    model = Model(problem)
    return solve_bellman(model, Grid(near.grid.layout.adapted(model), near.grid.level), near).value


def decide(problem: Problem, box: Box, options: Options) -> Chosen:
    """Scan on a coarse grid, then move the grid to the best decisions and climb on two finer ones."""
    clock.stage("choosing the decisions")
    trials = box.scan(
        TRIALS_PER_DECISION * len(box.names) * (1 if np.isfinite(box.high - box.low).all() else 3) * options.starts
    )
    allowed = trials[:, ranked(np.vstack([np.zeros(trials.shape[1]), _slacks(problem, box, trials)]))[0]]
    coarse = place(Model(problem.with_decisions(box.named(allowed))), None).policy
    best, column = searched(_worth(problem, box, coarse), box, trials, 1, STEP, 100 * PRECISION)
    if not is_feasible(column):
        raise InfeasibleError("No decisions were found that meet their constraints")
    policy = place(Model(problem.with_decisions(box.named(best))), None).policy
    if policy.effort < COMFORT[len(problem.states) - 1] / 100:
        policy = _finer(policy)
    best, _ = climbed(_worth(problem, box, policy), box, best, STEP, PRECISION)
    worth = _worth(problem, box, _finer(policy))
    before = worth(best[:, None])[0, 0]
    best, column = climbed(worth, box, best, STEP, 10 * PRECISION)
    gain = abs(column[0] - before) / size_of(policy, before)
    return Chosen(
        box.named(best),
        Check("decisions", float(gain), GRID_GAP, "What choosing the decisions again on a finer grid gained."),
        f"The decisions are the best near the best of {trials.shape[1]} trials.",
        bool((column[1:] < BINDING).any()),
    )


def _finer(policy: Policy) -> Policy:
    return solve_bellman(policy.model, replace(policy.grid, level=policy.grid.level + 1), policy)


def _slacks(problem: Problem, box: Box, trials: Array) -> Array:
    """Of the constraints on decisions alone."""
    scope = Model(problem, dict(zip(box.names, trials, strict=True))).scope(0, ())
    usual = Model(problem, box.named(box.first)).scope(0, ())
    rows = []
    for condition in problem.path_conditions:
        if problem.variables_in(condition.slack) <= set(box.names):
            room = scope(condition.slack) / condition_size(condition, usual) + np.zeros(trials.shape[1])
            rows += [room, -room] if condition.relation == "==" else [room]
    return np.reshape(rows, (-1, trials.shape[1]))


def _worth(problem: Problem, box: Box, near: Policy) -> Worth:
    def value(decisions: Array) -> float:
        try:
            return value_on(near, problem.with_decisions(box.named(decisions)))
        except InputError:  # These decisions put a bound out of order, or the initial state beyond one.
            return -np.inf

    return lambda trials: np.vstack([[value(column) for column in trials.T], _slacks(problem, box, trials)])
