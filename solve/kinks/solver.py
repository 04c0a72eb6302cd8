"""Solve a problem with kinks, as a smooth problem that has the same optimum.

limits, naming   limits with convex kinks are split, and every other kink gets a name
settling         a survey with rounded corners; then a form for each kink (`choice`, `forms`), mended until exact
answers          both methods on the smooth problem, and `checks` on the kinked one
search           is there a better optimum?
"""

from dataclasses import replace

import numpy as np

from ...models.problem.problem import Problem
from ..checks.verdict import with_optimality
from ..outcome import Inner, Outcome
from ..results import Options, Result, SolveError
from ..rules import check_rule, with_rule
from .answers import answer_from
from .attempts import Attempt, Job
from .results import result_of
from .search import Search
from .survey import survey
from .tables import table_fault


def solve(problem: Problem, options: Options, inner: Inner) -> Outcome:
    """Raises `InputError` if the best path leaves a table."""
    job = Job(problem, options, inner)
    result = _with_kinks(job) if job.named.kinks else _without_kinks(job)
    if result.solution and (fault := table_fault(problem, result.solution)):
        raise problem.error(fault)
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
    if job.options.rule:
        check_rule(job.sharp)
    first = answer_from(survey(job))
    if not first.result.solution or table_fault(job.problem, first.result.solution):
        return first.result
    result = Search(first).concluded()
    return replace(with_rule(replace(result, problem=job.sharp)), problem=job.problem) if job.options.rule else result


def _without_kinks(job: Job) -> Result:
    """Splines and split limits are smooth as they stand."""
    smooth = job.named.problem
    attempt = Attempt(job, {}, smooth, job.inner(smooth, job.options))
    found, result = attempt.result, replace(result_of(attempt), rule=attempt.result.rule)
    if found.status == result.status:
        return replace(result, optimality=found.optimality, optimality_evidence=found.optimality_evidence)
    return with_optimality(result, False, "")
