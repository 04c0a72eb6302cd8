"""A stock that is used up, or a cap that is reached, for good.

Once there, the state sits on its limit and the controls on their bounds, and either could be what holds the path. The
costates are then not unique, and two methods need not agree on them. But no control could bring the state back from
beyond such a limit, so it is enough to impose it at the end of the finite part, as a quota is.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....models.problem.easing import without_conditions
from ....models.problem.first_guess import Guess
from ....models.problem.problem import Condition, Problem
from ...checks.tolerances import VIOLATION
from ...equilibria.turnpike import Turnpike
from ..arc_search import NlpSolution
from .tail import Job


def solve_to_rest(job: Job, guess: Guess, turnpike: Turnpike) -> NlpSolution:
    """The finite part, with such limits imposed at its end only, unless that lets it cross one on the way."""
    if limits := _points_of_no_return(job, turnpike):
        finite = job.finite(float(guess.t[-1]), turnpike.value).stated
        eased = replace(job, problem=at_the_end_only(finite, limits, exactly=_regrows(job, turnpike, guess)))
        solved = eased.solve(eased.sized(guess), turnpike.value)
        at = solved.path.dense
        if (-VIOLATION / 10 * guess.scales.slacks <= job.numeric.running(at.t, at.x, at.u)[2].T).all():
            return solved
    return job.solve(guess, turnpike.value)


def at_the_end_only(finite: Problem, limits: Sequence[Condition], exactly: bool = False) -> Problem:
    """The problem with these fixed limits on its states as end conditions, which may have to be met `exactly`."""
    finite = without_conditions(finite, list(limits))
    states = dict(finite.states)
    for limit in limits:
        key = "final" if exactly else "final_min" if limit.relation == ">=" else "final_max"
        states[limit.left] = replace(states[limit.left], **{key: limit.right})  # type: ignore[arg-type]
    return replace(finite, states=states)


def _regrows(job: Job, turnpike: Turnpike, guess: Guess) -> bool:
    """Whether the least remnant would grow faster than it is discounted, as a pest does that is not quite wiped out.

    The value then has no slope at the steady state, and no price at the end could stand in for getting there.
    """
    x = [turnpike.point.get(name, last) for name, last in zip(job.problem.states, guess.x[:, -1], strict=True)]
    u = [turnpike.point[name] for name in job.problem.controls]
    return bool(job.numeric.eigenvalues(0.0, np.array(x), np.array(u)).real.max() > job.problem.discount)


def _points_of_no_return(job: Job, turnpike: Turnpike) -> list[Condition]:
    """Fixed limits on one state that the steady state touches, with every control that moves it on a bound."""
    problem, found = job.problem, []
    on_bound = [
        any(f"controls.{name}.{side}" in turnpike.limits for side in ("min", "max")) for name in problem.controls
    ]
    for condition, levers in zip(problem.path_conditions, job.numeric.levers, strict=True):
        if job.is_fixed_limit(condition) and condition.name in turnpike.limits and all(on_bound[c] for c in levers):
            found.append(condition)
    return found
