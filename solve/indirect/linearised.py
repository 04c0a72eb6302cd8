"""The boundary-value problem's equations at a shot, their Jacobian, and the Newton step that they give.

The unknowns are z at every node, the junctions' times and the contacts' multipliers. An arc's invariants are imposed
at each of its nodes, so that it cannot drift. That makes more equations than unknowns, all true at the solution, and
the steps are least-squares ones.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...models.formulas.sparsity import MOST_ENTRIES
from ...models.problem.numeric import Array
from ...models.theory.arcs import Mode
from ..checks.projection import symmetric_factors
from .junctions import Instant
from .midpoints import matrix_of, with_midpoints
from .shot import Shot

DIFFERENCE = 1e-7
"""The relative step for the Jacobian's finite differences."""
BALANCE, DAMPING = 1e-5, 1e-14
"""The augmented system's diagonals. Their product is the damping that picks the shortest of equally good steps."""
MOST_DIFFERENCED = 24
"""With more parts of z than this, the segments' Jacobians give way to the sparse equations of `midpoints`."""
NORMAL_DAMPING = 1e-13


class Linearised:
    """The scaled residuals at a shot, and their sparse Jacobian by finite differences, many columns to a call.

    Unless it is `exact`, the Jacobian of a large system lacks what a segment's start does to its end.
    """

    def __init__(self, shot: Shot, exact: bool = False) -> None:
        self.shot, self.d = shot, shot.system.size
        self.exact = exact or self.d <= MOST_DIFFERENCED
        self.free_times = np.flatnonzero([junction.time is None for junction in shot.junctions])
        self.segments: list[tuple[Mode, Array, Array]] = []
        self.solver: Callable[[Array], Array] | None = None
        """From residuals to a step with the stand-in. It is approximate anyway, so a nearby shot's may be put here."""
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
            largest = np.abs(slopes).max(axis=-1, initial=0)
            largest = np.where(largest > 0, largest, np.where(values != 0, np.abs(values), 1))
            values, slopes = values / largest, slopes / largest[..., None]
        rows = self.rows + np.arange(values.size).reshape(values.shape)
        self.rows += values.size
        self.values.append(values.ravel())
        filled = np.nonzero(slopes)
        self.entries.append((rows[filled[:-1]], columns[filled[1:]], slopes[filled]))
        return rows

    def _trials(self, mode: Mode, nodes: Array, in_z: bool) -> tuple[Array, Array, Array, Array, Array]:
        """t, z and w by node and trial, the times of the following nodes, and the columns that the trials nudge."""
        shot, phases = self.shot, self.shot.phase[nodes]
        parts, sides = self.d * in_z, 2 * bool(self.free_times.size)
        nudges = DIFFERENCE * np.eye(1 + parts + sides)[1:]
        z = np.repeat(shot.z[:, nodes, None], 1 + parts + sides, axis=2)
        z[:parts] += shot.z_sizes[:parts, nodes, None] * nudges[:parts, None]

        def times(at: Array) -> Array:
            shares = np.column_stack([1 - shot.share[at], shot.share[at]])[:, :sides]
            result: Array = shot.t[at, None] + self.time_size * shares @ nudges[parts:]
            return result

        t = shot.numeric.within(times(nodes), (shot.times[phases] + shot.times[phases + 1])[:, None] / 2)
        w = shot.system.controls(mode, t, z, np.repeat(shot.w[:, nodes, None], z.shape[2], axis=2))
        columns = [nodes[:, None] * self.d + np.arange(parts), self.first_time + phases[:, None] + np.arange(sides)]
        return t, z, w, times(np.minimum(nodes + 1, len(shot.t) - 1)), np.hstack(columns)

    def _invariants(self, mode: Mode, t: Array, z: Array, w: Array, columns: Array) -> None:
        system = self.shot.system
        self._add(system.call(system.law(mode).invariants, t, z, w), columns, normalise=True)

    def _segments(self, mode: Mode, nodes: Array) -> None:
        shot, system, d = self.shot, self.shot.system, self.d
        t, z, w, ends, columns = self._trials(mode, nodes, in_z=self.exact)
        self.w[:, nodes] = w[..., 0]
        if system.law(mode).law.invariants and self.exact:
            self._invariants(mode, t, z, w, columns)
        elif system.law(mode).law.invariants:
            for some in np.array_split(nodes, min(len(nodes) * d**2 // MOST_ENTRIES + 1, len(nodes))):
                *point, _, nudged = self._trials(mode, some, in_z=True)
                self._invariants(mode, point[0], point[1], point[2], nudged)

        inner = shot.share[nodes] < 1
        following = nodes[inner] + 1
        reached, payoff, errors = system.step(mode, t[inner], (ends - t)[inner], z[:, inner], w[:, inner])
        sizes = shot.z_sizes[:, following]
        rows = self._add((reached - shot.z[:, following, None]) / sizes[..., None], columns[inner], normalise=False)
        self.entries.append((rows.ravel(), (following * d + np.arange(d)[:, None]).ravel(), np.full(rows.size, -1.0)))
        self.segments.append((mode, nodes[inner], rows))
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
        """The least-squares step, which leaves the fixed times alone.

        With `forces_only`, nothing moves but the contacts' multipliers and the stepped controls' costates.
        """
        shot, count = self.shot, int(self.first_multiplier[-1])
        movable = np.ones(count, bool)
        movable[self.first_time : self.first_multiplier[0]] = False
        movable[self.first_time + self.free_times] = not forces_only
        if forces_only:
            movable[: self.first_time] = np.arange(self.first_time) % self.d >= shot.system.pulls.start
        try:
            if self.exact:
                return self._from_augmented(movable)
            if forces_only:
                return self._normal_solver(movable)(self.residuals)
            self.solver = self.solver or self._normal_solver(movable)
            return self.solver(self.residuals)
        except (RuntimeError, np.linalg.LinAlgError):  # The Jacobian has a NaN.
            return np.zeros(count)

    def _from_augmented(self, movable: Array) -> Array:
        """The augmented system keeps the Jacobian's sparsity and condition.

        A junction's time touches every node of two phases. Those columns would fill the factors, so they are a border.
        """
        rows, columns, slopes = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        m, n, free = self.rows, len(movable), self.first_time + self.free_times
        timed = (columns >= self.first_time) & (columns < self.first_multiplier[0])
        right, bordering, inner = np.zeros((m + n, 1 + len(free))), movable[columns] & timed, movable[columns] & ~timed
        right[:m, 0] = -self.residuals
        right[rows[bordering], 1 + np.searchsorted(free, columns[bordering])] = slopes[bordering]
        rows, columns, slopes, diagonal = rows[inner], m + columns[inner], slopes[inner], np.arange(m + n)
        values = np.concatenate([slopes, slopes, np.full(m, BALANCE), np.full(n, -DAMPING)])
        places = (np.concatenate([rows, columns, diagonal]), np.concatenate([columns, rows, diagonal]))
        solved, border = splu(sparse.csc_array((values, places), (m + n, m + n))).solve(right), right[:, 1:]
        shifts = np.linalg.solve(border.T @ solved[:, 1:] + DAMPING * np.eye(len(free)), border.T @ solved[:, 0])
        step: Array = (solved[:, 0] - solved[:, 1:] @ shifts)[m:]
        step[free] = shifts
        return step

    @np.errstate(all="ignore")
    def _normal_solver(self, movable: Array) -> Callable[[Array], Array]:
        """The normal equations need no pivoting, so their factors stay sparse. A second solve mends their rounding."""
        jacobian = matrix_of(list(self.entries), (self.rows, len(movable)))
        jacobian, mixing = with_midpoints(self.shot, self.w, self.segments, jacobian)
        moved = np.append(movable, np.ones(jacobian.shape[1] - len(movable), bool))
        jacobian = jacobian.tocsc()[:, moved]
        factors = symmetric_factors(jacobian.T @ jacobian + NORMAL_DAMPING * sparse.eye_array(moved.sum()))

        def solver(residuals: Array) -> Array:
            step = np.zeros(len(moved))
            for _ in range(2):
                step[moved] -= factors.solve((mixing @ residuals + jacobian @ step[moved]) @ jacobian)
            return step[: len(movable)]

        return solver

    def moved(self, step: Array) -> Shot:
        shot, firsts = self.shot, self.first_multiplier
        times = shot.times + self.time_size * step[self.first_time : firsts[0]]
        multipliers = [
            old + shot.multiplier_sizes(k) * step[firsts[k] : firsts[k + 1]] for k, old in enumerate(shot.multipliers)
        ]
        z = shot.z + shot.z_sizes * step[: self.first_time].reshape(-1, self.d).T
        return replace(shot, times=times, z=z, w=self.w, multipliers=multipliers)
