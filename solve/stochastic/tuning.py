"""The best decisions in a rule that the user writes: one NLP over sampled futures, checked on fresh ones.

    maximise over d   (1/N) Σₙ J(d, future n)   subject to every limit in every future

The futures are drawn once, so this is an ordinary function of d (the sample-average approximation).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from .. import clock
from ..checks.verdict import verdict, with_optimality
from ..results import Check, InfeasibleError, Options, Result, SolveError
from .certainty import certainty_check, certainty_notes, solved_directly, without_randomness
from .decisions import FEASIBLE, Box, Worth, climbed, is_feasible, searched
from .outlook import Ignoring, mean_path, uncertainty
from .sampling import Sampler
from .sensitivities import sensitivities
from .timing import over
from .tolerances import BINDING, GRID_GAP, SAMPLING_AIM, SIMULATION_GAP, STANDARD_ERRORS

if TYPE_CHECKING:
    from ..outcome import Inner

TRIALS_PER_DECISION = 48
SCAN_FUTURES = 32
SEARCH_FUTURES = (200, 4000)
FRESH_FUTURES = (2000, 200_000)
"""The fewest and the most. Within these, each stage gets the operations below."""
SEARCH_EFFORT, FRESH_EFFORT, SENSITIVITY_EFFORT = 3e7, 6e8, 4e8
STEP_FUTURES, SHOWN_FUTURES = 1000, 2000
STEP, PRECISION = 1e-3, 1e-8
MOST_DOUBLINGS = 4


def solve_sampled(problem: Problem, options: Options, inner: "Inner") -> Result:
    box, sense, seed = Box.of(problem), problem.objective.sense, options.seed
    clock.stage("searching over sampled futures")
    trials = box.scan(TRIALS_PER_DECISION * len(box.names) * options.starts) if box.names else np.empty((0, 1))
    sampler = Sampler.of(problem, box.named(box.first))
    rough = _worth(_brief(sampler), SCAN_FUTURES, (seed, 0))
    best, _ = searched(rough, box, trials, 2 + options.starts, STEP, 100 * PRECISION)
    sampler = Sampler.of(problem, box.named(best))
    calm = without_randomness(sampler.model)
    sampler, tests = _calibrated(sampler, calm, best, seed)
    count = _count(SEARCH_EFFORT / sampler.effort / (1 + len(best)), SEARCH_FUTURES)
    best, column = climbed(_worth(sampler, count, (seed, 1)), box, best, STEP, PRECISION)
    _require_admissible(problem, column)

    clock.stage("fresh futures")
    still = sampler.for_problem(calm)
    naive, promised = searched(_worth(still, 1, (0,)), box, best[:, None], 1, STEP, PRECISION)
    values, slacks = _fresh(sampler, np.column_stack([best, naive])[:, : 1 + bool(box.names)], seed)
    _require_admissible(problem, np.array([values[0].mean()]))
    value, error = float(values[0].mean()), _standard_error(values[0])
    size = max(abs(value), float(np.abs(values[0]).mean())) or 1.0
    tests += _fresh_checks(sampler, box, best, count, seed, (value, error, size), float(slacks[:, 0].min(initial=0)))

    decided, messages = box.named(best), []
    if (slacks[:, 0] < FEASIBLE).any():
        messages.append(
            "A limit holds in the futures of the search but not in all fresh ones, so it depends on how bad a run of "
            "shocks is drawn. Charge for the shortfall in the payoff instead, with max(0, ...), and see --level."
        )
    if options.method == "both":
        # An infinite horizon is cut short for both, since what follows has a check of its own.
        end = min(sampler.model.lifetime, 10 * (problem.period or math.inf))
        window = over(calm, math.ceil(end) if problem.discrete else end)
        direct = solved_directly(window.with_decisions(decided), inner)
        own = _mean(replace(still, problem=window, until=window.horizon_range[1]), best, 1, (0,))
        tests.append(certainty_check(abs(sense * direct.objective - own) / max(size, abs(own))))
        messages += certainty_notes(tests[-1], sense * own, direct)

    clock.stage("the outlook")
    futures = sampler.recorded(decided, _count(FRESH_EFFORT / 10 / sampler.effort, (200, SHOWN_FUTURES)), (seed, 3))
    costates = np.full(futures.x.shape[:2], np.nan)
    costates[:, 0] = sense * _start_prices(sampler, best, count, seed)
    path = mean_path(
        sampler.model,
        futures,
        costates,
        objective=sense * value,
        method="sampled futures",
        error=error / size,
        standard_error=error,
        decisions=decided,
        sensitivities=_sensitivities(sampler, decided, _binds(sampler, best, column, count, seed), seed),
        statistics={"futures": 2 * values.shape[1], "search_futures": count, "steps": len(sampler.times) - 1},
    )
    losses = values[0] - values[-1]
    ignoring = Ignoring(
        shocks={name: calm.constants[name] for name in problem.shocks},
        objective=sense * float(promised[0]),
        cost=max(float(losses.mean()), 0.0) if is_feasible(np.append(losses.mean(), slacks[:, -1])) else math.inf,
        error=_standard_error(losses),
        decisions=box.named(naive),
    )
    known = {"futures": 2 * values.shape[1], "simulated": sense * value, "standard_error": error, "ignoring": ignoring}
    outlook = uncertainty(sampler.model, futures, options.level, **known)
    result = verdict(problem, options, tests, messages, direct=path, uncertainty=outlook)
    if not box.names:
        return with_optimality(result, True, "There is nothing to choose.")
    return with_optimality(
        result, False, f"The search began from the best of {trials.shape[1]} trials of the decisions."
    )


def _worth(sampler: Sampler, count: int, seed: Sequence[int]) -> Worth:
    def worth(trials: Array) -> Array:
        values, slacks = sampler.run(trials, count, seed)
        return np.vstack([np.nan_to_num(values.mean(axis=1), nan=-np.inf, posinf=-np.inf, neginf=-np.inf), slacks])

    return worth


def _mean(sampler: Sampler, decisions: Array, count: int, seed: Sequence[int]) -> float:
    return float(sampler.run(decisions[:, None], count, seed)[0].mean())


def _count(affordable: float, limits: tuple[int, int]) -> int:
    return 2 * int(np.clip(affordable, *limits) / 2)


def _paired(values: Array) -> Array:
    """The mean of each future and its mirror image. These are independent of each other."""
    result: Array = values.reshape(*values.shape[:-1], 2, -1).mean(axis=-2)
    return result


def _standard_error(pairs: Array) -> float:
    return float(pairs.std(ddof=1) / math.sqrt(len(pairs)))


def _brief(sampler: Sampler) -> Sampler:
    return replace(sampler, until=sampler.until / 2) if math.isinf(sampler.model.horizon) else sampler


def _calibrated(sampler: Sampler, calm: Problem, best: Array, seed: int) -> tuple[Sampler, list[Check]]:
    """Lengthen the futures and shorten their steps until neither matters."""
    tests = []
    for _ in range(0 if sampler.model.discrete else MOST_DOUBLINGS):
        finer = replace(sampler, step=min(sampler.step, float(np.diff(sampler.times).max())) / 2)
        coarse_value, value = (_mean(each.for_problem(calm), best, 1, (0,)) for each in (sampler, finer))
        rough, fine = (_paired(each.run(best[:, None], STEP_FUTURES, (seed, 6))[0][0]) for each in (sampler, finer))
        noise = 2 * math.hypot(_standard_error(rough), _standard_error(fine))
        if not max(abs(value - coarse_value), abs(rough.mean() - fine.mean()) - noise) > GRID_GAP / 2 * abs(
            fine.mean()
        ):
            break
        sampler = finer
    for doubling in range(MOST_DOUBLINGS if math.isinf(sampler.model.horizon) else 0):
        longer = replace(sampler, until=1.5 * sampler.until)
        short, long = (
            _paired(each.run(best[:, None], SEARCH_FUTURES[0], (seed, 0))[0][0]) for each in (sampler, longer)
        )
        size = float(np.abs(long).mean()) or 1.0
        limit = min(GRID_GAP / 2 + STANDARD_ERRORS * _standard_error(long - short) / size, 10 * GRID_GAP)
        meaning = "How far the value moves when the futures are followed for half as long again."
        tests = [Check("longer futures", abs(float((long - short).mean())) / size, limit, meaning)]
        if tests[0].passed or doubling == MOST_DOUBLINGS - 1:
            break
        sampler = replace(sampler, until=2 * sampler.until)
    return sampler, tests


def _require_admissible(problem: Problem, column: Array) -> None:
    if not math.isfinite(column[0]):
        raise SolveError(
            "in some futures a formula has no value, as with the logarithm of a stock that a shock has taken below "
            "zero; keep it in range with max(0, ...) or min(...)"
        )
    for condition, slack in zip(problem.path_conditions, column[1:], strict=False):
        if not slack >= FEASIBLE:
            subject = "No decisions were found that keep" if problem.decisions else "The model does not keep"
            raise InfeasibleError(
                f"{subject} {condition.name} in every sampled future. To see the chance of a low stock instead of "
                "forbidding it, remove the limit and use --level"
            )


def _fresh(sampler: Sampler, trials: Array, seed: int) -> tuple[Array, Array]:
    """Paired values of the alternatives, and their least slacks, on futures that the search has not seen."""
    most = _count(FRESH_EFFORT / sampler.effort / trials.shape[1], FRESH_FUTURES)
    batch, parts, least = min(most, 10_000), [], np.array(np.inf)
    for number in range(most // batch):
        values, slacks = sampler.run(trials, batch, (seed, 4, number))
        parts.append(_paired(values))
        pairs, least = np.hstack(parts), np.minimum(least, slacks)
        if not _standard_error(pairs[0]) > SAMPLING_AIM * np.abs(pairs[0]).mean():
            break
    return pairs, least


def _fresh_checks(
    sampler: Sampler, box: Box, best: Array, count: int, seed: int, fresh: tuple[float, float, float], slack: float
) -> list[Check]:
    """`fresh` is the value on fresh futures, its standard error and its size."""
    value, error, size = fresh

    def agreement(name: str, other: Sampler, stream: int, meaning: str) -> Check:
        pairs = _paired(other.run(best[:, None], count, (seed, stream))[0][0])
        limit = STANDARD_ERRORS * math.hypot(error, _standard_error(pairs)) / size + GRID_GAP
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
        worth = _worth(_brief(sampler), count, (seed, 2))
        gain = climbed(worth, box, best, STEP, 10 * PRECISION)[1][0] - worth(best[:, None])[0, 0]
        meaning = "What choosing the decisions again on other futures gains there."
        tests.append(Check("decisions", abs(float(gain)) / size, SAMPLING_AIM + error / size, meaning))
    return tests


def _binds(sampler: Sampler, best: Array, column: Array, count: int, seed: int) -> bool:
    """Whether a limit holds the decisions back, and is not just touched whatever they are."""
    if not len(best) or not (tight := column[1:] < BINDING).any():
        return False
    nudges = STEP * np.diag(Box.of(sampler.problem).scales(best))
    slacks = sampler.run(best[:, None] + np.hstack([nudges, -nudges]), count, (seed, 1))[1]
    return bool((slacks[tight] < FEASIBLE).any())


def _start_prices(sampler: Sampler, best: Array, count: int, seed: int) -> Array:
    """∂J/∂x(0), by forward differences on the same futures."""
    x = np.array(replace(sampler.model, decided=Box.of(sampler.problem).named(best)).start, float)
    nudges = 1e-5 * np.where(x == 0, np.abs(x).max() or 1.0, np.abs(x))
    starts = x[:, None] + np.hstack([np.zeros((len(x), 1)), np.diag(nudges)])
    count = _count(SEARCH_EFFORT / sampler.effort / len(x), (SCAN_FUTURES, count))
    values = sampler.run(np.tile(best[:, None], len(x) + 1), count, (seed, 1), list(starts[:, :, None]))[0].mean(axis=1)
    result: Array = (values[1:] - values[0]) / nudges
    return result


def _sensitivities(sampler: Sampler, decided: dict[str, float], binding: bool, seed: int) -> dict[str, float]:
    problem = sampler.problem
    # Below about a thousand futures, a run takes no less time for having fewer.
    affordable = SENSITIVITY_EFFORT / sampler.effort / (2 * len(problem.parameters) or 1)
    if affordable < 1000:
        return {}
    count, fixed = _count(affordable, SEARCH_FUTURES), replace(sampler, usual={})

    def value(changed: Problem) -> float:
        return problem.objective.sense * _mean(fixed.for_problem(changed), np.empty(0), count, (seed, 1))

    return sensitivities(problem, decided, binding, value)
