"""Small moves away from a solution, the limits on them, and the most that they could gain: a linear program.

    maximise  slopes·d    subject to    −down ≤ d ≤ up,    slacks + gradients·d ≥ 0

For any multipliers ν ≥ 0 on the limits, with r = slopes + ν·gradients, the gain is at most

    Σ max(r·up, −r·down)  +  ν·slacks

and the best ν makes that exact. It is zero only if each slope is balanced by limits that bind and push the right way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .fields import Array

NEAR = 1e-2
"""A limit that is further off than this share of a full move gets no multiplier. That can only overstate the gain."""
MAGNIFIED = 1e6
"""HiGHS has absolute tolerances, and the slopes that matter are tiny shares of the stakes."""


@dataclass(frozen=True, eq=False)
class Balance:
    """Each move's slope r and what it gains. `unused` is the gain from closing up to the limits that have a price."""

    slopes: Array
    gains: Array
    unused: float


@dataclass(eq=False)
class Moves:
    """A linear program, built piece by piece. Each move is held in units of its own full size, so that |d| ≤ 1."""

    slopes: Array = field(default_factory=lambda: np.zeros(0))
    sizes: Array = field(default_factory=lambda: np.zeros(0))
    down: Array = field(default_factory=lambda: np.zeros(0))
    up: Array = field(default_factory=lambda: np.zeros(0))
    _limits: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def add(self, slopes: Array, size: Any, down: Any = math.inf, up: Any = math.inf) -> Array:
        """Add moves that gain `slopes` per unit, and have this much room each way. Returns their numbers."""
        numbers = len(self.slopes) + np.arange(slopes.size).reshape(slopes.shape)
        sizes = np.broadcast_to(size, slopes.shape)
        self.slopes, self.sizes = np.append(self.slopes, slopes * sizes), np.append(self.sizes, sizes)
        self.down = np.append(self.down, np.clip(down / sizes, 0, 1))
        self.up = np.append(self.up, np.clip(up / sizes, 0, 1))
        return numbers

    def limit(self, slacks: Array, terms: Sequence[tuple[Any, Any]]) -> None:
        """Require slack + Σ gradient·move ≥ 0 for each slack. A term is the moves' numbers and their gradients."""
        if not terms:
            return
        numbers = np.array([np.broadcast_to(moves, slacks.shape) for moves, _ in terms])
        gradients = np.array([np.broadcast_to(gradient, slacks.shape) for _, gradient in terms]) * self.sizes[numbers]
        reach = np.abs(gradients).sum(axis=0)
        near = (slacks <= NEAR * reach) & (reach > 0) & np.isfinite(reach)
        if near.any():
            room = np.maximum(slacks[near], 0) / reach[near]
            self._limits.append((room, numbers[:, near], gradients[:, near] / reach[near]))

    def equation(self, terms: Sequence[tuple[Any, Any]]) -> None:
        """Require Σ gradient·move = 0."""
        none = np.zeros(np.broadcast_shapes(*(np.shape(part) for term in terms for part in term)))
        for sign in (1, -1):
            self.limit(none, [(moves, sign * gradient) for moves, gradient in terms])

    def balance(self) -> Balance:
        """What is left to gain with the best multipliers. It is NaN where they could not be found."""
        unbalanced, unused = self.slopes, 0.0
        if self._limits:
            slacks, gradients = self._matrices()
            multipliers = self._multipliers(slacks, gradients)
            unbalanced, unused = self.slopes + multipliers @ gradients, float(multipliers @ slacks)
        room = np.where(unbalanced > 0, self.up, self.down)
        gains, blocked = np.abs(unbalanced) * room, room <= NEAR
        return Balance(unbalanced, np.where(blocked, 0, gains), unused + float(gains[blocked].sum()))

    def _matrices(self) -> tuple[Array, Any]:
        blocks = []
        for slacks, numbers, gradients in self._limits:
            rows = np.broadcast_to(np.arange(len(slacks)), numbers.shape)
            entries = gradients.ravel(), (rows.ravel(), numbers.ravel())
            blocks.append(sparse.csr_array(entries, shape=(len(slacks), len(self.slopes))))
        return np.concatenate([slacks for slacks, _, _ in self._limits]), sparse.vstack(blocks, format="csc")

    def _multipliers(self, slacks: Array, gradients: Any) -> Array:
        """HiGHS only proposes them: poor ones would overstate the gain, never hide it."""
        limited = np.flatnonzero(np.diff(gradients.indptr))
        costs, room = -MAGNIFIED * self.slopes[limited], np.column_stack([-self.down, self.up])[limited]
        if np.isfinite(costs).all() and np.isfinite(room).all():
            found = linprog(costs, A_ub=-gradients[:, limited], b_ub=slacks, bounds=room)
            if found.success:
                multipliers: Array = np.maximum(-found.ineqlin.marginals, 0) / MAGNIFIED
                return multipliers
        return np.full(len(slacks), math.nan)
