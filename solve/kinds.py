"""The kinds of problem that have a solver of their own, in `solve/NAME/solver.py`.

Each of those solvers may hand a simpler problem back: the one without randomness, with its kinks smoothed away, with
its decisions given, or over a few periods. What is left in the end is a smooth problem in continuous time.
"""

import math

from ..models.problem.problem import Problem


def kind_of(problem: Problem) -> str | None:
    """The folder of the solver that takes this problem first. None for collocation and Pontryagin's conditions."""
    if problem.random:
        return "stochastic"
    if problem.discrete:
        return "yearly"
    if problem.kinked:
        return "kinks"
    if problem.decisions and math.isinf(problem.horizon_range[1]):
        return "decisions"
    return "seasons" if problem.objective.period is not None else None
