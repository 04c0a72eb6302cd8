"""The tests of a rule that was tuned over sampled futures: longer futures, shorter steps and fresh draws."""

import math
from dataclasses import replace

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from ..results import Check
from .decisions import FEASIBLE, Box, climbed
from .sampling import Sampler, even_count, paired, standard_error
from .tolerances import GRID_GAP, SAMPLING_AIM, SIMULATION_GAP, STANDARD_ERRORS

FRESH_FUTURES = (2000, 200_000)
"""The fewest and the most. Within these, they get `FRESH_EFFORT` operations."""
FRESH_EFFORT = 6e8
STEP_FUTURES, LENGTH_FUTURES = 1000, 200
STEP, PRECISION = 1e-3, 1e-8
"""Of a climb over the decisions."""
MOST_DOUBLINGS = 4


def calibrated(sampler: Sampler, calm: Problem, best: Array, seed: int) -> tuple[Sampler, list[Check]]:
    """Lengthen the futures and shorten their steps until neither matters."""
    tests = []
    for _ in range(0 if sampler.model.discrete else MOST_DOUBLINGS):
        finer = replace(sampler, step=min(sampler.step, float(np.diff(sampler.times).max())) / 2)
        coarse_value, value = (each.for_problem(calm).mean(best, 1, (0,)) for each in (sampler, finer))
        rough, fine = (paired(each.run(best[:, None], STEP_FUTURES, (seed, 6))[0][0]) for each in (sampler, finer))
        noise = 2 * math.hypot(standard_error(rough), standard_error(fine))
        if not max(abs(value - coarse_value), abs(rough.mean() - fine.mean()) - noise) > GRID_GAP / 2 * abs(
            fine.mean()
        ):
            break
        sampler = finer
    for doubling in range(MOST_DOUBLINGS if math.isinf(sampler.model.horizon) else 0):
        longer = replace(sampler, until=1.5 * sampler.until)
        short, long = (paired(each.run(best[:, None], LENGTH_FUTURES, (seed, 0))[0][0]) for each in (sampler, longer))
        size = float(np.abs(long).mean()) or 1.0
        limit = min(GRID_GAP / 2 + STANDARD_ERRORS * standard_error(long - short) / size, 10 * GRID_GAP)
        meaning = "How far the value moves when the futures are followed for half as long again."
        tests = [Check("longer futures", abs(float((long - short).mean())) / size, limit, meaning)]
        if tests[0].passed or doubling == MOST_DOUBLINGS - 1:
            break
        sampler = replace(sampler, until=2 * sampler.until)
    return sampler, tests


def fresh_values(sampler: Sampler, trials: Array, seed: int) -> tuple[Array, Array]:
    """Paired values of the alternatives, and their least slacks, on futures that the search has not seen."""
    most = even_count(FRESH_EFFORT / sampler.effort / trials.shape[1], FRESH_FUTURES)
    batch, parts, least = min(most, 10_000), [], np.array(np.inf)
    for number in range(most // batch):
        values, slacks = sampler.run(trials, batch, (seed, 4, number))
        parts.append(paired(values))
        pairs, least = np.hstack(parts), np.minimum(least, slacks)
        if not standard_error(pairs[0]) > SAMPLING_AIM * np.abs(pairs[0]).mean():
            break
    return pairs, least


def fresh_checks(
    sampler: Sampler, box: Box, best: Array, count: int, seed: int, fresh: tuple[float, float, float], slack: float
) -> list[Check]:
    """`fresh` is the value on fresh futures, its standard error and its size."""
    value, error, size = fresh

    def agreement(name: str, other: Sampler, stream: int, meaning: str) -> Check:
        pairs = paired(other.run(best[:, None], count, (seed, stream))[0][0])
        limit = STANDARD_ERRORS * math.hypot(error, standard_error(pairs)) / size + GRID_GAP
        return Check(name, abs(float(pairs.mean()) - value) / size, min(limit, 5 * SIMULATION_GAP), meaning)

    tests = [
        Check("standard error", error / size, SIMULATION_GAP / 2, "Of the objective, as a share of its size."),
        agreement("fresh futures", sampler, 1, "The objective on the futures of the search, against fresh ones."),
    ]
    if not sampler.model.discrete:
        finer = replace(sampler, step=sampler.step / 2)
        tests.append(agreement("shorter steps", finer, 5, "The objective, against that with steps half as long."))
    if sampler.problem.path_conditions:
        tests.append(Check("limits in simulation", -slack + 0.0, -FEASIBLE, "The worst breach in any fresh future."))
    if box.names:
        worth = sampler.brief.worth(count, (seed, 2))
        gain = climbed(worth, box, best, STEP, 10 * PRECISION)[1][0] - worth(best[:, None])[0, 0]
        meaning = "What choosing the decisions again on other futures gains there."
        tests.append(Check("decisions", abs(float(gain)) / size, SAMPLING_AIM + error / size, meaning))
    return tests
