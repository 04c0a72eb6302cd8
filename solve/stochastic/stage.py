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
from .choice import Care, Choice, best_controls
from .equalities import solved_for, tied_controls
from .model import Model, Scope, slack
from .ranges import Range, lattice
from .tolerances import ON_LIMIT

PRECISIONS = (3e-8, 1e-5)
"""With one state and with two, the share of the value that the search for the best controls may leave ungained.

That is on the coarsest grid and for likely states. It falls eightfold with each level, as far as `FINEST`.
"""
FINEST, ROUGH, ROUGHEST = 1e-8, 3e-4, 1e-2
"""`ROUGH` holds on a rough grid, and `ROUGHEST` however unlikely the state."""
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
    """At the grid's nodes, or at other `points`. `effort` adds up the `cost` of each trial, as a measure of time.

    It is `ruinous` once some trial has been charged for a shock that takes the states beyond a wall.
    """

    corrections: Sequence[float]
    """The share to take of each defect correction between two improvements of a rule that never changes."""

    def __init__(self, model: Model, grid: Grid, t: float, points: Array | None = None) -> None:
        self.model, self.grid, self.t = model, grid, t
        self.points = grid.points if points is None else points
        self.count, self.at_nodes = self.points.shape[1], points is None
        self.ranges = grid.layout.ranges(model, model.scope(t, self.points), self.count)
        if model.imposed:
            self.ranges = [Range(u, u, 1.0) for u in model.imposed(t, t, list(self.points))]
        self._ties = {} if model.imposed else tied_controls(model)
        self.effort, self.cost, self.ruinous = 0.0, 1.0, False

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
        return self.model.scope(self.t, [x[rows] for x in self.points], u)

    def slack(self, condition: Condition, scope: Scope) -> Any:
        return slack(condition, scope, self.grid.layout.condition_sizes[condition.name])

    @cached_property
    def _allowances(self) -> list[Array]:
        """Beyond a cut the grid sees no loss, so crossing one is barred. What cannot be helped is allowed."""
        rows = np.arange(self.count)
        slacks = self.inside_cuts(rows, self.scope(rows, lattice(self.ranges, 3)))
        best = [np.fmax.reduce(np.atleast_2d(slack), axis=0) for slack in slacks]
        return [np.where(slack < 0, -1.01 * slack, 0.0) + np.zeros(self.count) for slack in best]

    def improve(
        self, values: Array, start: Array | None, scale: Array, laxity: float = 0.0, hasty: bool = False
    ) -> Choice:
        """The best controls for these values. `scale` is the size of V at each point.

        While the values are still far out, a share `laxity` of them may be left ungained. A `hasty` search stops
        after its first refinement.
        """
        gain, states = self.gain(values), len(self.grid.nodes)
        free = [c for c in range(len(self.ranges)) if c not in self._ties]
        precision = ROUGH if self.grid.rough else PRECISIONS[states - 1] / 8**self.grid.level
        if self.at_nodes:
            share = np.minimum(np.maximum(precision * self.grid.leniency, max(FINEST, laxity)), ROUGHEST)
        else:
            share = np.array(FINEST / 100 if states == 1 or self.count == 1 else max(precision, FINEST))
        flat = share * scale / self.model.lifetime
        trials = 9 if start is None or states * len(free) == 1 else 5 if len(free) == 1 else 4
        choice = best_controls(
            lambda rows, u: self._score(gain, rows, u),
            [self.ranges[c] for c in free],
            None if start is None else start[free],
            flat,
            Care(trials, hasty or self.grid.rough),
        )
        controls = np.reshape(self._with_tied(np.arange(self.count), list(choice.controls[:, None])), (-1, self.count))
        return choice._replace(controls=np.where(choice.admissible, controls, np.nan))

    def _score(self, gain: Callable[[Array, Scope], Any], rows: Array, free: Sequence[Array]) -> tuple[Array, Array]:
        u, shape = self._with_tied(rows, free), _shape_of(rows, free)
        scope = self.scope(rows, u)
        self.effort += shape[0] * shape[1] * self.cost + CALL_EFFORT
        value, slacks = gain(rows, scope) + np.zeros(shape), self.slacks(rows, scope)
        slacks += [
            room + allowed[rows] for room, allowed in zip(self.inside_cuts(rows, scope), self._allowances, strict=True)
        ]
        for c in self._ties:
            limits = self.ranges[c].at(rows)
            slacks += [(u[c] - limits.low) / limits.size, (limits.high - u[c]) / limits.size]
        least = reduce(np.minimum, slacks, 1.0) + (ON_LIMIT if self.model.imposed else 0.0)
        sound = np.isfinite(value) & ~np.isnan(sum(u, least))
        if sound.all():
            return value, least + np.zeros(shape)
        return np.where(sound, value, -np.inf), np.where(sound, least, -np.inf)

    def _with_tied(self, rows: Array, free: Sequence[Array]) -> Sequence[Array]:
        """All the controls, from trials of those that no equality fixes."""
        if not self._ties:
            return free

        def merged(tied: Array) -> list[Array]:
            known, others = dict(zip(self._ties, tied, strict=True)), iter(free)
            return [known[c] if c in known else next(others) for c in range(len(self.ranges))]

        def misses(tied: Array) -> list[Any]:
            scope = self.scope(rows, merged(tied))
            return [scope(condition.slack) for condition in self._ties.values()]

        return merged(solved_for(misses, [self.ranges[c].at(rows) for c in self._ties], _shape_of(rows, free)))


def _shape_of(rows: Array, u: Sequence[Array]) -> tuple[int, ...]:
    return max((len(trials) for trials in u), default=1), len(rows)
