"""The boundary-value problem's equations at a shot, their Jacobian, and the Newton step that they give.

The unknowns are z at every node, the junctions' times and the contacts' multipliers. An arc's invariants are imposed
at each of its nodes, so that it cannot drift. That makes more equations than unknowns, all true at the solution, and
the steps are least-squares ones.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...models.problem.numeric import Array
from ...models.theory.arcs import Mode
from .junctions import Instant
from .shot import Shot

DIFFERENCE = 1e-7
"""The relative step for the Jacobian's finite differences."""
BALANCE, DAMPING = 1e-5, 1e-14
"""The augmented system's diagonals. Their product is the damping that picks the shortest of equally good steps."""


class Linearised:
    """The scaled residuals at a shot, and their sparse Jacobian by finite differences, many columns to a call."""

    def __init__(self, shot: Shot) -> None:
        self.shot, self.d = shot, shot.system.size
        self.time_size = float(np.diff(shot.edges).max())
        self.first_time = shot.z.size
        self.first_multiplier = self.first_time + len(shot.times) + np.cumsum([0, *map(len, shot.multipliers)])
        self.values: list[Array] = []
        self.entries: list[tuple[Array, Array, Array]] = []
        self.rows, self.payoff = 0, 0.0
        self.errors, self.w = np.zeros(len(shot.t)), shot.w.copy()
        with np.errstate(all="ignore"):
            for mode, nodes in shot.by_mode(np.arange(len(shot.t))):
                self._segments(mode, nodes)
            for k in range(len(shot.junctions)):
                self._junction(k)
        self.residuals = np.nan_to_num(np.concatenate(self.values), nan=np.inf, posinf=np.inf, neginf=np.inf)
        self.residual, self.errors = (
            float(np.abs(self.residuals).max()),
            np.nan_to_num(self.errors, nan=1.0, posinf=1.0),
        )

    def _add(self, trials: Array, columns: Array, normalise: bool) -> Array:
        """Add equations by row, place and trial, and give their rows. Trial j + 1 nudged `columns[place, j]`."""
        values, slopes = trials[..., 0], (trials[..., 1:] - trials[..., :1]) / DIFFERENCE
        if normalise:
            largest = np.abs(slopes).max(axis=-1)
            largest = np.where(largest > 0, largest, np.where(values != 0, np.abs(values), 1))
            values, slopes = values / largest, slopes / largest[..., None]
        rows = self.rows + np.arange(values.size).reshape(values.shape)
        self.rows += values.size
        self.values.append(values.ravel())
        filled = np.nonzero(slopes)
        self.entries.append((rows[filled[:-1]], columns[filled[1:]], slopes[filled]))
        return rows

    def _segments(self, mode: Mode, nodes: Array) -> None:
        shot, system, d = self.shot, self.shot.system, self.d
        nudges = DIFFERENCE * np.eye(d + 3)[1:]
        z = shot.z[:, nodes, None] + shot.z_sizes[:, nodes, None] * nudges[:d, None, :]

        def times(at: Array) -> Array:
            share = shot.share[at, None]
            result: Array = shot.t[at, None] + self.time_size * ((1 - share) * nudges[d] + share * nudges[d + 1])
            return result

        middles = (shot.times[shot.phase[nodes]] + shot.times[shot.phase[nodes] + 1]) / 2
        t = shot.numeric.within(times(nodes), middles[:, None])
        w = system.controls(mode, t, z, np.repeat(shot.w[:, nodes, None], d + 3, axis=2))
        self.w[:, nodes] = w[..., 0]
        ends = self.first_time + shot.phase[nodes, None] + np.arange(2)
        columns = np.hstack([nodes[:, None] * d + np.arange(d), ends])
        self._add(system.call(system.law(mode).invariants, t, z, w), columns, normalise=True)

        inner = shot.share[nodes] < 1
        following = nodes[inner] + 1
        reached, payoff, errors = system.step(mode, t[inner], times(following) - t[inner], z[:, inner], w[:, inner])
        sizes = shot.z_sizes[:, following]
        rows = self._add((reached - shot.z[:, following, None]) / sizes[..., None], columns[inner], normalise=False)
        self.entries.append((rows.ravel(), (following * d + np.arange(d)[:, None]).ravel(), np.full(rows.size, -1.0)))
        self.payoff += float(payoff[:, 0].sum())
        self.errors[nodes[inner]] = np.maximum(
            (errors[:-1, :, 0] / sizes).max(axis=0), errors[-1, :, 0] / shot.seed_sizes.objective
        )

    def _junction(self, k: int) -> None:
        shot, d = self.shot, self.d
        a, b = shot.sides(k)
        nodes = sorted({a, b})
        values = np.concatenate([*shot.z[:, nodes].T, shot.times[k : k + 1], shot.multipliers[k]])
        sizes = np.concatenate([*shot.z_sizes[:, nodes].T, [self.time_size], shot.multiplier_sizes(k)])
        trials = values[:, None] + DIFFERENCE * sizes[:, None] * np.eye(len(values) + 1)[1:]
        time = d * len(nodes)
        instant = Instant(
            shot.system,
            shot.junctions[k],
            trials[time],
            (trials[:d], trials[time - d : time]),
            (self.w[:, a], self.w[:, b]),
        )
        columns = np.concatenate(
            [np.arange(a * d, (b + 1) * d), [self.first_time + k], np.arange(*self.first_multiplier[k : k + 2])]
        )
        self._add(instant.residuals(trials[time + 1 :])[:, None], columns[None], normalise=True)

    def newton_step(self, forces_only: bool = False) -> Array:
        """The least-squares step, from the augmented system, which keeps the Jacobian's sparsity and condition.

        A junction's time touches every node of two phases. Those columns would fill the factors, so they are a border.
        With `forces_only`, nothing moves but the contacts' multipliers and the stepped controls' costates.
        """
        rows, columns, slopes = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        m, n, times = self.rows, int(self.first_multiplier[-1]), len(self.shot.times)
        timed = (columns >= self.first_time) & (columns < self.first_time + times)
        free = np.flatnonzero([junction.time is None for junction in self.shot.junctions])
        if forces_only:
            pulls = (columns < self.first_time) & (columns % self.d >= self.shot.system.pulls.start)
            slopes = slopes * (pulls | (columns >= self.first_time + times))
        border = sparse.csc_array((slopes[timed], (rows[timed], columns[timed] - self.first_time)), (m + n, times))
        rows, columns, slopes, diagonal = rows[~timed], m + columns[~timed], slopes[~timed], np.arange(m + n)
        values = np.concatenate([slopes, slopes, np.full(m, BALANCE), np.full(n, -DAMPING)])
        places = (np.concatenate([rows, columns, diagonal]), np.concatenate([columns, rows, diagonal]))
        border = border[:, free].toarray()
        try:
            factors = splu(sparse.csc_array((values, places)))
            solved = factors.solve(np.column_stack([np.append(-self.residuals, np.zeros(n)), border]))
            shifts = np.linalg.solve(border.T @ solved[:, 1:] + DAMPING * np.eye(len(free)), border.T @ solved[:, 0])
        except (RuntimeError, np.linalg.LinAlgError):  # The Jacobian has a NaN.
            return np.zeros(n)
        step: Array = (solved[:, 0] - solved[:, 1:] @ shifts)[m:]
        step[self.first_time + free] = shifts
        return step

    def moved(self, step: Array) -> Shot:
        shot, firsts = self.shot, self.first_multiplier
        times = shot.times + self.time_size * step[self.first_time : firsts[0]]
        multipliers = [
            old + shot.multiplier_sizes(k) * step[firsts[k] : firsts[k + 1]] for k, old in enumerate(shot.multipliers)
        ]
        z = shot.z + shot.z_sizes * step[: self.first_time].reshape(-1, self.d).T
        return replace(shot, times=times, z=z, w=self.w, multipliers=multipliers)
