"""Where the search for the decisions begins, and where else it looks."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...models.problem.first_guess import Guess, first_guesses
from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import Problem
from .. import clock
from ..checks.sizes import path_sizes
from ..checks.typed import TypedProblem
from ..direct.feasibility import check_start
from ..direct.mesh_nlp import NotSolved, WorkDone
from ..direct.out_of_reach import explain_infeasibility
from ..direct.survey import probe, setup_for
from ..paths import Sample
from ..results import Options
from ..seasons.stretches import has_seasons

STAND_IN_FADE, MOST_PERIODS = 8.0, 30
"""A finite horizon stands in for the infinite one until δt reaches this, or for this many periods."""
UNDISCOUNTED_HORIZON = 30.0
GUESSES = 2
FINENESS, PERIODS_PER_FINENESS = 2, 5
IDLE_FACTOR = 10
"""A decision's size is its first value; or where that is all but zero, this many times the referee's floor."""
DECADES = 1.0
"""A decision with an open end is looked at up to this many powers of ten from its size."""


@dataclass(frozen=True, eq=False)
class Opening:
    """Decisions to start from, the likeliest first and in the user's units, and their sizes."""

    values: list[Array]
    sizes: Array


def opening(problem: Problem, options: Options) -> Opening:
    """From rough solves over a long finite horizon, with the decisions as variables."""
    clock.stage("choosing the decisions for a long finite horizon")
    numeric, rows = _stand_in(problem), slice(len(problem.states), None)
    guesses = first_guesses(numeric, max(options.starts, GUESSES))
    paths: list[Sample | Guess] = []
    periods = numeric.problem.horizon_range[1] / problem.period if has_seasons(problem) and problem.period else 0
    for guess in guesses:
        if len(paths) < options.starts:
            with suppress(NotSolved):
                setup = setup_for(numeric, guess, replace(options, elements=None), WorkDone())
                paths.append(probe(setup, guess, max(FINENESS, periods / PERIODS_PER_FINENESS)).path.dense)
    first = (paths := [*paths, *guesses])[0]
    # The referee's sizes have a floor for a decision that is zero: a share of what it would take to matter,
    # beside controls that are not idle.
    working = np.maximum(np.abs(first.u), guesses[0].scales.controls[:, None])
    sizes = path_sizes(TypedProblem(numeric.stated), first.t, first.x, working).states[rows]
    sizes = np.where(sizes > np.abs(first.x[rows]).max(axis=1), IDLE_FACTOR * sizes, sizes)
    ranges = np.array([np.ptp(problem.bounds(name)) for name in problem.decisions])
    return Opening([path.x[rows, 0] for path in paths], np.where(ranges > 0, np.minimum(sizes, ranges), 1))


def check_feasible(problem: Problem) -> None:
    """Raise `InfeasibleError` if no decisions would do even for a finite time."""
    numeric = _stand_in(problem)
    check_start(numeric)
    explain_infeasibility(numeric, first_guesses(numeric)[0], WorkDone())


def _stand_in(problem: Problem) -> Numeric:
    horizon = STAND_IN_FADE / problem.discount if problem.discount > 0 else UNDISCOUNTED_HORIZON
    if has_seasons(problem) and problem.period:
        horizon = problem.period * min(math.ceil(horizon / problem.period), MOST_PERIODS)
    return Numeric(replace(problem, objective=replace(problem.objective, horizon=horizon, period=None)))


def beside(k: Array) -> Iterator[Array]:
    """Points a little way off. A finite horizon lets the decisions go a little further than can be kept up for ever."""
    for length in (0.02, 0.3):
        for axis in np.eye(len(k)):
            yield from (k - length * axis, k + length * axis)


def spread(bounds: Array, centre: Array) -> Iterator[Array]:
    """Points all over the decisions' ranges, each as far as it can be from those before (Halton's sequence)."""
    low = np.where(np.isfinite(bounds[0]), bounds[0], centre - 10**DECADES)
    high = np.where(np.isfinite(bounds[1]), bounds[1], centre + 10**DECADES)
    # Where the range dwarfs the size, the points crowd towards the centre.
    first, last = np.arcsinh(low - centre), np.arcsinh(high - centre)
    bases = [n for n in range(2, 10 * len(centre) + 2) if all(n % d for d in range(2, n))][: len(centre)]
    for count in range(1, 64):
        shares = [sum(count // base**j % base / base ** (j + 1) for j in range(6)) for base in bases]
        yield centre + np.sinh(first + (last - first) * shares)
