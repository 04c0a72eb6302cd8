"""A rough solve with widely rounded corners, which shows what each kink does on the best path.

It need not find the arcs, so a uniform mesh will usually do, and a finite horizon stands in for an infinite one.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.problem.first_guess import cycles
from ...models.problem.numeric import Array, Numeric
from .. import clock
from ..direct.mesh_nlp import LOCAL, NotSolved, WorkDone
from ..direct.solver import Optimum
from ..direct.survey import setup_for, solve_uniform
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
OPENING_WIDTH, NARROWINGS = 0.16, (4, 4, 2)
"""From afar, Newton's method would leap to and fro across a narrow corner, so the width is divided by these in turn."""
NEARBY = LOCAL | {"max_iter": 80, "tol": 1e-8}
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
    width = SURVEY_WIDTH
    if not (found := start and _from_nearby(job, width, start, options, stand_in)):
        width = OPENING_WIDTH
        found = job.attempt(_rounded(job, width, start), options, start, stand_in)
    for step in NARROWINGS if found.result.solution else ():
        narrower = max(width / step, SURVEY_WIDTH)
        if narrower < width and (again := _from_nearby(job, narrower, found.solution.point, options, stand_in)):
            found, width = again, narrower
    if not (plan := found.result.direct):
        return None
    shown = replace(found.result, direct=_until(plan, TRUSTED * stand_in)) if stand_in else found.result
    return replace(found, outcome=replace(found.outcome, result=shown))


def _from_nearby(job: Job, width: float, start: Point, options: Options, stand_in: float | None) -> Attempt | None:
    """One short run of IPOPT, with none of the direct method's efforts to recover from a failure."""
    forms = _rounded(job, width, start)
    problem, spent = job.smooth(forms, stand_in), WorkDone()
    guess = job.guess(problem, forms, start)
    setup = replace(setup_for(Numeric(problem), guess, options, spent), cold=NEARBY)
    try:
        solved = solve_uniform(setup, guess, options.elements or FEWEST_ELEMENTS)
    except NotSolved:
        return None
    return job.found(forms, Optimum(problem, solved, spent), options)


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
