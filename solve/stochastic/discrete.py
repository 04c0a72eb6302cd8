"""One period in discrete time: g = E[L + β·V(F(x, u, ε))], with β = 1/(1 + δ).

Most shocks only multiply the next state, or add to it. The expectation then depends on x and u through one number,
the next state m that a middling shock gives. So W(m) = E V is tabulated once, and each trial looks it up.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from .axes import Grid
from .corners import Expectation
from .interpolation import Interpolant
from .landing import ROUNDING, Landing
from .model import Model, Scope
from .shocks import Quadrature, certainties, quadrature
from .stage import Held, Stage

PROBES = 256
"""How many random states and controls show whether a shock only multiplies or only adds."""
_DICE = np.random.default_rng(0).random((16, PROBES))


class DiscreteStage(Stage):
    corrections = (1.0,) * 8

    def __init__(self, model: Model, grid: Grid, t: float, points: Array | None = None) -> None:
        super().__init__(model, grid, t, points)
        self._factor = math.exp(-model.impatience)
        # Finer grids of one state are cheap, so they start with finer quadrature too.
        self._fineness = grid.level + (len(grid.nodes) == 1)
        self._hazards = [wall for wall in grid.walls if model.unbounded(model.motions[wall[0]])]
        self._smoothings: list[Landing] = []
        remaining = {name for group in self._groups() for name in self._smooth_out(group)}
        # These points are gone through for every trial, which with two states is dear.
        self._moves = Expectation(model, model.motions, remaining, self._fineness - (len(grid.nodes) == 2))
        payoff = [model.problem.objective.payoff]
        self._payoffs = Expectation(model, payoff, model.shocks_in(payoff), self._fineness)
        limited = model.motions if model.state_conditions else [model.motions[i] for i, _, _ in grid.walls]
        self._cases = certainties(model.shocks, model.shocks_in([*limited, *(c.slack for c in model.conditions)]))
        self._steered_cuts = [cut for cut in grid.cuts if model.steered[cut[0]]]
        self.cost = 1 + len(grid.nodes) * self._moves.points / 2 + self._payoffs.points / 10

    def _groups(self) -> list[list[int]]:
        """The states that shocks move, together if they share one."""
        names = [self.model.shocks_in([motion]) for motion in self.model.motions]
        if len(names) == 2 and names[0] & names[1]:
            return [[0, 1]]
        return [[i] for i, used in enumerate(names) if used]

    def _smooth_out(self, group: list[int]) -> set[str]:
        """Add the step from V to W for those shocks of some states that allow it. Gives the other shocks."""
        names = self.model.shocks_in(self.model.motions[i] for i in group)
        rule = quadrature(self.model.shocks, names, self._fineness + 1)
        landings = self._landings(group, rule)
        if landings is None and len(names) > 1:
            plain = {name for name in names if self._landings(group, quadrature(self.model.shocks, {name}, 1))}
            rule = quadrature(self.model.shocks, plain, self._fineness + 1)
            landings = self._landings(group, rule) if plain else None
        if landings is None:
            return names
        smoothing = Landing(self.grid, landings, rule, [wall for wall in self._hazards if wall[0] in group])
        self._smoothings.append(smoothing)
        self.effort += 5 * smoothing.size
        self.ruinous |= smoothing.ruinous
        return names - rule.values.keys()

    def _landings(self, group: list[int], rule: Quadrature) -> list[Array] | None:
        """Where the rule's shocks take each node, if they only multiply or only add, whatever the rest may be."""
        model, landings = self.model, list(self.grid.points)
        others = [name for name in model.shocks if name not in rule.values]
        scope = self._probes.shocked(
            {name: model.shocks[name].at(8 * _DICE[-1 - k % len(_DICE)] - 4) for k, name in enumerate(others)}
        )
        for i in group:
            middle = scope(model.motions[i]) + np.zeros(PROBES)
            every = np.reshape(scope.shocked(rule.values)(model.motions[i]) + np.zeros(PROBES), (-1, PROBES))
            if not (known := np.isfinite(middle)).all():
                every, middle = every[:, known], middle[known]
            if not middle.size:
                return None
            largest, smallest = np.abs(middle).argmax(), np.abs(middle).argmin()
            factor, shift = every[:, largest, None] / middle[largest], every[:, smallest, None] - middle[smallest]
            room = ROUNDING * (np.abs(every) + np.abs(middle))
            if (np.abs(factor * middle - every) <= room).all():
                landings[i] = factor[:, None] * self.grid.points[i]
            elif (np.abs(shift + middle - every) <= room).all():
                landings[i] = shift[:, None] + self.grid.points[i]
            else:
                return None
        return landings

    @cached_property
    def _probes(self) -> Scope:
        rows = (_DICE[0] * self.count).astype(int)
        scans = [limits.scan(5) for limits in self.ranges]
        return self.scope(
            rows, [u[(_DICE[(1 + c) % len(_DICE)] * len(u)).astype(int), rows] for c, u in enumerate(scans)]
        )

    def _smoothed(self, values: Array) -> Interpolant:
        """W, as a function."""
        for smoothing in self._smoothings:
            self.effort += smoothing.size * len(self.grid.nodes) / 2
            values = smoothing.mean(Interpolant(self.grid.nodes, values))[0]
        return Interpolant(self.grid.nodes, values)

    def _landing(self, scope: Scope) -> Landing:
        rule = self._moves.rule(scope)
        shocked = scope.shocked(rule.values)
        landing = Landing(self.grid, [shocked(motion) for motion in self.model.motions], rule, self._hazards)
        self.ruinous |= landing.ruinous
        return landing

    def _payoff(self, scope: Scope) -> Any:
        rule = self._payoffs.rule(scope)
        return rule.mean(self.model.payoff(scope.shocked(rule.values)))

    def gain(self, values: Array) -> Callable[[Array, Scope], Any]:
        ahead = self._smoothed(values)
        return lambda rows, scope: self._payoff(scope) + self._factor * self._landing(scope).mean(ahead)

    def hold(self, controls: Array, near: Array) -> Held:
        scope = self.scope(slice(None), controls)
        payoff, landing = self._payoff(scope) + np.zeros(self.count), self._landing(scope)

        def apply(values: Array) -> Array:
            self.effort += self.count * self.cost
            return np.ravel(payoff + self._factor * landing.mean(self._smoothed(values)))

        return Held(apply, lambda: [self._factor * landing.matrix(), *self._smoothing_matrices])

    @cached_property
    def _smoothing_matrices(self) -> list[Any]:
        return [smoothing.matrix() for smoothing in reversed(self._smoothings)]

    def slacks(self, rows: Array, scope: Scope) -> list[Any]:
        """Each must hold whatever the bounded shocks. One on the states alone is asked of the next period's."""
        slacks = self._slacks(rows, scope.shocked(self._cases.values))
        return [values.min(axis=0) if np.ndim(values) == 3 else values for values in slacks]

    def _slacks(self, rows: Array, scope: Scope) -> Iterator[Any]:
        model = self.model
        for i, sign, wall in self.grid.walls:
            yield (scope(model.motions[i]) - wall) * (sign / self._size(i, rows))
        if model.state_conditions:
            ahead = model.scope(self.t + 1, [scope(motion) for motion in model.motions])
            yield from (self.slack(condition, ahead) for condition in model.state_conditions)
        for condition in model.conditions:
            if condition not in model.state_conditions or any(map(model.unbounded, model.motions)):
                yield self.slack(condition, scope)

    def _size(self, i: int, rows: Array) -> Any:
        axis = self.grid.layout.axes[i]
        return self.points[i][rows] + self.grid.nodes[i][1] if axis.logarithmic else axis.size

    def inside_cuts(self, rows: Array, scope: Scope) -> list[Any]:
        motions = self.model.motions
        return [(scope(motions[i]) - place) * (sign / self._size(i, rows)) for i, sign, place in self._steered_cuts]
