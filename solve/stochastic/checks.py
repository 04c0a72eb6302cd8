"""The tests that a feedback rule must pass: finer and wider grids, a simulation, and the direct method."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import clock
from ..results import Check, Result
from .axes import Grid
from .bellman import solve_bellman
from .certainty import certainty_check
from .following import Run, follow
from .model import Model
from .placement import HARSH
from .refinement import COMFORT, MOST_EFFORT, Estimate, affordable, refined
from .tolerances import BREACH, GRID_GAP, LEAST_COVERED, SIMULATION_GAP, STANDARD_ERRORS

FUTURES = 4000
MOST_STEPS_IN_ALL = 700_000
"""Fewer futures are simulated if they would take more steps than this between them."""
FUTURES_WITH_NOISE = 600


def grid_checks(found: Estimate) -> list[Check]:
    return [
        Check("finer grid", found.grid_error, GRID_GAP, "How far the value moved when the grid was last refined."),
        Check("wider grid", found.edge_error, GRID_GAP, "How far it moves when the grid's edges are put farther out."),
        Check(
            "limits on the grid",
            found.ruin_error,
            GRID_GAP,
            "How far it moves when a future that cannot keep the problem's limits is charged twice as much.",
        ),
    ]


@dataclass(frozen=True, eq=False)
class Simulated:
    """`error` is the standard error of the run's mean."""

    run: Run
    error: float
    checks: list[Check]


def simulated(found: Estimate, seed: int) -> Simulated:
    """In continuous time the simulation is run with two lengths of step, and their difference is its bias."""
    clock.stage("simulating the rule")
    policy, model = found.policy, found.policy.model
    if model.discrete:
        steps = min(7 * model.lifetime, model.horizon)
        run = follow(policy, int(np.clip(MOST_STEPS_IN_ALL / steps, FUTURES_WITH_NOISE, FUTURES)), (seed, 1))
        own_error = STANDARD_ERRORS * _standard_error(run)
    else:
        rough, run = (follow(policy, FUTURES_WITH_NOISE, (seed, 1 + halvings), halvings) for halvings in (0, 1))
        noise = math.hypot(2 * _standard_error(run), _standard_error(rough))
        own_error = STANDARD_ERRORS * noise + abs(run.values.mean() - rough.values.mean())
    gap = abs(float(run.values.mean()) - found.value) / found.size if run.covered >= LEAST_COVERED else math.nan
    checks = [
        Check(
            "simulation",
            gap,
            min(own_error / found.size + GRID_GAP, SIMULATION_GAP),
            "The rule followed through the formulas as typed, against the grid's value. The limit is the "
            "simulation's own error.",
        ),
        Check("limits in simulation", run.breach, BREACH, "The discounted share of futures that break a limit."),
    ]
    return Simulated(run, _standard_error(run), checks)


def _standard_error(run: Run) -> float:
    return float(run.values.std(ddof=1) / math.sqrt(len(run.values)))


def with_randomness_off(found: Estimate, calm: Model, direct: Result | None) -> Estimate:
    """The same solver on the same grids, refined until it meets the direct method or can go no further."""
    clock.stage("the rule without randomness")
    grid, states = found.policy.grid, len(calm.motions)
    certain = Estimate((solve_bellman(calm, Grid(replace(grid.layout, harshness=HARSH), 0), found.policies[0]),), 0, 0)
    while math.isfinite(certain.value):
        apart = direct is not None and gap_to(direct, certain, found) > GRID_GAP
        # A gap that refinement no longer changes is a real one.
        apart = apart and direct is not None and certain.grid_error > gap_to(direct, certain, found) / 20
        sharper = len(certain.policies) < len(found.policies)
        budget = MOST_EFFORT[states - 1] if apart else COMFORT[states - 1] / 3 if sharper else 0
        if len(certain.policies) > 1 and not affordable(certain.policy, budget):
            break
        certain = refined(certain)
    return certain


def gap_to(direct: Result, certain: Estimate, found: Estimate) -> float:
    """As a share of the larger of the two problems' sizes, since without randomness there may be nothing at stake."""
    return abs(direct.problem.objective.sense * direct.objective - certain.value) / max(found.size, certain.size)


def direct_check(direct: Result, certain: Estimate, found: Estimate) -> Check:
    own_error = certain.grid_error * certain.size / max(found.size, certain.size)
    return certainty_check(gap_to(direct, certain, found), own_error)
