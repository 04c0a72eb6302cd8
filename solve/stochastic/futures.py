"""What happened in each simulated future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from .model import Model
from .simulation import Step

MOST_ENTRIES = 12_000_000
"""Fewer futures are recorded if they would take more numbers than this."""


@dataclass(frozen=True, eq=False)
class Futures:
    """Arrays end with an axis for the times `t`, and one for the futures.

    The controls, the harvest and the payoff are those from each time on, so they have no entry for the last.
    """

    t: Array
    x: Array
    u: Array
    harvest: Array | None
    payoff: Array
    """Per unit of time, with the sign that it is typed with."""


class Recorder:
    def __init__(self, model: Model, times: Array, count: int) -> None:
        problem = model.problem
        self._model, self._times, self._count = model, times, count
        self._formulas = [*problem.controls, *([problem.harvest] if problem.harvest else []), problem.objective.payoff]
        series = len(problem.states) + len(self._formulas)
        kept = max(min(count, MOST_ENTRIES // (series * len(times))), 1)
        self._table, self._done = np.empty((series, len(times), kept)), 0

    def note(self, step: Step) -> None:
        self._write([*step.x, *(step.scope(formula) for formula in self._formulas)])

    def _write(self, series: Sequence[Any]) -> None:
        for row, values in zip(self._table[:, self._done], series, strict=False):
            row[:] = values if len(row) == self._count else np.broadcast_to(values, self._count)[: len(row)]
        self._done += 1

    @property
    def states(self) -> Array:
        """So far."""
        return self._table[: len(self._model.motions), : self._done]

    def finished(self, x: Sequence[Any]) -> Futures:
        self._write(x)
        problem, table = self._model.problem, self._table[:, : self._done]
        n, m = len(problem.states), len(problem.controls)
        harvest = table[-2, :-1] if problem.harvest else None
        return Futures(self._times[: self._done], table[:n], table[n : n + m, :-1], harvest, table[-1, :-1])
