"""Improve a stepped plan one period at a time. Such large moves reach optima that IPOPT's small ones miss."""

from collections.abc import Iterator

import numpy as np

from ...models.problem.numeric import Array
from ..checks.tolerances import OBJECTIVE_GAP
from .simulation import Simulator, Trials, extremes

LEVELS = 5
MOST_MOVES = 1500
"""Tried in one round. A plan with more periods than that allows gets a random choice of them each time."""
MOST_STEPS = 3000
"""Simulated in all the rounds together."""


def improved(simulator: Simulator, plan: Array, decisions: Array) -> Trials:
    """From a plan by control and step, take the best single move for as long as one gains. The plan comes first."""
    random = np.random.default_rng(0)
    best = simulator.run(plan[..., None], decisions[:, None])
    for _ in range(max(MOST_STEPS // len(simulator.t), 2)):
        trials = simulator.run(
            np.stack(list(_neighbours(simulator, best.u[..., 0], random)), axis=-1), decisions[:, None]
        )
        k = int(np.argmax(trials.merits[-1]))
        if not trials.merits[-1, k] > best.merits[-1, 0] + OBJECTIVE_GAP * simulator.stakes:
            break
        best = Trials(trials.t, trials.x[..., [k]], trials.u[..., [k]], trials.merits[:, [k]])
    return best


def _neighbours(simulator: Simulator, plan: Array, random: np.random.Generator) -> Iterator[Array]:
    numeric = simulator.numeric
    low, high = extremes(numeric, simulator.like)
    allowed = max(MOST_MOVES // ((LEVELS + 3) * len(numeric.steps)), 1)
    for c in numeric.steps:
        periods = simulator.periods(c)
        values = plan[c, np.searchsorted(periods, np.arange(periods[-1] + 1))]
        for k in random.permutation(len(values))[:allowed]:
            for changed in _moves(values, int(k), np.linspace(low[c], high[c], LEVELS)):
                neighbour = plan.copy()
                neighbour[c] = changed[periods]
                yield neighbour


def _moves(values: Array, k: int, levels: Array) -> Iterator[Array]:
    """Period k at another level; swapped with the next; or with all that follows it brought forward or put off."""
    for level in levels:
        yield np.concatenate([values[:k], [level], values[k + 1 :]])
    yield np.concatenate([values[:k], values[k : k + 2][::-1], values[k + 2 :]])
    yield np.concatenate([values[:k], values[k + 1 :], values[-1:]])
    yield np.concatenate([values[:k], levels[:1], values[k:-1]])
