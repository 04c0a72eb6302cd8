"""Sketch the long run, close the path with the tail that the sketch calls for, and look again until the tail fits."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....models.problem.first_guess import Guess
from ....models.problem.problem import Problem
from ... import clock
from ...checks.admissible import ROUGH_GAP
from ...checks.tolerances import OBJECTIVE_GAP
from ...results import InfeasibleError, Options, SolveError
from ..arc_search import NlpSolution, guess_from
from ..feasibility import check_start
from ..mesh_nlp import WorkDone
from ..rivals import distinct
from .cycling import close_on_cycle
from .resting import close_at_rest
from .rules import Feedback
from .simulation import controls_along, simulate
from .sketch import TRUSTED, approached, first_horizon, first_sketches, resized, sketches, swings
from .tail import Job, NoFiniteValue, Tail, continued, final_state
from .trending import close_on_trend
from .uncontrolled import solve_uncontrolled

LONGEST_SKETCH = 15.0
"""The largest δT of a rough solve."""
LENGTHENING = 3
MAX_SKETCHES = 4
MAX_CLOSINGS = 6
NEAR = 0.1
"""A sketch that comes this near a steady state, relative to its states' sizes, is taken to lead there."""
LET_GO = 1e4
"""A path that is let go is sketched until a state is this many times its size."""
LASTING, UNDAMPED = 0.5, 0.95
"""The shares of their height that swings must keep over a sketch to be a cycle: without a saddle point, and with."""


def solve_infinite(
    problem: Problem, options: Options, spent: WorkDone, guesses: list[Guess] | None = None
) -> list[tuple[NlpSolution, Tail]]:
    """The local optima found, best first. Each guess is taken for a sketch of the long run. Raises `SolveError`."""
    job = Job(problem, options, spent)
    check_start(job.numeric)
    if not problem.controls:
        return [solve_uncontrolled(job)]
    clock.stage("sketching the long run")
    horizon = first_horizon(job, job.after(LONGEST_SKETCH))
    if guesses:
        starts, looked = [job.sized(guess) for guess in guesses[: options.starts]], horizon / LENGTHENING
    else:
        starts, looked = first_sketches(job, horizon)
    found, failures = [], []
    for sketch in starts:
        try:
            found.append(_followed(job, sketch, looked, keep_basin=bool(guesses) or len(starts) > 1))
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
        if _cycles(job, sketch, swinging.decay, last_look):
            return close_on_cycle(job, sketch, swinging.times)
        if turnpike := approached(job, sketch, math.inf if last_look else NEAR):
            clock.stage("solving on the way to a steady state")
            solved, tail, again = close_at_rest(job, sketch, turnpike, shortest)
            closed.append((solved, tail))
            if again is None:
                return _or_let_go(job, solved, tail)
            sketch, shortest = again, solved.path.horizon * (2 if tail.same_arcs else 0)
        elif last_look:
            return _or_at_rest(job, sketch, *close_on_trend(job, sketch, keep_basin))
        else:
            longer = min(max(LENGTHENING * looked, sketch.t[-1] / TRUSTED), longest)
            # A longer mesh with as many elements would step over the swings.
            fineness *= LENGTHENING if swinging.turns else 1
            clock.stage(f"sketching the long run to t = {longer:.4g}")
            further = sketches(job, longer, 1, sketch if keep_basin else None, fineness)
            sketch, sketched = (further[0], sketched + 1) if further else (sketch, MAX_SKETCHES)
            looked = longer
    return min(closed, key=lambda item: np.nan_to_num(item[1].error, nan=math.inf))


def _or_at_rest(job: Job, sketch: Guess, solved: NlpSolution, tail: Tail) -> tuple[NlpSolution, Tail]:
    """A trend on which everything vanishes may lead to a steady state that no long sketch could hold, being unstable.

    The rule only winds down to it, where the optimum may get there at full speed.
    """
    if not tail.steady_state:
        return solved, tail
    run = simulate(tail.rule, final_state(solved), job.telling)
    plan = resized(continued(guess_from(solved.path, sketch), tail.rule, run))
    with suppress(SolveError):
        if turnpike := approached(job, plan, NEAR):
            rested, its_tail, again = close_at_rest(job, plan, turnpike, 0.0)
            if again is None and rested.path.gain_over(solved.path) > -job.options.tolerance:
                return rested, its_tail
    return solved, tail


def _or_let_go(job: Job, solved: NlpSolution, tail: Tail) -> tuple[NlpSolution, Tail]:
    """An unstable steady state is worth holding only if leaving it costs something.

    A long NLP cannot tell, for it would have to follow a state over many powers of ten. So try the steady controls with
    no feedback, and if that earns more, follow the trend that it sets off.
    """
    law, numeric, path = tail.rule.law, job.numeric, solved.path
    if not isinstance(law, Feedback) or numeric.eigenvalues(0.0, law.states, law.controls).real.max() <= 0:
        return solved, tail
    held = replace(tail.rule, law=replace(law, gain=0 * law.gain))
    run = simulate(held, numeric.initial)
    gain = numeric.sense * (run.value + float(numeric.upfront(numeric.initial)) - path.objective)
    shown = np.logical_and.accumulate((np.abs(run.x.T) <= LET_GO * held.scales.states).all(axis=1))
    # A run that stays bounded has gone to another basin, which is for the search to weigh.
    if shown.all() or not gain > OBJECTIVE_GAP * path.sizes.objective:
        return solved, tail
    t, x = run.t[shown], run.x[:, shown]
    sketch = Guess(t, x, controls_along(held, t, x), held.scales, 1 / held.response_time)
    return close_on_trend(job, resized(sketch), keep_basin=True)


def _cycles(job: Job, sketch: Guess, decay: float, last_look: bool) -> bool:
    """Whether a sketch's swings go on for ever. Round a saddle point they may only be slow to die away."""
    if decay > UNDAMPED or decay <= LASTING or last_look:
        return decay > LASTING
    turnpike = approached(job, sketch, math.inf)
    return not (turnpike and turnpike.model.n and turnpike.extremal.attracts)
