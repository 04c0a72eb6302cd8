"""The indirect method in discrete time: solve the discrete maximum principle. It uses neither Pyomo nor IPOPT."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from ...models.problem.problem import Problem
from ...models.theory.yearly import Plan, completed, with_costates
from ...models.yearly.guess import Sizes, Start, first_guesses, sizes_along
from ...models.yearly.recursion import Recursion
from ...models.yearly.runs import simulator_of
from ..checks.tolerances import SHOOTING_RESIDUAL
from ..results import SolveError
from .newton import SHARPEST, Ends, System, follow
from .tail import SETTLED, Solution, first_length, for_ever, misfit

COLD_SMOOTHING, WARM_SMOOTHING = 1e-2, 1e-8
COLD_STEPS, SEEDED_STEPS = 80, 25
COLD_WORK = 150_000
"""Unknowns × steps that a cold start may take when the direct solution is there to fall back on."""
NEAR_CYCLE = 0.05
"""A path is taken to tend to a steady state or cycle only if it has come this near, relative to the states' sizes."""


@dataclass(frozen=True, eq=False)
class IndirectSolution(Solution):
    residual: float = field(kw_only=True)
    seeded: bool = field(kw_only=True)


def solve_cold(problem: Problem, tolerance: float) -> IndirectSolution:
    """From a first guess of its own. Raises `SolveError`."""
    infinite = math.isinf(problem.horizon_range[1])

    def finite(start: Start) -> IndirectSolution:
        recursion = Recursion(problem, start.u.shape[1], open_end=infinite)
        found = _from_path(recursion, start, round(problem.period or 1), math.inf)
        if not found.residual <= SHOOTING_RESIDUAL:
            raise SolveError("Newton's method did not solve the conditions of the maximum principle")
        return found

    start = first_guesses(Recursion(problem, first_length(problem)))[0]
    return for_ever(finite, start, tolerance) if infinite else finite(start)


def cold_like(other: Solution, guess: Start) -> IndirectSolution:
    """From the first guess, with only the lengths of another solution."""
    recursion = other.plan.recursion
    periods = np.minimum(np.arange(recursion.periods + 1), guess.u.shape[1] - 1)
    start = guess.at(guess.y[:, periods], guess.u[:, periods[:-1]]) if other.repeat else guess
    return _repeating(_from_path(recursion, start, other.repeat, COLD_WORK), other.repeat)


def seeded_by(other: Solution) -> Iterator[IndirectSolution]:
    """From another solution, in several ways. At an open end the prices repeat, or failing that are the other's."""
    closings = [Ends(repeat=other.repeat)] if other.mismatch <= math.sqrt(SETTLED) else []
    closings += [Ends(prices=other.plan.costates[:, -1])] if other.repeat else []
    for smoothing, ends in product((SHARPEST, WARM_SMOOTHING), closings):
        system = System(other.plan, other.sizes, ends)
        z = follow(system, system.vector(other.plan), smoothing, SEEDED_STEPS)
        yield _repeating(_solution(system, z, other.start, seeded=True), other.repeat)


def _from_path(recursion: Recursion, start: Start, repeat: int, work: float) -> IndirectSolution:
    sizes = sizes_along(recursion, start)
    plan = _priced(recursion, start, sizes)
    system = System(plan, sizes, Ends(repeat=repeat))
    z = follow(system, system.vector(plan), COLD_SMOOTHING, int(min(COLD_STEPS, work / system.count)))
    return _solution(system, z, start, seeded=False)


@np.errstate(all="ignore")
def _priced(recursion: Recursion, start: Start, sizes: Sizes) -> Plan:
    """A path with the multipliers that smoothing gives it, and the costates that follow from them."""
    along, multipliers = simulator_of(recursion).along(start.y, start.u), {}
    for limit in recursion.limits:
        size = sizes.slacks[limit.name]
        price = COLD_SMOOTHING / np.fmax(along.slacks[limit.name] / size, math.sqrt(COLD_SMOOTHING))
        multipliers[limit.name] = price * sizes.flow / size * (not limit.equality)
    shares = {
        kink: np.clip(0.5 + np.nan_to_num(gap) / sizes.gaps[kink], 0.05, 0.95) for kink, gap in along.gaps.items()
    }
    costates = np.full(start.y.shape, np.nan)
    costates[:, -1] = 0.0 if recursion.open_end else np.nan
    return with_costates(Plan(recursion, start.y, start.u, costates, multipliers, shares))


@np.errstate(all="ignore")
def _solution(system: System, z: np.ndarray, like: Start, seeded: bool) -> IndirectSolution:
    plan = completed(system.plan(z))
    start = like.at(plan.y, plan.u)
    return IndirectSolution(plan, start, sizes_along(plan.recursion, start), residual=system.error(z), seeded=seeded)


@np.errstate(all="ignore")
def _repeating(solution: IndirectSolution, repeat: int) -> IndirectSolution:
    if not repeat:
        return solution
    errors, mismatches = misfit(solution.plan, solution.sizes, repeat)
    return replace(solution, repeat=repeat, error=float(errors[-1]), mismatch=float(mismatches[-1]))


@np.errstate(all="ignore")
def long_run(solution: Solution) -> Plan | None:
    """The steady state or cycle that a plan has reached, or is closing in on."""
    if not solution.repeat:
        return None
    plan, recursion = solution.plan, solution.plan.recursion
    stretch = plan.stretch(solution.lead, recursion.periods)
    stocks = ~recursion.tallies & (np.arange(len(plan.y)) < recursion.n)
    system = System(stretch, solution.sizes, Ends(cycle=stocks))
    z = follow(system, system.vector(stretch), SHARPEST, SEEDED_STEPS)
    cycle = system.plan(z)
    earlier = plan.y[:, solution.lead % solution.repeat : solution.lead + 1 : solution.repeat]
    distances = (np.abs(earlier - cycle.y[:, :1]) / solution.sizes.y[:, None])[stocks].max(axis=0, initial=0.0)
    closing_in = distances[-1] <= min(NEAR_CYCLE, distances[len(distances) // 2 :].max() / 2 + math.sqrt(SETTLED))
    if system.error(z) <= SHOOTING_RESIDUAL and closing_in:
        return completed(cycle)
    # An empty stock or a full cap has no prices of its own to solve for.
    return stretch if solution.mismatch <= SETTLED else None
