"""The tests that a feedback rule must pass: finer and wider grids, a simulation, and the direct method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...models.problem.problem import Problem
from .. import clock
from ..results import Check
from .axes import Grid
from .bellman import Policy, solve_bellman
from .certainty import certainty_check, certainty_notes, solved_directly
from .following import Run, follow, stakes_in, step_of
from .model import Model
from .placement import HARSH
from .refinement import COMFORT, MOST_EFFORT, Estimate, affordable, refined
from .timing import over
from .tolerances import BREACH, GRID_GAP, LEAST_COVERED, SIMULATION_GAP, STANDARD_ERRORS

if TYPE_CHECKING:
    from ..outcome import Inner

SETTLED = 0.01
"""A path has settled if it moves by less than this share of its size over the last third of its time."""
FUTURES = 4000
MOST_STEPS_IN_ALL = 700_000
"""Fewer futures are simulated if they would take more steps than this between them."""
FUTURES_WITH_NOISE = 600


def finer_grid(found: Estimate) -> Check:
    """It cannot be run on fewer than three grids."""
    error = found.grid_error if len(found.policies) > 2 else math.nan
    return Check("finer grid", error, GRID_GAP, "How far the value moved when the grid was last refined.")


def grid_checks(found: Estimate) -> list[Check]:
    return [
        finer_grid(found),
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
    """`found` has its errors as shares of a size that the run bears out."""

    found: Estimate
    run: Run
    checks: list[Check]


def simulated(found: Estimate, seed: int) -> Simulated:
    """In continuous time the simulation is run with two lengths of step, and their difference is its bias."""
    clock.stage("simulating the rule")
    policy, model = found.policy, found.policy.model
    if model.discrete:
        steps = min(7 * model.lifetime, model.horizon)
        run = follow(policy, int(np.clip(MOST_STEPS_IN_ALL / steps, FUTURES_WITH_NOISE, FUTURES)), (seed, 1))
        own_error = STANDARD_ERRORS * run.error
    else:
        rough, run = (follow(policy, FUTURES_WITH_NOISE, (seed, 1 + halvings), halvings) for halvings in (0, 1))
        noise = math.hypot(2 * run.error, rough.error)
        own_error = STANDARD_ERRORS * noise + abs(run.values.mean() - rough.values.mean())
    found = found.with_stakes_below(2 * stakes_in(policy, run.futures))
    gap = abs(float(run.values.mean()) - found.value) / found.size if run.covered >= LEAST_COVERED else math.nan
    checks = [
        Check(
            "simulation",
            gap,
            min(own_error / found.size + GRID_GAP, SIMULATION_GAP),
            "The rule followed through the formulas as typed, against the grid's value. The limit is the "
            "simulation's own error.",
        ),
        limits_in(run),
    ]
    return Simulated(found, run, checks)


def limits_in(run: Run) -> Check:
    return Check("limits in simulation", run.breach, BREACH, "The discounted share of futures that break a limit.")


@dataclass(frozen=True, eq=False)
class Certain:
    """The same solver's answer with the randomness off; and if the direct method was run, how the two compare."""

    found: Estimate
    checks: list[Check]
    notes: list[str]


def with_randomness_off(found: Estimate, calm: Model, inner: "Inner | None") -> Certain:
    """On the same grids, refined until the value meets the direct method's or can go no further."""
    clock.stage("the rule without randomness")
    layout, states = replace(found.policy.grid.layout.adapted(calm), harshness=HARSH), len(calm.motions)
    certain = refined(Estimate((solve_bellman(calm, Grid(layout, 0), found.policies[0]),), 0.0, 0.0, found.most_stakes))
    while len(certain.policies) < len(found.policies) and affordable(certain.policy, COMFORT[states - 1] / 3):
        certain = refined(certain)
    if inner is None:
        return Certain(certain, [], [])
    if not math.isfinite(certain.value):
        return Certain(certain, [certainty_check(math.nan)], ["Without randomness the grid's value did not converge."])

    # Without randomness there may be nothing at stake.
    size, sense, rivals = max(found.size, certain.size), calm.problem.objective.sense, []
    for problem, search in _comparisons(certain.policy):
        direct = solved_directly(problem, inner, search)
        # A gap that refinement no longer changes is a real one.
        while GRID_GAP < (gap := abs(sense * direct.objective - certain.value) / size) < 20 * certain.grid_error:
            if len(certain.policies) > 2 and not affordable(certain.policy, MOST_EFFORT[states - 1] / 2):
                break
            clock.stage("the rule without randomness")
            certain = refined(certain)
        check = certainty_check(gap, certain.grid_error * certain.size / size)
        if check.passed:
            return Certain(certain, [check], [])
        rivals.append(Certain(certain, [check], certainty_notes(check, sense * certain.value, direct)))
    return min(rivals, key=lambda rival: np.nan_to_num(rival.checks[0].value, nan=np.inf))


def _comparisons(policy: Policy) -> Iterator[tuple[Problem, bool]]:
    """What to give the direct method, and whether it should search beyond a local optimum; easiest first.

    A path that never settles is hard to solve for ever. So the direct method may stop when the discount factor is
    about a hundredth, and take the tangent to the grid's value for the rest.
    """
    model, problem = policy.model, policy.model.problem
    if math.isfinite(model.horizon):
        yield from ((problem, False), (problem, True))
        return
    futures = follow(policy, 1, (0,), brief=True).futures
    t, x, end = futures.t, futures.x[:, :, 0], futures.x[:, -1]
    sizes = np.maximum(np.abs(x).max(axis=1), [axis.size for axis in policy.grid.layout.axes])
    if settles := problem.period or (np.ptp(x[:, t > 0.7 * t[-1]], axis=1) <= SETTLED * sizes).all():
        yield problem, False
    if t[-1] * model.impatience > 2:
        k, sense = step_of(policy, t[-1]), problem.objective.sense
        slopes = sense * policy.slopes_at(end, k)[:, 0]
        terms = [
            f"({a:.17g})*({name} - ({b:.17g}))" for name, a, b in zip(problem.states, slopes, end[:, 0], strict=True)
        ]
        window = over(problem, float(t[-1]), " + ".join([f"({sense * policy.value_at(end, k)[0]:.17g})", *terms]))
        yield (window := _with_walls(window, policy)), False
    yield (problem if settles or t[-1] * model.impatience <= 2 else window), True
    if not settles and t[-1] * model.impatience > 2:
        yield problem, False  # At a kink the tangent may be too steep, and the window's value have no bound.


def _with_walls(problem: Problem, policy: Policy) -> Problem:
    """A tangent puts no end to what a stock below zero is worth, so the grid's wall there is spelt out."""
    states = {
        name: replace(state, min=0) if state.min is None and axis.walls[0] == 0 else state
        for (name, state), axis in zip(problem.states.items(), policy.grid.layout.axes, strict=True)
    }
    return replace(problem, states=states)
