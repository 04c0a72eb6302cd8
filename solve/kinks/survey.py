"""A rough solve with widely rounded corners, which shows what each kink does on the best path.

It need not find the arcs, so a uniform mesh will usually do, and a finite horizon stands in for an infinite one.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.problem.first_guess import cycles
from ...models.problem.numeric import Array
from .. import clock
from ..direct.windows import needs_windows
from ..results import Options, Trajectory
from ..search.scouting import STAND_IN_FADE, TRUSTED
from .attempts import Attempt, Job, finite_numeric
from .choice import SURVEY_WIDTH
from .forms import Branch, Forms, Rounded
from .reading import kink_sizes, values_of

Point = Mapping[str, Array]

TOLERANCE = 1e-4
FEWEST_ELEMENTS, MOST_ELEMENTS = 40, 240
"""The mesh is uniform if no more than this would do."""
RESPONSES, MOST_PERIODS = 50, 20
"""A stand-in horizon is no longer than this many of the states' response times, or this many periods."""
OUT_OF_REACH = 1e4
"""A branch that trails by this many times the kink's size is a way to say "no limit", and would only cost digits."""
OPENING_WIDTHS = (0.16, 0.04)
"""From afar, Newton's method would leap to and fro across a narrow corner."""
IDLE = 1e-2
"""A variable counts as at least this share of its size on the first guess."""
NARROWEST = 1e-5


def survey(job: Job, start: Point | None = None) -> Attempt:
    """`start` has `t` and the user's variables."""
    clock.stage("surveying the kinks")
    return _on_uniform_mesh(job, start) or survey_in_full(job, start)


def survey_in_full(job: Job, start: Point | None = None) -> Attempt:
    """Over the problem's own horizon. Corners move the limits a little, so they are narrowed if it is infeasible."""
    options = Options("direct", TOLERANCE, starts=job.options.starts, search=False)
    found = job.attempt(_rounded(job, SURVEY_WIDTH, start), options, start)
    if found.result.status == "failed" and job.options.search and not start:
        found = replace(found, outcome=job.inner(found.problem, replace(options, search=True)))
    if found.result.status == "infeasible":
        narrow = job.attempt(_rounded(job, NARROWEST, start), options, start)
        found = found if narrow.result.status == "failed" else narrow
    return found


def _rounded(job: Job, width: float, start: Point | None) -> Forms:
    """Each corner rounded over this share of its size along the start."""
    kinks, point = list(job.named.kinks), start or job.point_of(job.first_guess)
    sizes = {name: max(float(np.abs(point[name]).max()), IDLE * size) for name, size in job.typical.items()}
    reaches = kink_sizes(job.sharp, kinks, point, sizes if start else job.typical).tolist()
    leads = values_of(job.sharp, [kink.lead for kink in kinks], point)
    return {
        kink: Branch(bool(lead[0] > 0)) if np.abs(lead).min() > OUT_OF_REACH * size else Rounded(width * size, False)
        for kink, lead, size in zip(kinks, leads, reaches, strict=True)
    }


def _on_uniform_mesh(job: Job, start: Point | None) -> Attempt | None:
    stand_in, guess = _stand_in(job), job.first_guess
    numeric, horizon = finite_numeric(job.sharp, stand_in), stand_in or float(guess.t[-1])
    elements = max(math.ceil(3 * horizon * guess.pace + 8 * cycles(numeric, horizon)), FEWEST_ELEMENTS)
    if needs_windows(numeric) or (elements > MOST_ELEMENTS and not stand_in):
        return None
    options = Options("direct", TOLERANCE, min(elements, MOST_ELEMENTS), starts=job.options.starts, search=False)
    for width in () if start else OPENING_WIDTHS:
        wide = job.attempt(_rounded(job, width, start), options, start, stand_in)
        start = wide.solution.point if wide.result.solution else start
    found = job.attempt(_rounded(job, SURVEY_WIDTH, start), options, start, stand_in)
    if not (plan := found.result.direct):
        return None
    shown = replace(found.result, direct=_until(plan, TRUSTED * stand_in)) if stand_in else found.result
    return replace(found, outcome=replace(found.outcome, result=shown))


def _stand_in(job: Job) -> float | None:
    problem = job.problem
    if math.isfinite(problem.horizon_range[1]):
        return None
    faded = STAND_IN_FADE / problem.discount if problem.discount > 0 else math.inf
    horizon = min(faded, RESPONSES / job.first_guess.pace)
    return (
        problem.period * float(np.clip(round(horizon / problem.period), 4, MOST_PERIODS)) if problem.period else horizon
    )


def _until(plan: Trajectory, time: float) -> Trajectory:
    keep = plan.t <= time
    keys = ("states", "controls", "costates", "switching", "multipliers")
    series = {key: {name: values[keep] for name, values in getattr(plan, key).items()} for key in keys}
    return replace(plan, t=plan.t[keep], **series)  # type: ignore[arg-type]
