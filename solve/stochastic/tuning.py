"""The best decisions in a rule that the user writes: one NLP over sampled futures, checked on fresh ones.

    maximise over d   (1/N) Σₙ J(d, future n)   subject to every limit in every future

The futures are drawn once, so this is an ordinary function of d (the sample-average approximation).
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from .. import clock
from ..checks.verdict import verdict, with_optimality
from ..results import Check, InfeasibleError, Options, Result, SolveError
from .certainty import certainty_check, certainty_notes, solved_directly, without_randomness
from .decisions import FEASIBLE, Box, climbed, is_feasible, searched
from .fresh import FRESH_EFFORT, PRECISION, STEP, calibrated, fresh_checks, fresh_values
from .outlook import Ignoring, mean_path, uncertainty
from .sampling import Sampler, even_count, paired, standard_error
from .sensitivities import sensitivities
from .timing import over
from .tolerances import BINDING

if TYPE_CHECKING:
    from ..outcome import Inner

TRIALS_PER_DECISION = 48
SCAN_FUTURES = 32
SEARCH_FUTURES = (200, 4000)
"""The fewest and the most. Within these, each stage gets the operations below."""
SEARCH_EFFORT, SENSITIVITY_EFFORT = 3e7, 4e8
SHOWN_FUTURES = 2000


def solve_sampled(problem: Problem, options: Options, inner: "Inner") -> Result:
    box, sense, seed = Box.of(problem), problem.objective.sense, options.seed
    clock.stage("searching over sampled futures")
    trials = box.scan(TRIALS_PER_DECISION * len(box.names) * options.starts) if box.names else np.empty((0, 1))
    sampler = Sampler.of(problem, box.named(box.first))
    rough = sampler.brief.worth(SCAN_FUTURES, (seed, 0))
    best, _ = searched(rough, box, trials, 2 + options.starts, STEP, 100 * PRECISION)
    sampler = Sampler.of(problem, box.named(best))
    if options.time_limit is not None:
        _keep(options, sampler, best)
    calm = without_randomness(sampler.model)
    sampler, tests = calibrated(sampler, calm, best, seed)
    count = even_count(SEARCH_EFFORT / sampler.effort / (1 + len(best)), SEARCH_FUTURES)
    best, column = climbed(sampler.worth(count, (seed, 1)), box, best, STEP, PRECISION)
    _require_admissible(problem, column)

    clock.stage("fresh futures")
    still = sampler.for_problem(calm)
    naive, promised = searched(still.worth(1, (0,)), box, best[:, None], 1, STEP, PRECISION)
    values, slacks = fresh_values(sampler, np.column_stack([best, naive])[:, : 1 + bool(box.names)], seed)
    _require_admissible(problem, np.array([values[0].mean()]))
    value, error = float(values[0].mean()), standard_error(values[0])
    size = float(np.abs(values[0]).mean()) or 1.0
    tests += fresh_checks(sampler, box, best, count, seed, (value, error, size), float(slacks[:, 0].min(initial=0)))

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
        own = replace(still, problem=window, until=window.horizon_range[1]).mean(best, 1, (0,))
        tests.append(certainty_check(abs(sense * direct.objective - own) / max(size, abs(own))))
        messages += certainty_notes(tests[-1], sense * own, direct)

    clock.stage("the outlook")
    result = _result(options, sampler, best, values[0], count, tests, messages)
    assert result.direct
    path = replace(
        result.direct, sensitivities=_sensitivities(sampler, decided, _binds(sampler, best, column, count, seed), seed)
    )
    losses = values[0] - values[-1]
    ignoring = Ignoring(
        shocks={name: calm.constants[name] for name in problem.shocks},
        objective=sense * float(promised[0]),
        cost=max(float(losses.mean()), 0.0) if is_feasible(np.append(losses.mean(), slacks[:, -1])) else math.inf,
        error=standard_error(losses),
        decisions=box.named(naive),
    )
    result = replace(result, direct=path, uncertainty=replace(result.uncertainty, ignoring=ignoring))
    if not box.names:
        return with_optimality(result, True, "There is nothing to choose.")
    return with_optimality(
        result, False, f"The search began from the best of {trials.shape[1]} trials of the decisions."
    )


def _result(
    options: Options, sampler: Sampler, best: Array, pairs: Array, count: int, tests: list[Check], messages: list[str]
) -> Result:
    """For the `best` decisions, which were chosen over `count` futures and have the values of these fresh `pairs`."""
    problem, seed = sampler.problem, options.seed
    sense, decided, error = problem.objective.sense, Box.of(problem).named(best), standard_error(pairs)
    futures = sampler.recorded(decided, even_count(FRESH_EFFORT / 10 / sampler.effort, (200, SHOWN_FUTURES)), (seed, 3))
    costates = np.full(futures.x.shape[:2], np.nan)
    costates[:, 0] = sense * _start_prices(sampler, best, count, seed)
    path = mean_path(
        sampler.model,
        futures,
        costates,
        objective=sense * float(pairs.mean()),
        method="sampled futures",
        error=error / (float(np.abs(pairs).mean()) or 1.0),
        standard_error=error,
        decisions=decided,
        statistics={"futures": 2 * len(pairs), "search_futures": count, "steps": len(sampler.times) - 1},
    )
    outlook = uncertainty(sampler.model, futures, options.level, 2 * len(pairs), path.objective, error)
    return verdict(problem, options, tests, messages, direct=path, uncertainty=outlook)


def _keep(options: Options, sampler: Sampler, best: Array) -> None:
    """The best decisions of the scan, in case the time limit comes before the end."""
    values, slacks = sampler.run(best[:, None], SEARCH_FUTURES[0], (options.seed, 4))
    if is_feasible(np.append(values.mean(), slacks)):
        clock.keep(_result(options, sampler, best, paired(values[0]), SCAN_FUTURES, [], []))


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
    count = even_count(SEARCH_EFFORT / sampler.effort / len(x), (SCAN_FUTURES, count))
    values = sampler.run(np.tile(best[:, None], len(x) + 1), count, (seed, 1), list(starts[:, :, None]))[0].mean(axis=1)
    result: Array = (values[1:] - values[0]) / nudges
    return result


def _sensitivities(sampler: Sampler, decided: dict[str, float], binding: bool, seed: int) -> dict[str, float]:
    problem = sampler.problem
    # Below about a thousand futures, a run takes no less time for having fewer.
    affordable = SENSITIVITY_EFFORT / sampler.effort / (2 * len(problem.parameters) or 1)
    if affordable < 1000:
        return {}
    count, fixed = even_count(affordable, SEARCH_FUTURES), replace(sampler, usual={})

    def value(changed: Problem) -> float:
        return problem.objective.sense * fixed.for_problem(changed).mean(np.empty(0), count, (seed, 1))

    return sensitivities(problem, decided, binding, value)
