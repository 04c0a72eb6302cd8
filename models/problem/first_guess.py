"""A first guess and the natural size of everything, found by simulating constant controls.

Every rule here commutes with a change of units, so kilograms give the solve that tonnes give.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .constant_controls import MAX_STEPS, ConstantControls, constant_controls, cycles, held, simulate, worth
from .extras import IDLE
from .numeric import Array, Numeric
from .opening import promising_opening

__all__ = ["Guess", "Scales", "cycles", "first_guesses", "floors", "interpolated", "scales_along"]

STABLE_STEP = 2.78
"""RK4 damps dx/dt = −ρx only if ρ times its step is below this."""


@dataclass(frozen=True, eq=False)
class Scales:
    """The typical size of each state, control and path condition's slack."""

    states: Array
    controls: Array
    slacks: Array


@dataclass(frozen=True, eq=False)
class Guess:
    """A path to start from. `pace` is the fastest rate at which its states respond, per unit of time."""

    t: Array
    x: Array
    u: Array
    scales: Scales
    pace: float
    edges: Array | None = None
    """A mesh that is known to be fine enough for this path."""

    def at(self, t: Array) -> tuple[Array, Array]:
        return interpolated(t, self.t, self.x), interpolated(t, self.t, self.u)

    def over(self, length: float, start: float = 0.0) -> "Guess":
        """The stretch of this length from `start`, with its time counted from there. Beyond its end a guess is held."""
        inside = self.t[(start < self.t) & (self.t < start + length)] - start
        t = np.concatenate([[0.0], inside, [length]])
        return Guess(t, *self.at(start + t), self.scales, self.pace)


def interpolated(t: Array, known: Array, rows: Array) -> Array:
    """Rows that are given at the `known` times, at other times. There may be none."""
    return np.reshape([np.interp(t, known, row) for row in rows], (len(rows), *np.shape(t)))


def scales_along(numeric: Numeric, t: Array, x: Array, u: Array, fallback: tuple[Array, Array]) -> Scales:
    """Scales from a path's own magnitudes. What stays at zero takes its size from `fallback` (states, controls)."""
    sizes = [np.abs(rows).max(axis=tuple(range(1, rows.ndim))) for rows in (x, u)]
    chosen = np.isin(np.arange(numeric.n), numeric.decisions)
    states = np.where(sizes[0] > np.where(chosen, 1e-4, 1e-9) * fallback[0], sizes[0], fallback[0])
    controls = np.where(sizes[1] > 1e-4 * fallback[1], sizes[1], fallback[1])
    if (states < 1e-4 * fallback[0]).any():
        # What is left of inflows and outflows that cancel is rounding, and no measure of the state.
        turnover, both = np.zeros(numeric.n), np.concatenate([states, controls])
        for (row, column), values in numeric.partials(t, x, u).items():
            if row < numeric.n:
                turnover[row] += np.nan_to_num(np.median(np.abs(values))) * both[column] * np.max(t)
        states = np.where(states < 1e-6 * turnover, np.maximum(states, fallback[0]), states)
    slacks = np.zeros(numeric.k)
    if numeric.k:
        both, values_of = np.concatenate([states, controls]), numeric.running(t, x, u)[2]
        asking = values_of != IDLE
        for (row, column), values in numeric.partials(t, x, u).items():
            if (k := row - numeric.n - 1) >= 0 and asking[k].any():
                slacks[k] += np.nan_to_num(np.median(np.abs(values[asking[k]]))) * both[column]
        slacks = np.where(slacks > 0, slacks, np.abs(values_of * asking).reshape(numeric.k, -1).max(axis=1))
    return Scales(states, controls, np.where(slacks > 0, slacks, 1.0))


def first_guesses(numeric: Numeric, count: int = 1) -> list[Guess]:
    """Up to `count` paths under constant controls, the most promising first; then a straight line to the end states."""
    numeric, trials, t, paths, merit, reach = _simulated(numeric)
    problem, candidates, natural, known, pace = (
        numeric.problem,
        trials.levels,
        trials.natural,
        trials.known,
        trials.pace,
    )
    horizon, middle = t[-1], np.median(candidates, axis=1)
    guessed = np.array([problem.number(state.guess) for state in problem.states.values()])
    fallback = np.where(known > 0, known, np.where(reach > 0, reach, 1.0)), natural

    def guess(x: Array, u: Array) -> Guess:
        x = np.where(np.isnan(guessed)[:, None] | (t == 0), x, guessed[:, None])
        u = held(numeric, t, x[..., None], u[:, None])[..., 0]
        found = scales_along(numeric, t, x, u, fallback)
        scales = Scales(np.maximum(found.states, known), np.maximum(found.controls, natural), found.slacks)
        return Guess(t, x, u, scales, pace)

    best = [int(k) for k in np.argsort(-merit, kind="stable") if np.isfinite(merit[k])]
    final = np.array(
        [problem.number(state.final, x0) for state, x0 in zip(problem.states.values(), numeric.initial, strict=True)]
    )
    straight = numeric.initial[:, None] + (final - numeric.initial)[:, None] * t / horizon
    outcomes = (paths[:, :: max(len(t) // 4, 1)] / fallback[0][:, None, None]).reshape(-1, len(merit))
    chosen = _spread(best, np.vstack([outcomes, candidates / natural[:, None]]), count)
    return [*(guess(paths[:, :, k], candidates[:, k]) for k in chosen), guess(straight, middle)]


@lru_cache(maxsize=1)  # The direct method asks, and then the indirect one does.
def _simulated(numeric: Numeric) -> tuple[Numeric, ConstantControls, Array, Array, Array, Array]:
    """The problem with its decisions chosen, the controls tried, the times and paths, and what `_merits` gives."""
    numeric = promising_opening(numeric)
    trials = constant_controls(numeric)
    t, candidates, known = trials.t, trials.levels, trials.known
    while True:
        paths = simulate(numeric, t, candidates, numeric.initial[:, None])
        with np.errstate(all="ignore"):
            merit, reach = _merits(numeric, t, paths, candidates, known)
        # Steps that suit the start may be too long further on, and then their error wins the ranking.
        top, some = int(np.argmax(merit)), slice(None, None, max(len(t) // 8, 1))
        quickest = numeric.fastest_rates(t[some], paths[:, some, top], candidates[:, top, None]).max()
        if quickest * t[1] < STABLE_STEP or len(t) > MAX_STEPS / 4 or not np.isfinite(merit[top]):
            return numeric, trials, t, paths, merit, reach
        t = np.linspace(0, t[-1], 4 * len(t) - 3)


def _spread(ranked: list[int], features: Array, count: int) -> list[int]:
    """The best candidate, then each time the one whose path and controls are farthest from those already taken."""
    taken, places = ranked[:1], np.arcsinh(3 * features)
    while len(taken) < min(count, len(ranked)):
        distance = np.linalg.norm(places[:, ranked, None] - places[:, None, taken], axis=0).min(axis=1)
        taken.append(ranked[int(np.argmax(distance))])
    return taken


def _merits(numeric: Numeric, t: Array, x: Array, u: Array, known: Array) -> tuple[Array, Array]:
    """Rank candidates: those that come near to meeting the conditions by objective, then the rest by how near.

    Also gives how far each state typically gets.
    """
    problem = numeric.problem
    value, slacks = worth(numeric, t, x, u)
    extent = np.abs(x).max(axis=1)
    crossed = (x.min(axis=1) < -1e-3 * known[:, None]) & np.isfinite(floors(numeric, known, u[:, 0])[:, None])
    sound = np.isfinite(value) & np.isfinite(extent).all(axis=0) & ~crossed.any(axis=0)
    if not sound.any():
        return np.full(len(value), -np.inf), known
    reach = np.median(extent[:, sound], axis=1)
    sizes = np.where(known > 0, known, np.maximum(reach, 1e-300))
    # A path that leaves all sense of scale behind is a poor start, whatever it pays.
    miss = np.maximum(np.log10(extent / sizes[:, None]).max(axis=0) - 3, 0)
    for slack, breach in zip(slacks, numeric.breaches(slacks), strict=True):
        if (asking := slack[:, sound] != IDLE).any():
            miss += np.maximum(breach, 0).max(axis=0) / max(np.median(np.abs(slack[:, sound][asking])), 1e-300)
    names = list(problem.states)
    for condition in (*problem.end_conditions, *numeric.extras.closing):
        i = names.index(condition.left)
        gap = (x[i, -1] - numeric.at_one_time(condition.right, t[-1], x[:, -1])) / sizes[i]
        miss += (
            np.abs(gap) if condition.relation == "==" else np.maximum(gap if condition.relation == "<=" else -gap, 0)
        )
    excess = np.maximum(miss - 1.2 * miss[sound].min() - 0.02, 0)
    rank = np.argsort(np.argsort(np.where(sound, numeric.sense * value, -np.inf))) / len(value)
    return np.where(sound, np.where(excess > 0, -excess, rank), -np.inf), reach


def floors(numeric: Numeric, sizes: Array, u: Array) -> Array:
    """A floor for each state that cannot or must not go negative, and −inf for the others.

    It is 0 where a formula has a pole or a root at zero: a coarse mesh could step over the pole into false profit.
    It is a little below 0 where the state's rate vanishes with it, so that it guides the solver and never binds.
    """
    x = np.where(numeric.initial == 0, 0.37 * sizes, numeric.initial)
    result = np.full(numeric.n, -np.inf)
    with np.errstate(all="ignore"):
        at_zero, below = (
            np.vstack(numeric.running(0.0, x[:, None] * (1 - k * np.eye(numeric.n)), u[:, None])) for k in (1, 1.01)
        )
    for i in np.flatnonzero(numeric.initial > 0):
        if not (np.isfinite(at_zero[:, i]).all() and np.isfinite(below[:, i]).all()):
            result[i] = 0.0
        elif at_zero[i, i] == 0 and i not in numeric.decisions:
            result[i] = -1e-3 * sizes[i]
    return result
