"""Solve a problem with kinks, as a smooth problem that has the same optimum.

limits, naming   limits with convex kinks are split, and every other kink gets a name
settling         a survey with rounded corners; then a form for each kink (`choice`, `forms`), mended until exact
answers          both methods on the smooth problem, and `checks` on the kinked one
search           is there a better optimum?
"""

from dataclasses import replace

import numpy as np

from ...models.problem.problem import Problem
from .. import clock
from ..checks.verdict import with_optimality
from ..dynamic import solve_on_grid
from ..dynamic.model import grid_model
from ..outcome import Inner, Outcome
from ..results import Options, Result, SolveError
from .answers import answer_from
from .attempts import Attempt, Job
from .results import result_of
from .search import Search
from .settling import survey
from .tables import check_ranges


def solve(problem: Problem, options: Options, inner: Inner) -> Outcome:
    """Raises `InputError` if the best path leaves a table."""
    job = Job(problem, options, inner)
    result = _with_kinks(job) if job.named.kinks else _without_kinks(job)
    if result.solution:
        check_ranges(problem, result.solution)
    return Outcome(result)


@np.errstate(all="ignore")
def smooth_form(problem: Problem, inner: Inner) -> Problem:
    """A smooth problem with the same optimum, to be read or exported. Raises `SolveError`.

    Which form suits a kink depends on the optimal path, so this takes a direct solve. What it adds is named `kink1`,
    `kink1_slack` and so on, and any added controls come after the user's.
    """
    job = Job(problem, Options("direct", search=False), inner)
    if not job.named.kinks:
        return job.named.problem
    answer = answer_from(survey(job))
    if not answer.result.solution:
        raise SolveError(" ".join(answer.result.messages))
    return answer.attempt.problem


def _with_kinks(job: Job) -> Result:
    if job.options.rule and grid_model(job.sharp, 2) is None:
        raise job.problem.error(
            "a feedback rule needs a control, no decisions, and one or two states besides running totals; and with "
            "horizon = inf, a discount rate above zero and no seasons"
        )
    first = answer_from(survey(job))
    if not first.result.solution:
        return first.result
    result = Search(first).concluded()
    return _with_rule(job, result) if job.options.rule else result


def _with_rule(job: Job, result: Result) -> Result:
    clock.stage("the feedback rule")
    grid = solve_on_grid(job.sharp, two_states=True, plan=result.solution)
    if grid is None:
        message = "There is no feedback rule: its grid would be too large, or holds no admissible path."
        return replace(result, messages=(*result.messages, message))
    doubts = [] if np.isfinite(grid.error) else [f"The feedback rule may be wrong. {grid.evidence}"]
    return replace(result, rule=grid.rule, messages=(*result.messages, *doubts))


def _without_kinks(job: Job) -> Result:
    """Splines and split limits are smooth as they stand."""
    smooth = job.named.problem
    attempt = Attempt(job, {}, smooth, job.inner(smooth, job.options))
    found, result = attempt.result, replace(result_of(attempt), rule=attempt.result.rule)
    if found.status == result.status:
        return replace(result, optimality=found.optimality, optimality_evidence=found.optimality_evidence)
    return with_optimality(result, False, "")
