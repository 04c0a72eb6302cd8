"""Survey the problem with rounded corners, give each kink its form, and mend the forms until they are all but exact."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...models.problem.first_guess import cycles
from ...models.problem.numeric import Array, Numeric
from .. import clock
from ..checks.tolerances import VIOLATION, WRONG_SIGN
from ..direct.windows import needs_windows
from ..kinds import kind_of
from ..results import Options
from .attempts import Attempt, Job
from .checks import guard_checks, replay_checks
from .choice import (
    NARROWING,
    SURVEY_WIDTH,
    Policy,
    Setting,
    can_improve,
    form_for,
    is_astray,
    mended,
    slack_for,
    width_of,
)
from .forms import Branch, Forms, Guarded, Rounded, uses
from .naming import Kink
from .results import offer
from .reading import kink_sizes, values_of

SURVEY_TOLERANCE = 1e-4
FEWEST_ELEMENTS, MOST_ELEMENTS = 40, 240
"""A survey has a uniform mesh if no more than this would do."""
OUT_OF_REACH = 1e4
"""A branch that trails by this many times the kink's size is a way to say "no limit", and would only cost digits."""
OPENING_WIDTH = 0.15
MISJUDGED = 3.0
NARROWEST = 1e-5
MOST_ROUNDS = 8
LEAST_GAP = 3e-8
"""Corners are not narrowed for a smaller gap than this, whatever the tolerance."""


def survey(job: Job, start: Mapping[str, Array] | None = None) -> Attempt:
    """A rough solve with wide corners. It is done again if their widths, taken from the start, were far out."""
    clock.stage("surveying the kinks")
    start_sizes = {name: float(np.abs(start[name]).max()) for name in job.typical} if start else {}
    sizes = {name: start_sizes.get(name) or size for name, size in job.typical.items()}
    found = _surveyed(job, start or job.point_of(job.first_guess), sizes, start)
    if found.result.solution:
        offer(found)
        widths = [width_of(form, found.readings[kink]) / SURVEY_WIDTH for kink, form in found.forms.items()]
        if max(widths) > MISJUDGED or min(widths) < 1 / MISJUDGED**2:
            again = _surveyed(job, found.solution.point, found.solution.sizes, found.solution.point)
            return again if again.result.solution else found
    return found


def _surveyed(
    job: Job, point: Mapping[str, Array], sizes: Mapping[str, float], start: Mapping[str, Array] | None
) -> Attempt:
    """The corners move the limits a little, so they are narrowed if that leaves no admissible path."""
    kinks = list(job.named.kinks)
    reaches = kink_sizes(job.sharp, kinks, point, sizes).tolist()
    leads = values_of(job.sharp, [kink.lead for kink in kinks], point)

    def forms(width: float) -> Forms:
        return {
            kink: Branch(bool(d[0] > 0)) if np.abs(d).min() > OUT_OF_REACH * size else Rounded(width * size, False)
            for kink, d, size in zip(kinks, leads, reaches, strict=True)
        }

    # A solver of another kind does its search here, where it is cheapest.
    options = survey_options(job, search=job.options.search and bool(kind_of(job.sharp)))
    elements = _elements(job)
    if not (start or kind_of(job.sharp)) and any(kink.single for kink in kinks):
        # From afar, Newton's method leaps to and fro across a single narrow corner.
        wide = job.attempt(forms(OPENING_WIDTH), replace(options, elements=elements))
        start = wide.solution.point if wide.result.solution else None
    if elements:
        found = job.attempt(forms(SURVEY_WIDTH), replace(options, elements=elements), start)
        if found.result.solution:
            return found
    found = job.attempt(forms(SURVEY_WIDTH), options, start)
    if found.result.status == "failed" and job.options.search and not (start or options.search):
        found = replace(found, outcome=job.inner(found.problem, survey_options(job, search=True)))
    if found.result.status == "infeasible":
        narrow = job.attempt(forms(NARROWEST), options, start)
        found = found if narrow.result.status == "failed" else narrow
    return found


def survey_options(job: Job, search: bool) -> Options:
    return Options("direct", SURVEY_TOLERANCE, starts=job.options.starts, search=search)


def _elements(job: Job) -> int | None:
    """A survey need not find the arcs, and a uniform mesh spares it that work."""
    longest = job.problem.horizon_range[1]
    if math.isinf(longest) or needs_windows(numeric := Numeric(job.sharp)):
        return None
    horizon = float(job.first_guess.t[-1])
    wanted = math.ceil(3 * horizon * job.first_guess.pace + 8 * cycles(numeric, horizon))
    return max(wanted, FEWEST_ELEMENTS) if wanted <= MOST_ELEMENTS else None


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
        guarded = [kink for kink, form in forms.items() if uses(form, Guarded)]
        if attempt.result.solution and all(check.passed for check in guard_checks(attempt)):
            found = last = attempt
            changes = {k: mended(forms[k], last.readings[k], _setting(job, k, policy)) for k in _faulty(attempt)}
        else:
            changes = {kink: slack_for(last.readings[kink]) for kink in _overloaded(attempt, guarded) or guarded}
        forms = {**forms, **changes}
    return found


def _overloaded(attempt: Attempt, guarded: list[Kink]) -> list[Kink]:
    """The guarded kinks whose constraints hold back more than crossing them would cost."""
    if not (plan := attempt.result.solution):
        return []
    excess = {}
    for kink in guarded:
        reading = attempt.readings[kink]
        beyond = plan.multipliers[f"constraints.{kink.name}"] - np.maximum(-reading.price, 0)
        excess[kink] = float(reading.weights @ np.maximum(beyond, 0)) * reading.size / reading.objective_size
    return [kink for kink in guarded if excess[kink] > WRONG_SIGN]


def _faulty(attempt: Attempt) -> list[Kink]:
    """The kinks whose forms must be mended. An error may be worth nothing, and yet break a limit in the replay."""
    forms, readings = attempt.forms, attempt.readings
    aim = max(attempt.job.options.tolerance, LEAST_GAP)
    gaps = {kink: abs(readings[kink].gain) for kink, form in forms.items() if can_improve(form, readings[kink])}
    faulty = [kink for kink, form in forms.items() if is_astray(form, readings[kink])]
    if sum(gaps.values()) > aim:
        faulty += [kink for kink, gap in gaps.items() if gap > aim / len(gaps)]
    if faulty or not gaps or all(check.passed for check in replay_checks(attempt)):
        return faulty
    errors = {kink: float(np.abs(readings[kink].error).max()) for kink in gaps}
    return [kink for kink, error in errors.items() if error > max(*errors.values(), VIOLATION) / NARROWING]
