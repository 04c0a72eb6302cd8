"""Hold a plan against the grid: is there a better one anywhere in the state space?"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...models.problem.first_guess import Guess
from ...models.problem.problem import Problem
from ..checks.tolerances import OBJECTIVE_GAP
from ..results import Trajectory
from .model import grid_model
from .pricing import space_around, with_least_bound
from .refinement import LARGEST_ERROR, Estimate, affordable, estimates
from .solution import doubtful, grid_error, method
from .space import MOST_CONTROLS, Space

TIE_SHARE = 0.1
"""The share of `LARGEST_ERROR` allowed where the grid's best path is not the plan's, but a rival of like value."""
CLEAR_GAIN = 3.0
"""The grid has found something better once it gains this many times its own error."""
APART = 0.05
"""Paths differ if their states part by this share of their size, or their final times by this share of the longer."""
QUICK_WORK, THOROUGH_WORK = 1.5e6, 1e7
"""Until a grid takes this much work, refinement goes on to the plan's own accuracy. The second figure is for stepped
controls, whose plans have many near ties, and infinite horizons, where that accuracy is within easy reach."""


@dataclass(frozen=True, eq=False)
class Judgement:
    """Only `no better` makes a plan `global`. `evidence` is a sentence for the user.

    `guess` is there whenever the grid's path is worth starting the direct method from, which it may be under
    `cannot tell` too. If that leads to a better plan, judge the new one.
    """

    outcome: Literal["no better", "better", "cannot tell"]
    evidence: str
    guess: Guess | None = field(default=None, repr=False)


@np.errstate(all="ignore")
def judge_on_grid(problem: Problem, plan: Trajectory, two_states: bool = False) -> Judgement | None:
    """Search all the states that can be reached, on ever finer grids until one can tell. None with too many states."""
    model = grid_model(problem, 2 if two_states else 1)
    if model is None:
        return None
    if model.numeric.m > MOST_CONTROLS or not affordable(space := space_around(model, plan)):
        return Judgement("cannot tell", "Dynamic programming was not tried: no grid of a workable size would do.")
    judgement, gain = _judged(space, plan)
    if judgement.outcome == "cannot tell" and gain and model.targeted:
        # The plan's own prices leave a gap. Others, with a firmer penalty, may close it.
        return _judged(with_least_bound(space, abs(plan.objective) + gain), plan)[0]
    return judgement


def _judged(space: Space, plan: Trajectory) -> tuple[Judgement, float]:
    """The judgement, and what the grid gains on the plan if that is clearly more than its error (or else 0)."""
    model, largest = space.model, LARGEST_ERROR[len(space.edges)]
    quick = THOROUGH_WORK if model.stepped or model.stationary else QUICK_WORK
    for estimate in estimates(space):
        gain = estimate.value - model.numeric.sense * plan.objective
        # The plan is admissible, so a grid that falls short of it errs by at least that much.
        error = max(estimate.error, -gain) / estimate.size
        level = not estimate.doubt and gain / estimate.size <= error + OBJECTIVE_GAP
        apart = estimate.guess is not None and _apart(estimate, plan)
        no_better = level and error <= largest * (TIE_SHARE if apart else 1)
        if no_better and (error <= OBJECTIVE_GAP or estimate.policy.work > quick):
            break
        if not estimate.doubt and gain / estimate.size > CLEAR_GAIN * error + OBJECTIVE_GAP:
            return _gaining(estimate, error), gain
    if no_better:
        return Judgement("no better", f"{method(estimate)} finds no better plan, to within {grid_error(error)}."), 0
    evidence = doubtful(estimate)
    if not estimate.doubt:
        evidence = f"{method(estimate)} is not conclusive, with {grid_error(max(error, gain / estimate.size))}."
    return Judgement("cannot tell", evidence, estimate.guess if apart or gain > 0 else None), 0


def _gaining(estimate: Estimate, error: float) -> Judgement:
    model = estimate.space.model
    figure = f"{model.numeric.sense * estimate.value:.8g}"
    if model.eased:
        evidence = f"{method(estimate)} shows only that no plan does better than {figure}, with {grid_error(error)}."
        return Judgement("cannot tell", evidence, estimate.guess)
    evidence = f"{method(estimate)} finds a better value, {figure}, with {grid_error(error)}."
    return Judgement("better", evidence, estimate.guess)


def _apart(estimate: Estimate, plan: Trajectory) -> bool:
    """Whether the grid's path is another than the plan's. Late differences count for less, as they do in the value."""
    space, path, problem = estimate.space, estimate.path, estimate.space.model.problem
    if np.isfinite(plan.horizon) and abs(path.t[-1] - plan.horizon) > APART * max(path.t[-1], plan.horizon):
        return True
    weights = np.exp(-max(problem.discount, 0) * path.t / 2)
    planned = [np.interp(path.t, plan.t, plan.states[list(problem.states)[i]]) for i in space.model.gridded]
    gaps = np.abs(path.x[list(space.model.gridded)] - planned) / space.sizes[:, None]
    return bool((weights * gaps).max() > APART)
