"""One period in discrete time: g = E[L + β·V(F(x, u, ε))], with β = 1/(1 + δ).

Most shocks only multiply the next state, or add to it. The expectation then depends on x and u through one number,
the next state m that a middling shock gives. So W(m) = E V is tabulated once, and each trial looks it up.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ...models.problem.numeric import Array
from .axes import Grid
from .interpolation import Interpolant, locate
from .model import Model, Scope
from .shocks import Quadrature, certainties, quadrature
from .stage import Held, Stage

PROBES = 256
_ROUNDING = 1e-10


class Landing:
    """Where the states land, for each point of a quadrature rule. Landing beyond a `hazard` wall is ruin."""

    def __init__(self, grid: Grid, x: Sequence[Any], rule: Quadrature, hazards: Sequence[tuple[int, int, float]]):
        self._grid, self._rule, self._places = grid, rule, locate(grid.nodes, x)
        slacks = [sign * (x[i] - wall) + _ROUNDING * grid.layout.axes[i].size for i, sign, wall in hazards]
        lost = reduce(np.logical_or, [*(slack < 0 for slack in slacks), *(np.isnan(values) for values in x)])
        self._lost = lost if lost.any() else None

    @property
    def size(self) -> int:
        return int(self._places.cells.size)

    def mean(self, value: Interpolant) -> Array:
        terms = value(self._places)
        return self._rule.mean(terms if self._lost is None else np.where(self._lost, self._grid.layout.ruin, terms))

    def matrix(self) -> Any:
        """The chances of each node, if a landing between nodes is shared among them. There is one landing a node."""
        grid, count = self._grid, self._grid.size
        cells = np.unravel_index(self._places.cells, [len(x) - 1 for x in grid.nodes])
        shares = [gap / np.diff(x)[cell] for x, cell, gap in zip(grid.nodes, cells, self._places.offsets, strict=True)]
        weights = self._rule.weights[:, None, None] * (1.0 if self._lost is None else ~self._lost)
        shape = (len(self._rule.weights), 1, count)
        columns, chances = [], []
        for corner in product((0, 1), repeat=len(cells)):
            node = np.ravel_multi_index([cell + up for cell, up in zip(cells, corner, strict=True)], grid.shape)
            chance = weights * math.prod(share if up else 1 - share for share, up in zip(shares, corner, strict=True))
            columns.append(np.broadcast_to(node, shape))
            chances.append(np.nan_to_num(np.broadcast_to(chance, shape)))
        data, indices = (np.concatenate(parts).reshape(-1, count).T.ravel() for parts in (chances, columns))
        matrix = sparse.csr_array((data, indices, np.arange(count + 1) * (len(data) // count)), (count, count))
        matrix.sum_duplicates()
        return matrix


class DiscreteStage(Stage):
    corrections = (1.0,) * 8

    def __init__(self, model: Model, grid: Grid, t: float, points: Array | None = None) -> None:
        super().__init__(model, grid, t, points)
        self._factor = math.exp(-model.impatience)
        # Finer grids of one state are cheap, so they start with finer quadrature too.
        self._fineness = grid.level + (len(grid.nodes) == 1)
        self._hazards = [wall for wall in grid.walls if model.unbounded(model.motions[wall[0]])]
        self._smoothings: list[Landing] = []
        remaining: set[str] = set()
        for group in self._groups():
            names = model.shocks_in(model.motions[i] for i in group)
            if smoothing := self._smoothing(group, names):
                self._smoothings.append(smoothing)
            else:
                remaining |= names
        # These points are gone through for every trial, which with two states is dear.
        self._moves = quadrature(model.shocks, remaining, self._fineness - (len(grid.nodes) == 2))
        self._payoffs = quadrature(model.shocks, model.shocks_in([model.problem.objective.payoff]), self._fineness)
        limited = model.motions if model.state_conditions else [model.motions[i] for i, _, _ in grid.walls]
        self._cases = certainties(model.shocks, model.shocks_in([*limited, *(c.slack for c in model.conditions)]))
        self.cost = 1 + len(grid.nodes) * len(self._moves.weights) / 2 + len(self._payoffs.weights) / 10

    def _groups(self) -> list[list[int]]:
        """The states that shocks move, together if they share one."""
        names = [self.model.shocks_in([motion]) for motion in self.model.motions]
        if len(names) == 2 and names[0] & names[1]:
            return [[0, 1]]
        return [[i] for i, used in enumerate(names) if used]

    def _smoothing(self, group: list[int], names: set[str]) -> Landing | None:
        """The step from V to W for some states, if their shocks only multiply or only add, all over the grid."""
        model, grid = self.model, self.grid
        rule = quadrature(model.shocks, names, self._fineness + 1)
        generator = np.random.default_rng(0)
        x = grid.points[:, generator.integers(grid.size, size=PROBES)]
        scans = [limits.scan(5) for limits in grid.layout.ranges(model, model.scope(self.t, x), PROBES)]
        scope = model.scope(self.t, x, [u[generator.integers(len(u), size=PROBES), np.arange(PROBES)] for u in scans])
        landings = list(grid.points)
        for i in group:
            middle = scope.shocked(self.model.middling)(model.motions[i]) + np.zeros(PROBES)
            every = (scope.shocked(self.model.middling | rule.values)(model.motions[i]) + np.zeros(PROBES))[:, 0]
            every, middle = every[:, np.isfinite(middle)], middle[np.isfinite(middle)]
            if not middle.size:
                return None
            largest, smallest = np.abs(middle).argmax(), np.abs(middle).argmin()
            factor, shift = every[:, [largest]] / middle[largest], every[:, [smallest]] - middle[smallest]
            room = _ROUNDING * (np.abs(every) + np.abs(middle))
            if (np.abs(factor * middle - every) <= room).all():
                landings[i] = factor[:, None] * grid.points[i]
            elif (np.abs(shift + middle - every) <= room).all():
                landings[i] = shift[:, None] + grid.points[i]
            else:
                return None
        self.effort += 5 * grid.size * len(rule.weights)
        return Landing(grid, landings, rule, [wall for wall in self._hazards if wall[0] in group])

    def _smoothed(self, values: Array) -> Interpolant:
        """W, as a function."""
        for smoothing in self._smoothings:
            self.effort += smoothing.size * len(self.grid.nodes) / 2
            values = smoothing.mean(Interpolant(self.grid.nodes, values))[0]
        return Interpolant(self.grid.nodes, values)

    def _landing(self, scope: Scope) -> Landing:
        shocked = scope.shocked(self.model.middling | self._moves.values)
        return Landing(self.grid, [shocked(motion) for motion in self.model.motions], self._moves, self._hazards)

    def _payoff(self, scope: Scope) -> Any:
        return self._payoffs.mean(self.model.payoff(scope.shocked(self._payoffs.values)))

    def gain(self, values: Array) -> Callable[[Array, Scope], Any]:
        ahead = self._smoothed(values)
        return lambda rows, scope: self._payoff(scope) + self._factor * self._landing(scope).mean(ahead)

    def hold(self, controls: Array, near: Array) -> Held:
        scope = self.scope(slice(None), controls)
        payoff, landing = self._payoff(scope), self._landing(scope)

        def apply(values: Array) -> Array:
            self.effort += self.count * self.cost
            return np.ravel(payoff + self._factor * landing.mean(self._smoothed(values)) + np.zeros(self.count))

        return Held(apply, lambda: [self._factor * landing.matrix(), *self._smoothing_matrices])

    @cached_property
    def _smoothing_matrices(self) -> list[Any]:
        return [smoothing.matrix() for smoothing in reversed(self._smoothings)]

    def slacks(self, rows: Array, scope: Scope) -> list[Any]:
        """Each must hold whatever the bounded shocks. One on the states alone is asked of the next period's."""
        slacks = self._slacks(rows, scope.shocked(self.model.middling | self._cases.values))
        return [values.min(axis=0) if np.ndim(values) == 3 else values for values in slacks]

    def _slacks(self, rows: Array, scope: Scope) -> Iterator[Any]:
        model = self.model
        for i, sign, wall in self.grid.walls:
            yield sign * (scope(model.motions[i]) - wall) / self._size(i, rows)
        if model.state_conditions:
            ahead = model.scope(self.t + 1, [scope(motion) for motion in model.motions])
            yield from (self.slack(condition, ahead) for condition in model.state_conditions)
        for condition in model.conditions:
            if condition not in model.state_conditions or any(map(model.unbounded, model.motions)):
                yield self.slack(condition, scope)

    def _size(self, i: int, rows: Array) -> Any:
        axis = self.grid.layout.axes[i]
        return self.points[i, rows] + self.grid.nodes[i][1] if axis.logarithmic else axis.size

    def inside_cuts(self, rows: Array, scope: Scope) -> list[Any]:
        middling, cuts = (
            scope.shocked(self.model.middling),
            [cut for cut in self.grid.cuts if self.model.steered[cut[0]]],
        )
        ahead = {i: middling(self.model.motions[i]) for i in {cut[0] for cut in cuts}}
        return [sign * (ahead[i] - place) / self._size(i, rows) for i, sign, place in cuts]
