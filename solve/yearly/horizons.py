"""A free horizon in discrete time is a whole number, so each one is solved as a problem of its own."""

import math
from contextlib import suppress

from ...models.errors import InputError
from ...models.problem.problem import Problem
from ..direct.mesh_nlp import WorkDone
from ..results import Options, SolveError
from .concavity import concavity_argument
from .direct import Direct, DirectSolution
from .feasibility import check_start, first_feasible

MOST_HORIZONS = 60
"""A wider range is sampled at this many horizons, and then again between the best one's neighbours."""


def first_solution(problem: Problem, options: Options) -> tuple[Direct, DirectSolution, bool, str]:
    """The solver for the best horizon, and its solution; then whether no other horizon can be better, and why."""
    shortest, longest = problem.horizon_range
    if shortest == longest:
        direct = Direct(problem, options.tolerance)
        return direct, first_feasible(direct), True, ""
    check_start(problem)
    spent, tried = WorkDone(), set[int]()
    found: dict[int, tuple[Direct, DirectSolution]] = {}
    low, high = max(round(shortest), 1), round(longest)
    while True:
        stride = math.ceil((high - low + 1) / MOST_HORIZONS)
        for periods in sorted({*range(low, high, stride), high} - tried):
            tried.add(periods)
            direct = Direct(problem, options.tolerance, spent, periods)
            with suppress(SolveError, InputError):
                found[periods] = direct, direct.first()
        if not found:
            direct = Direct(problem, options.tolerance, spent)
            return direct, first_feasible(direct), False, ""
        best = max(found, key=lambda periods: found[periods][1].value)
        if stride == 1:
            break
        low, high = max(best - stride, low), min(best + stride, high)
    every = len(found) == longest - shortest + 1
    conclusive = every and all(concavity_argument(solution) for _, solution in found.values())
    words = f" {len(tried)} horizons from {min(tried)} to {max(tried)} were compared"
    return (
        *found[best],
        conclusive,
        words + (", and the same holds for each." if conclusive else ", from one start each."),
    )
