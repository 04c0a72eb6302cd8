"""The feedback rule that `--rule` adds to the result of a problem in continuous time."""

from dataclasses import replace

import numpy as np

from ..models.problem.problem import Problem
from . import clock
from .dynamic import solve_on_grid
from .dynamic.model import grid_model
from .results import Result


def check_rule(problem: Problem) -> None:
    """Raise `InputError` if the problem can have no rule, before any time is spent on it."""
    if grid_model(problem, 2) is None:
        raise problem.error(
            "a feedback rule needs one or two states besides running totals; and with horizon = inf, a discount rate "
            "above zero"
        )


def with_rule(result: Result) -> Result:
    clock.stage("the feedback rule")
    grid = solve_on_grid(result.problem, two_states=True, plan=result.solution)
    if grid is None:
        message = "There is no feedback rule: its grid would be too large, or holds no admissible path."
        return replace(result, messages=(*result.messages, message))
    doubts = [] if np.isfinite(grid.error) else [f"The feedback rule may be wrong. {grid.evidence}"]
    return replace(result, rule=grid.rule, messages=(*result.messages, *doubts))
