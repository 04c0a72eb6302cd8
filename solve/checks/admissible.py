"""Whether a plan can be carried out, whether or not it is the best."""

from ...models.problem.problem import Problem
from ..results import Check

ROUGH_GAP = 1e-3
"""A solution whose errors are within this is near enough to its optimum to be ranked against others."""
RECOGNISABLE = 1e-2
"""A plan on a coarse mesh may be this far from its replay, so long as the replay keeps to every condition."""


def admissible(problem: Problem, checks: list[Check]) -> bool:
    """From the referee's `plan_checks`: the replay breaks no condition, and is roughly the path that is claimed."""
    of_accuracy = {"replayed objective"} if problem.end_conditions else {"replayed objective", "replayed end state"}
    return all(check.passed or (check.name in of_accuracy and check.value <= RECOGNISABLE) for check in checks)
