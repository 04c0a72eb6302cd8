"""Solve a problem on a grid of its whole state space."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...models.problem.first_guess import Guess
from ...models.problem.problem import Problem
from ..results import Trajectory
from .model import grid_model
from .pricing import space_around, space_unaided
from .refinement import Estimate, affordable, estimates
from .rule import Rule, rule_of
from .space import MOST_CONTROLS


@dataclass(frozen=True, eq=False)
class GridSolution:
    """`value` is the best objective on the grid, and `error` its estimated error, both in the objective's unit.

    The error is infinite where the grid cannot be trusted; `evidence` then says why. With end conditions, quotas
    or limits on a stepped control's changes, the value is a bound that no plan beats, and may be out of reach.
    """

    value: float
    error: float
    evidence: str
    guess: Guess = field(repr=False)
    """The grid's best path from the initial state, as a start for the direct method."""
    rule: Rule = field(repr=False)


@np.errstate(all="ignore")
def solve_on_grid(problem: Problem, two_states: bool = False, *, plan: Trajectory | None = None) -> GridSolution | None:
    """Dynamic programming over every stock of ordinary size, and all that can be reached from there.

    A `plan` saves time: it shows the size of things, and gives the prices of quotas and end conditions. The result is
    None if there are too many states besides tallies, or the grid would be too large or holds no admissible path.
    """
    model = grid_model(problem, 2 if two_states else 1)
    if model is None or model.numeric.m > MOST_CONTROLS:
        return None
    space = space_around(model, plan, every_stock=True) if plan else space_unaided(model, every_stock=True)
    if not affordable(space):
        return None
    for estimate in estimates(space):
        if estimate.relative_error <= estimate.aim and not estimate.doubt:
            break
    if (guess := estimate.guess) is None:
        return None
    value = model.numeric.sense * estimate.value
    if estimate.doubt:
        return GridSolution(value, math.inf, doubtful(estimate), guess, rule_of(estimate, plan))
    finding = "bounds the objective at" if model.eased else "gives"
    evidence = f"{method(estimate)} {finding} {value:.8g}, with {grid_error(estimate.relative_error)}."
    return GridSolution(value, estimate.error, evidence, guess, rule_of(estimate, plan))


def method(estimate: Estimate) -> str:
    """`Dynamic programming over x from 0 to 1.02 (193 points, 172 time steps)`."""
    model, policy = estimate.space.model, estimate.policy
    names = [list(model.problem.states)[i] for i in model.gridded]
    spans = [f"{name} from {_figure(x[0])} to {_figure(x[-1])}" for name, x in zip(names, policy.axes, strict=True)]
    size = " × ".join(f"{len(x):,}" for x in policy.axes) + " points"
    if not model.stationary:
        size += f", {len(policy.times):,} time steps"
    return f"Dynamic programming over {' and '.join(spans)} ({size})"


def _figure(value: float) -> str:
    """To four digits: 270,000 or 0.0125 or 3e+16."""
    rounded = float(f"{value:.4g}")
    return f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e12 else f"{rounded:.4g}"


def grid_error(relative: float) -> str:
    return f"a relative grid error of {max(relative, 1e-12):.0e}".replace("e-0", "e-").replace("e+0", "e")


def doubtful(estimate: Estimate) -> str:
    return f"{method(estimate)} is not conclusive: {estimate.doubt}."
