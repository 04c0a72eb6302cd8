"""Where the search for the decisions begins, and where else it looks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...models.problem.first_guess import first_guesses
from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import Problem
from .. import clock
from ..direct.mesh_nlp import WorkDone
from ..direct.starts import surveys
from ..results import InfeasibleError, Options, SolveError
from ..seasons.stretches import has_seasons

STAND_IN_FADE, MOST_PERIODS = 8.0, 30
"""A finite horizon stands in for the infinite one until δt reaches this, or for this many periods."""
UNDISCOUNTED_HORIZON = 30.0
LEAST_SHARE = 0.1
"""A decision's size is its first value, or this share of its range or first guess if that is more."""
DECADES = 1.0
"""A decision with an open end is looked at up to this many powers of ten from its size."""


@dataclass(frozen=True, eq=False)
class Opening:
    """Decisions to start from, the likeliest first and in the user's units; their sizes; and the objective's."""

    values: list[Array]
    sizes: Array
    size: float | None


def opening(problem: Problem, options: Options) -> Opening:
    """From rough solves over a long finite horizon, with the decisions as variables. Raises `InfeasibleError`."""
    clock.stage("choosing the decisions for a long finite horizon")
    horizon = STAND_IN_FADE / problem.discount if problem.discount > 0 else UNDISCOUNTED_HORIZON
    if has_seasons(problem) and problem.period:
        horizon = problem.period * min(math.ceil(horizon / problem.period), MOST_PERIODS)
    numeric = Numeric(replace(problem, objective=replace(problem.objective, horizon=horizon, period=None)))
    rows, guess = slice(len(problem.states), None), first_guesses(numeric)[0]
    values, size = [guess.x[rows, 0]], None
    try:
        found = surveys(numeric, replace(options, elements=None), WorkDone())
    except InfeasibleError:
        raise
    except SolveError:
        pass
    else:
        values, size = [*(solved.path.x[rows, 0, 0] for solved in found), *values], found[0].path.sizes.objective
    ranges = np.array([np.ptp(problem.bounds(name)) for name in problem.decisions])
    sizes = np.maximum(np.abs(values[0]), LEAST_SHARE * np.minimum(ranges, guess.scales.states[rows]))
    return Opening(values, np.where(ranges > 0, np.minimum(sizes, ranges), np.maximum(sizes, 1)), size)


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
