"""Multiple shooting: short Runge-Kutta segments, joined up and made to meet the junction conditions by Newton's method.

The unknowns are z at every node, the junctions' times and the contacts' multipliers. Segments are short, so no error
grows however long the horizon. An arc's invariants are imposed at each of its nodes, so it cannot drift. That makes
more equations than unknowns, all true at the solution, and the steps are least-squares ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...models.numeric import Array
from ...models.structure import Mode, Phase, merged
from ..paths import Path, Sample, Sizes
from .junctions import Contact, Instant, Junction
from .system import System

DIFFERENCE = 1e-7
"""The relative step for the Jacobian's finite differences."""
BALANCE, DAMPING = 1e-5, 1e-14
"""The augmented system's diagonals. Their product is the damping that picks the shortest of equally good steps."""
MAX_ITERATIONS = 30
CONVERGED = 1e-11
MAX_REFINEMENTS = 10
MAX_UNKNOWNS = 200_000


@dataclass(eq=False)
class Shot(Path):
    """Values at the nodes. Node j lies `share[j]` of the way through phase `phase[j]`; both ends of a phase are nodes."""

    system: System
    seed_sizes: Sizes
    junctions: list[Junction]
    times: Array
    phase: Array
    share: Array
    z: Array
    w: Array
    multipliers: list[Array]
    residual: float = np.inf
    objective: float = np.nan

    def __post_init__(self) -> None:
        self.numeric, self.scales = self.system.numeric, self.system.scales
        self.modes = [junction.following for junction in self.junctions if junction.following]
        self.t = self.times[self.phase] + self.share * np.diff(self.times)[self.phase]
        self.t[self.share == 1] = self.times[1:]
        self.starts = np.flatnonzero(self.share < 1)
        self.edges = np.append(self.t[self.starts], self.times[-1])
        self.phases = merged(
            Phase(mode, float(a), float(b)) for mode, a, b in zip(self.modes, self.times, self.times[1:], strict=False)
        )

    def by_mode(self, nodes: Array) -> list[tuple[Mode, Array]]:
        """The places in `nodes` that are in each mode."""
        phases = {mode: [k for k, other in enumerate(self.modes) if other == mode] for mode in self.modes}
        found = ((mode, np.flatnonzero(np.isin(self.phase[nodes], among))) for mode, among in phases.items())
        return [(mode, places) for mode, places in found if places.size]

    def reach(self, nodes: Array, t: Array) -> tuple[Array, Array]:
        """z and w at times t, each by one step from its node."""
        z, w = self.z[:, nodes], self.w[:, nodes]
        with np.errstate(all="ignore"):
            for mode, here in self.by_mode(nodes):
                begin = self.t[nodes[here]]
                z[:, here] = self.system.step(mode, begin, t[here] - begin, z[:, here], w[:, here])[0]
                w[:, here] = self.system.controls(mode, t[here], z[:, here], w[:, here])
        return z, w

    def sample(self, t: Array) -> Sample:
        nodes = self.starts[np.clip(np.searchsorted(self.edges, t) - 1, 0, len(self.starts) - 1)]
        z, w = self.reach(nodes, t)
        if self.junctions[0].contacts:
            z[self.system.costates, t == 0] += self.instant(0).forces(self.multipliers[0][:, None])[2][: self.numeric.n]
        return Sample(t, z[self.system.x], w[: self.numeric.m], z[self.system.costates], w[self.numeric.m :])

    @cached_property
    def z_sizes(self) -> Array:
        sizes, scales, stepped = self.seed_sizes, self.scales, self.system.stepped
        periods = np.array(list(self.numeric.steps.values())).clip(max=self.times[-1])
        typical = np.concatenate(
            [
                0.03 * scales.states,
                sizes.costates,
                scales.controls[stepped],
                sizes.hamiltonian * periods / scales.controls[stepped],
            ]
        )
        found: Array = np.maximum(np.abs(self.z), typical[:, None])
        return found

    def sides(self, k: int) -> tuple[int, int]:
        """The nodes just before and just after junction k; at the start and the end they are one node."""
        first = int(np.searchsorted(self.phase, k))
        return max(first - 1, 0), min(first, len(self.phase) - 1)

    def instant(self, k: int) -> Instant:
        a, b = self.sides(k)
        z = (self.z[:, a : a + 1], self.z[:, b : b + 1])
        return Instant(self.system, self.junctions[k], self.times[k : k + 1], z, (self.w[:, a], self.w[:, b]))

    def multiplier_sizes(self, k: int) -> Array:
        wealth = (self.z_sizes[self.system.costates, self.sides(k)[0]] * self.scales.states).max()
        return np.array([wealth / contact.size for contact in self.junctions[k].contacts])

    @cached_property
    def crossed(self) -> list[tuple[float, int, Contact]]:
        """Each possible contact's relative violation, with its junction. Below zero it holds with room to spare."""
        found = []
        with np.errstate(all="ignore"):
            for k, junction in enumerate(self.junctions):
                if junction.possible:
                    instant = self.instant(k)
                    found += [(-float(instant.contact(c)[0][0]) / c.size, k, c) for c in junction.possible]
        return found

    @cached_property
    def pulling(self) -> list[tuple[float, int, Contact]]:
        """Each binding inequality's relative multiplier, signed so that above zero it pulls where it can only push."""
        return [
            (-self.numeric.sense * float(multiplier / size), k, contact)
            for k, junction in enumerate(self.junctions)
            for contact, multiplier, size in zip(
                junction.contacts, self.multipliers[k], self.multiplier_sizes(k), strict=True
            )
            if not contact.either_sign
        ]


class _Linearised:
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

    def _add(self, trials: Array, columns: Array, normalise: bool) -> Array:
        """Equations by row, place and trial; trial j + 1 nudged the unknown `columns[place, j]`. Gives their row numbers."""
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

        t = times(nodes)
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

    def newton_step(self) -> Array:
        """The least-squares step, from the augmented system, which keeps the Jacobian's sparsity and condition.

        A junction's time touches every node of two phases. Those columns would fill the factors, so they are a border.
        """
        rows, columns, slopes = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        m, n, times = self.rows, int(self.first_multiplier[-1]), len(self.shot.times)
        timed = (columns >= self.first_time) & (columns < self.first_time + times)
        free = np.flatnonzero([junction.time is None for junction in self.shot.junctions])
        border = sparse.csc_array((slopes[timed], (rows[timed], columns[timed] - self.first_time)), (m + n, times))
        rows, columns, slopes, diagonal = rows[~timed], m + columns[~timed], slopes[~timed], np.arange(m + n)
        values = np.concatenate([slopes, slopes, np.full(m, BALANCE), np.full(n, -DAMPING)])
        places = (np.concatenate([rows, columns, diagonal]), np.concatenate([columns, rows, diagonal]))
        border = border[:, free].toarray()
        solved = splu(sparse.csc_array((values, places))).solve(
            np.column_stack([np.append(-self.residuals, np.zeros(n)), border])
        )
        shifts = np.linalg.solve(border.T @ solved[:, 1:] + DAMPING * np.eye(len(free)), border.T @ solved[:, 0])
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


def _newton(current: _Linearised, enough: float) -> _Linearised:
    """Damped Gauss-Newton steps until the residual is small enough or stops falling."""
    for _ in range(MAX_ITERATIONS):
        merit = np.linalg.norm(current.residuals)
        if np.abs(current.residuals).max() <= max(
            enough, 0.1 * np.nanmax(current.errors, initial=0) * (merit < 1e-4)
        ) or not np.isfinite(merit):
            break
        try:
            step = current.newton_step()
        except (RuntimeError, np.linalg.LinAlgError):
            break
        for share in 0.4 ** np.arange(1 if merit < 1e-8 else 8):
            shot = current.moved(share * step)
            if (np.diff(shot.times) > 0).all() and np.linalg.norm((trial := _Linearised(shot)).residuals) < merit:
                break
        else:
            break
        current = trial
        if np.linalg.norm(trial.residuals) > (1 - 0.05 * share) * merit:
            break
    return current


def _refined(shot: Shot, pieces: Array, seed: Path | None) -> Shot:
    """The shot with each node's segment cut into pieces. New nodes come from the seed, or else by integration."""
    nodes = np.repeat(np.arange(len(pieces)), pieces)
    fraction = (np.arange(len(nodes)) - np.repeat(np.cumsum(pieces) - pieces, pieces)) / pieces[nodes]
    share = shot.share[nodes] + fraction * (np.append(shot.share[1:], 1)[nodes] - shot.share[nodes])
    finer = replace(shot, phase=shot.phase[nodes], share=share, z=shot.z[:, nodes], w=shot.w[:, nodes])
    new = np.flatnonzero(fraction)
    if seed:
        fill(finer, seed, new)
    else:
        finer.z[:, new], finer.w[:, new] = shot.reach(nodes[new], finer.t[new])
    return finer


def fill(shot: Shot, seed: Path, nodes: Array) -> None:
    """Set some nodes from a seed."""
    system = shot.system
    inside = 1e-9 * np.diff(shot.times)[shot.phase[nodes]] * (1 - 2 * shot.share[nodes])
    at = seed.sample(shot.t[nodes] + inside)
    shot.z[: system.pulls.start, nodes] = np.concatenate([at.x, at.costates, at.u[system.stepped]])
    w = np.concatenate([at.u, at.multipliers])
    for mode, here in shot.by_mode(nodes):
        shot.w[:, nodes[here]] = system.prepared(mode, w[:, here])


def shoot(shot: Shot, step_tolerance: float, seed: Path | None = None) -> Shot:
    """Solve, cutting up segments until each step's error is within tolerance. The result has its `residual`."""
    current = _Linearised(shot)
    for attempt in range(MAX_REFINEMENTS):
        errors = np.nan_to_num(current.errors, nan=1.0, posinf=1.0)
        if errors.max() <= step_tolerance or not seed or attempt > 1:
            current = _newton(current, CONVERGED)
            errors, seed = np.nan_to_num(current.errors, nan=1.0, posinf=1.0), None
            if errors.max() <= step_tolerance or np.abs(current.residuals).max() > 1e-3:
                break
        pieces = (
            np.where(errors > step_tolerance / 3, np.ceil(1.2 * (3 * errors / step_tolerance) ** (1 / 8)), 1)
            .clip(1, 8)
            .astype(int)
        )
        if pieces.sum() * shot.system.size > MAX_UNKNOWNS:
            break
        current = _Linearised(_refined(current.shot, pieces, seed))
    shot, system = current.shot, shot.system
    with np.errstate(all="ignore"):
        terminal = system.call(system.derivation.terminal, shot.t[-1], shot.z[:, -1], current.w[:, -1])[0]
    residual = max(np.abs(current.residuals).max(), np.nan_to_num(current.errors, nan=np.inf).max())
    objective = current.payoff + float(np.exp(-system.numeric.discount * shot.t[-1]) * terminal)
    return replace(shot, w=current.w, residual=float(residual), objective=objective)
