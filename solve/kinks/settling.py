"""Give each kink the form that a survey suggests, and mend the forms until they are all but exact."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import clock
from ..checks.tolerances import PRICE_GAIN, VIOLATION
from ..results import Options
from .attempts import Attempt, Job
from .checks import overloads, replay_checks
from .choice import (
    NARROWING,
    Policy,
    Setting,
    can_improve,
    form_for,
    is_astray,
    mended,
    slack_for,
    width_of,
)
from .forms import Forms, Guarded, uses
from .naming import Kink
from .results import offer
from .tables import table_fault

MOST_ROUNDS = 8
LEAST_GAP, FAIR_GAP = 3e-8, 3e-7
"""Corners are not narrowed for a gap below the first, whatever the tolerance; nor below the second, once `NARROW`."""
NARROW, NARROWEST = 3e-4, 3e-6
"""Widths, as shares of a kink's size. Each narrowing costs more than the last."""


def settlings(surveyed: Attempt, options: Options) -> Iterator[Attempt]:
    """Solutions in forms that are as exact as they could be made: one for each policy that chooses differently."""
    tried: list[Forms] = []
    for policy in Policy:
        forms = {
            kink: form_for(reading, width_of(surveyed.forms[kink], reading), _setting(surveyed.job, kink, policy))
            for kink, reading in surveyed.readings.items()
        }
        if settled := _settled(surveyed, forms, policy, options, tried):
            yield settled


def _setting(job: Job, kink: Kink, policy: Policy) -> Setting:
    problem = job.named.problem
    names, (shortest, longest) = problem.variables_in(kink.name), problem.horizon_range
    steered = any(name in names and control.step is None for name, control in problem.controls.items())
    return Setting(policy, steered, shortest == longest < math.inf)


def _settled(last: Attempt, forms: Forms, policy: Policy, options: Options, tried: list[Forms]) -> Attempt | None:
    """The last solution that these forms, or their mendings, lead to. None that has been `tried` is solved again."""
    job, found = last.job, None
    options = replace(options, method="both" if options.method == "both" else "direct", elements=None, degree=None)
    for _ in range(MOST_ROUNDS):
        if forms in tried:
            break
        clock.stage("solving with the kinks made smooth")
        tried.append(forms)
        attempt = job.attempt(forms, options, last.solution.point)
        offer(attempt)
        if attempt.result.solution and table_fault(job.problem, attempt.result.solution):
            return attempt
        if attempt.result.solution:
            found = attempt
            unguarded = [kink for kink, gain in overloads(attempt).items() if not gain <= PRICE_GAIN]
        else:
            unguarded = [kink for kink, form in forms.items() if uses(form, Guarded)]
        changes: Forms = {kink: slack_for(last.readings[kink]) for kink in unguarded}
        if attempt.result.solution and not changes:
            last = attempt
            changes = {k: mended(forms[k], last.readings[k], _setting(job, k, policy)) for k in _faulty(attempt)}
        forms = {**forms, **changes}
    return found


def _faulty(attempt: Attempt) -> list[Kink]:
    """The kinks whose forms must be mended. An error may be worth nothing, and yet break a limit in the replay."""
    forms, readings, tolerance = attempt.forms, attempt.readings, attempt.job.options.tolerance
    widths = {kink: width_of(form, readings[kink]) for kink, form in forms.items() if can_improve(form, readings[kink])}
    gaps = {kink: abs(readings[kink].gain) for kink, width in widths.items() if width > NARROWEST}
    aim = max(tolerance, FAIR_GAP if min(widths.values(), default=1) < NARROW else LEAST_GAP)
    faulty = [kink for kink, form in forms.items() if is_astray(form, readings[kink])]
    if sum(gaps.values()) > aim:
        faulty += [kink for kink, gap in gaps.items() if gap > aim / len(gaps)]
    if faulty or not gaps or not any(check.value > check.limit for check in replay_checks(attempt)):
        return faulty
    errors = {kink: float(np.abs(readings[kink].error).max()) for kink in gaps}
    return [kink for kink, error in errors.items() if error > max(*errors.values(), VIOLATION) / NARROWING]
