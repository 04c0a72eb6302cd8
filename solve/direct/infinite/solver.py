"""Sketch the long run, close the path with the tail that the sketch calls for, and look again until the tail fits."""

import math

import numpy as np

from ....models.problem.first_guess import Guess
from ....models.problem.problem import Problem
from ... import clock
from ...checks.admissible import ROUGH_GAP
from ...results import InfeasibleError, Options, SolveError
from ..arc_search import NlpSolution
from ..feasibility import check_start
from ..mesh_nlp import WorkDone
from ..rivals import distinct
from .moving import close_on_the_move
from .resting import close_at_rest
from .sketch import TRUSTED, approached, first_horizon, sketches, swings
from .tail import Job, NoFiniteValue, Tail

LONGEST_SKETCH = 15.0
"""The largest δT of a rough solve."""
LENGTHENING = 3
MAX_SKETCHES = 4
MAX_CLOSINGS = 6
NEAR = 0.1
"""A sketch that comes this near a steady state, relative to its states' sizes, is taken to lead there."""
UNDAMPED = 0.8
"""Swings that keep this share of their height over a whole sketch are a cycle."""


def solve_infinite(
    problem: Problem, options: Options, spent: WorkDone, guesses: list[Guess] | None = None
) -> list[tuple[NlpSolution, Tail]]:
    """The local optima found, best first. Each guess is taken for a sketch of the long run. Raises `SolveError`."""
    job = Job(problem, options, spent)
    check_start(job.numeric)
    clock.stage("sketching the long run")
    horizon = first_horizon(job, job.after(LONGEST_SKETCH))
    starts = guesses[: options.starts] if guesses else sketches(job, horizon, options.starts)
    found, failures = [], []
    for sketch in starts:
        try:
            found.append(
                _followed(job, sketch, horizon / LENGTHENING if guesses else horizon, bool(guesses) or len(starts) > 1)
            )
        except (InfeasibleError, NoFiniteValue):
            raise
        except SolveError as error:
            failures.append(error)
    if not found:
        raise failures[0]
    # A tail that does not fit leaves the objective in doubt, so it must not outrank one that does.
    fitting = [(solved, tail) for solved, tail in found if tail.error <= ROUGH_GAP]
    return distinct(fitting or found, lambda item: item[0].path)


def _followed(job: Job, sketch: Guess, looked: float, keep_basin: bool) -> tuple[NlpSolution, Tail]:
    """From one sketch to a solution. `looked` is the horizon of the longest rough solve so far."""
    longest, sketched, fineness, shortest = job.after(LONGEST_SKETCH), 1, 1.0, 0.0
    closed: list[tuple[NlpSolution, Tail]] = []
    while len(closed) < MAX_CLOSINGS:
        last_look = looked >= longest or sketched >= MAX_SKETCHES
        swinging = swings(job, sketch)
        cycling = swinging.decay > UNDAMPED
        if not cycling and (turnpike := approached(job, sketch, math.inf if last_look else NEAR)):
            clock.stage("solving on the way to a steady state")
            solved, tail, again = close_at_rest(job, sketch, turnpike, shortest)
            closed.append((solved, tail))
            if again is None:
                return solved, tail
            sketch, shortest = again, solved.path.horizon * (2 if tail.same_arcs else 0)
        elif cycling or last_look:
            return close_on_the_move(job, sketch, cycling)
        else:
            longer = min(max(LENGTHENING * looked, sketch.t[-1] / TRUSTED), longest)
            # A longer mesh with as many elements would step over the swings.
            fineness *= LENGTHENING if len(swinging.times) > 1 else 1
            clock.stage(f"sketching the long run to t = {longer:.4g}")
            try:
                sketch, sketched = sketches(job, longer, 1, sketch if keep_basin else None, fineness)[0], sketched + 1
            except InfeasibleError:
                raise
            except SolveError:
                sketched = MAX_SKETCHES
            looked = longer
    return min(closed, key=lambda item: np.nan_to_num(item[1].error, nan=math.inf))
