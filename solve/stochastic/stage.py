"""What Bellman's equation has in common in discrete and continuous time: a maximum over the controls at each state.

A stage is the operator G(V) = max over u of g(x, u, V), at one time. Subclasses say what g is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Condition
from .axes import Grid
from .choice import ADMISSIBLE, Choice, Range, best_controls, lattice
from .model import Model, Scope, slack
from .tolerances import ON_LIMIT

PRECISIONS = (1e-8, 1e-5)
"""With one state and with two, the share of the value that the search for the best controls may leave ungained.

That is on the coarsest grid and for likely states. It falls eightfold with each level, and is `UNLIKELY` times as
much elsewhere.
"""
UNLIKELY = 30.0
DAMPED = 0.7
"""The share of a correction that is taken where the whole would swing back and forth."""
CALL_EFFORT = 5000
"""NumPy's overhead for one round of trials, in trials."""


class Held(NamedTuple):
    """g with the controls held: as a function of V, and a monotone sparse matrix that is near its derivative."""

    apply: Callable[[Array], Array]
    matrices: Callable[[], list[Any]]
    """The derivative is their product."""


class Stage(ABC):
    """At the grid's nodes, or at other `points`. `effort` adds up the `cost` of each trial, as a measure of time."""

    corrections: Sequence[float]
    """The share to take of each defect correction between two improvements of a rule that never changes."""

    def __init__(self, model: Model, grid: Grid, t: float, points: Array | None = None) -> None:
        self.model, self.grid, self.t = model, grid, t
        self.points = grid.points if points is None else points
        self.count, self.at_nodes = self.points.shape[1], points is None
        self.ranges = grid.layout.ranges(model, model.scope(t, self.points), self.count)
        if model.imposed:
            self.ranges = [Range(u, u, 1.0) for u in model.imposed(t, t, list(self.points))]
        self.effort, self.cost = 0.0, 1.0

    @abstractmethod
    def gain(self, values: Array) -> Callable[[Array, Scope], Any]:
        """g for these values of V, as a function of some points' numbers and their trials."""

    @abstractmethod
    def slacks(self, rows: Array, scope: Scope) -> list[Any]:
        """The problem's own limits: admissible trials make each at least zero."""

    @abstractmethod
    def inside_cuts(self, rows: Array, scope: Scope) -> list[Any]:
        """For each cut that the controls could carry a state across, a slack that is negative if they do."""

    @abstractmethod
    def hold(self, controls: Array, near: Array) -> Held:
        """g with these controls, for values near the given ones."""

    def scope(self, rows: Any, u: Sequence[Any] | Array) -> Scope:
        return self.model.scope(self.t, self.points[:, rows], u)

    def slack(self, condition: Condition, scope: Scope) -> Any:
        return slack(condition, scope, self.grid.layout.condition_sizes[condition.name])

    @cached_property
    def _allowances(self) -> list[Array]:
        """Beyond a cut the grid sees no loss, so crossing one is barred. What cannot be helped is allowed."""
        rows = np.arange(self.count)
        slacks = self.inside_cuts(rows, self.scope(rows, lattice(self.ranges, 3)))
        best = [np.fmax.reduce(np.atleast_2d(slack), axis=0) for slack in slacks]
        return [np.where(slack < 0, -1.01 * slack, 0.0) + np.zeros(self.count) for slack in best]

    def improve(self, values: Array, start: Array | None, scale: Array) -> Choice:
        """The best controls for these values. `scale` is the size of V at each point."""
        gain, model = self.gain(values), self.model

        def score(rows: Array, u: Sequence[Array]) -> tuple[Array, Array]:
            scope, shape = self.scope(rows, u), np.broadcast_shapes((1, len(rows)), *(trials.shape for trials in u))
            self.effort += shape[0] * shape[1] * self.cost + CALL_EFFORT
            value, slacks = gain(rows, scope) + np.zeros(shape), self.slacks(rows, scope)
            cuts = zip(self.inside_cuts(rows, scope), self._allowances, strict=True)
            least = reduce(np.minimum, [*slacks, *(slack + allowed[rows] for slack, allowed in cuts)], 1.0)
            least = least + ON_LIMIT if model.imposed else least
            sound = np.isfinite(value) & ~np.isnan(least)
            for trials in u:
                sound &= ~np.isnan(trials)
            return np.where(sound, value, -np.inf), np.where(sound, least, -np.inf)

        states = len(self.grid.nodes)
        precision = PRECISIONS[states - 1] / 8**self.grid.level if self.at_nodes else PRECISIONS[0] / 100
        flat = precision / model.lifetime * scale * np.where(self.grid.in_core if self.at_nodes else True, 1, UNLIKELY)
        thorough = start is None or states * len(self.ranges) == 1
        choice = best_controls(score, self.ranges, start, flat, 9 if thorough else 5 if len(self.ranges) == 1 else 4)
        return choice._replace(controls=np.where(choice.slack >= ADMISSIBLE, choice.controls, np.nan))
