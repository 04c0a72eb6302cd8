"""What decisions add to the equations at the first and the last node.

    at t = 0    x = x₀(k) for the states that they set;   λₖ + ∂(U + λ·x₀)/∂k + ν·∂G/∂k = 0 for each decision k
    at t = T    λ = ∂φ/∂x + ν·∂G/∂x

Each G ≥ 0 is a condition on the decisions, an end condition that depends on them, or a state constraint that they could
break at the start. These equations are few, so their derivatives are finite differences.
"""

from collections.abc import Callable

import numpy as np

from ....models.problem.numeric import Array
from ..junctions import Contact, end_contacts
from .pointwise import Pointwise

DIFFERENCE = 1e-6


class Ends:
    """`new(node, count)` makes unknowns at a node: the multipliers ν, which are listed in `forces`."""

    def __init__(self, point: Pointwise, nodes: Array, new: Callable[[int, int], Array]) -> None:
        self.point, numeric, system = point, point.numeric, point.system
        slacks, equalities = system.scales.slacks, numeric.equalities
        self._touching = [Contact(slacks[k], path=k, either_sign=bool(equalities[k])) for k in numeric.at_start]
        self._contacts = ([*self._touching, *end_contacts(system, False)], end_contacts(system, True))
        first, last = (new(node, len(own)) for node, own in zip((0, len(nodes) - 2), self._contacts, strict=True))
        self.forces = np.append(first, last)
        self.inequalities = self.forces[[not c.either_sign for own in self._contacts for c in own]]
        self._chosen = [*numeric.decisions, *numeric.dependent]
        self._columns = np.append(nodes[0], first), np.append(nodes[-1], last)
        self._rows = np.append(nodes[0, point.costates][self._chosen], first), np.append(nodes[-1, point.x], last)
        self._sides = range(2 if numeric.decisions or numeric.extras.closing else 0)

    def _pushes(self, side: int, values: Array) -> tuple[Array, Array]:
        """Each scaled G, and its ν·∂G/∂x. `values` are scaled: z and then the ν, with a column for each trial."""
        point, system, n = self.point, self.point.system, self.point.numeric.n
        z, t = values[point.z] * point.sizes[point.z, None], side * point.seed.horizon
        wealth = point.numeric.sense * (point.sizes[point.x] * point.sizes[point.costates]).max()
        gaps, pushes = np.zeros((0, z.shape[1])), np.zeros((0, n, z.shape[1]))
        for contact, multiplier in zip(self._contacts[side], values[2 * n :], strict=True):
            if contact.path is not None:
                parts = system.with_slopes(system.derivation.slacks[contact.path], t, z)
            else:
                assert contact.end is not None
                parts = system.end_condition(contact.end, t, z)
            gaps = np.vstack([gaps, parts[0] / contact.size])
            pushes = np.vstack([pushes, [multiplier * wealth / contact.size * parts[2 : 2 + n]]])
        return gaps, pushes

    def _equations(self, side: int, values: Array) -> Array:
        point, numeric = self.point, self.point.numeric
        gaps, pushes = self._pushes(side, values)
        x_sizes, costate_sizes = point.sizes[point.x, None], point.sizes[point.costates, None]
        if side:
            return np.vstack([numeric.sense * pushes.sum(axis=0) / costate_sizes, gaps])
        costates = values[point.costates] * costate_sizes + pushes.sum(axis=0)
        misses = point.system.start_misses(values[point.x] * x_sizes, costates)
        decided = numeric.sense * (misses / costate_sizes)[numeric.decisions]
        return np.vstack([decided, (misses / x_sizes)[numeric.dependent], gaps])

    def residuals(self, y: Array, size: int) -> Array:
        """What to add to each equation of the whole system."""
        result = np.zeros(size)
        for side in self._sides:
            result[self._rows[side]] += self._equations(side, y[self._columns[side], None])[:, 0]
        return result

    def _slopes(self, side: int, y: Array) -> Array:
        values = y[self._columns[side], None]
        nudges = DIFFERENCE * np.eye(len(values))
        slopes: Array = (self._equations(side, values + nudges) - self._equations(side, values - nudges)) / DIFFERENCE
        return slopes / 2

    def jacobian(self, y: Array) -> list[tuple[Array, Array, Array]]:
        return [(self._rows[side][:, None], self._columns[side], self._slopes(side, y)) for side in self._sides]

    def fit(self, y: Array, residuals: Array) -> None:
        """Set the multipliers, which no seed has, to the forces that the equations lack."""
        count = self.point.z.stop
        for side in self._sides:
            forces = self._columns[side][count:]
            slopes, rows = self._slopes(side, y)[:, count:], self._rows[side]
            binding = ~np.isin(forces, self.inequalities) | (residuals[forces] < np.sqrt(DIFFERENCE))
            y[forces[binding]] = np.linalg.lstsq(np.nan_to_num(slopes[:, binding]), -np.nan_to_num(residuals[rows]))[0]

    def first_jump(self, y: Array) -> Array:
        """The scaled costates before the state constraints that touch at t = 0 have acted, less those after."""
        pushes = self._pushes(0, y[self._columns[0], None])[1][: len(self._touching), :, 0]
        jump: Array = pushes.sum(axis=0) / self.point.sizes[self.point.costates]
        return jump
