"""A first guess and the natural size of everything, found by simulating constant controls.

Every rule here commutes with a change of units, so kilograms give the solve that tonnes give.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..formulas.graph import stacked
from .numeric import Array, Numeric

MAX_STEPS = 600
_DECADES = 10.0 ** np.arange(-24, 24.1, 0.25)
_MULTIPLES = np.array([1e-4, 0.003, 0.02, 0.06, 0.12, 0.2, 0.3, 0.42, 0.56, 0.75, 1, 1.5, 2.5, 5, 15])
_SHARES = np.array([0.01, 0.2, 0.4, 0.6, 0.8, 0.99])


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

    def at(self, t: Array) -> tuple[Array, Array]:
        x, u = (np.array([np.interp(t, self.t, row) for row in rows]) for rows in (self.x, self.u))
        return x, u

    def over(self, length: float, start: float = 0.0) -> "Guess":
        """The stretch of this length from `start`, with its time counted from there. Beyond its end a guess is held."""
        inside = self.t[(start < self.t) & (self.t < start + length)] - start
        t = np.concatenate([[0.0], inside, [length]])
        return Guess(t, *self.at(start + t), self.scales, self.pace)


def scales_along(numeric: Numeric, t: Array, x: Array, u: Array, fallback: tuple[Array, Array]) -> Scales:
    """Scales from a path's own magnitudes. What stays at zero takes its size from `fallback` (states, controls)."""
    sizes = [np.abs(rows).reshape(len(rows), -1).max(axis=1) for rows in (x, u)]
    states = np.where(sizes[0] > 1e-9 * fallback[0], sizes[0], fallback[0])
    controls = np.where(sizes[1] > 1e-4 * fallback[1], sizes[1], fallback[1])
    slacks = np.zeros(numeric.k)
    if numeric.k:
        both = np.concatenate([states, controls])
        for (row, column), values in numeric.partials(t, x, u).items():
            if row > numeric.n:
                slacks[row - numeric.n - 1] += np.nan_to_num(np.median(np.abs(values))) * both[column]
        slacks = np.where(slacks > 0, slacks, np.abs(numeric.running(t, x, u)[2]).reshape(numeric.k, -1).max(axis=1))
    return Scales(states, controls, np.where(slacks > 0, slacks, 1.0))


def first_guesses(numeric: Numeric, count: int = 1) -> list[Guess]:
    """Up to `count` paths under constant controls, the most promising first; then a straight line to the end states."""
    problem = numeric.problem
    shortest, longest = problem.horizon_range
    horizon = math.sqrt(max(shortest, longest / 100) * longest)
    known = _stated_sizes(numeric)
    start = np.where((numeric.initial == 0) & (known > 0), 0.5 * known, numeric.initial)
    natural, origin = _natural_controls(numeric, start, known, horizon)
    candidates = _candidates(numeric, natural, origin)
    middle = np.median(candidates, axis=1)
    pace = max(pace_at(numeric, 0.0, start, middle), 1 / horizon)
    t = np.linspace(
        0, horizon, int(np.clip(math.ceil(1.5 * horizon * pace + 4 * cycles(numeric, horizon)), 4, MAX_STEPS)) + 1
    )
    paths = _simulate(numeric, t, candidates)
    with np.errstate(all="ignore"):
        merit, reach = _merits(numeric, t, paths, candidates, known)
    guessed = np.array([problem.number(state.guess) for state in problem.states.values()])
    fallback = np.where(known > 0, known, np.where(reach > 0, reach, 1.0)), natural

    def guess(x: Array, u: Array) -> Guess:
        x = np.where(np.isnan(guessed)[:, None] | (t == 0), x, guessed[:, None])
        u = np.repeat(u[:, None], len(t), axis=1)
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


def _spread(ranked: list[int], features: Array, count: int) -> list[int]:
    """The best candidate, then each time the one whose path and controls are farthest from those already taken."""
    taken, places = ranked[:1], np.arcsinh(3 * features)
    while len(taken) < min(count, len(ranked)):
        distance = np.linalg.norm(places[:, ranked, None] - places[:, None, taken], axis=0).min(axis=1)
        taken.append(ranked[int(np.argmax(distance))])
    return taken


def pace_at(numeric: Numeric, t: float, x: Array, u: Array) -> float:
    """The largest eigenvalue of ∂f/∂x at a point or at half its states: at its peak growth a stock shows none."""
    points = np.column_stack([x, x / 2])
    return float(np.abs(numeric.eigenvalues(t, points, u[:, None])).max())


def cycles(numeric: Numeric, horizon: float) -> float:
    """How many times the formulas that depend on time go up and down over the horizon."""
    if numeric.problem.autonomous:
        return 0.0
    # An irrational spacing cannot fall in step with a season.
    t = np.arange(0, horizon, horizon / (4000 * math.sqrt(2)))
    u = numeric.inside
    x = np.where(numeric.initial == 0, 0.7, 0.9 * numeric.initial)
    values = np.vstack(numeric.running(t, x[:, None], u[:, None]))
    turns = np.diff(np.sign(np.diff(np.nan_to_num(values), axis=1)), axis=1)
    return float((np.abs(turns) == 2).sum(axis=1).max() + 1) / 2


def _stated_sizes(numeric: Numeric) -> Array:
    """The size of each state as far as the problem states one; zero where it does not."""
    problem = numeric.problem
    stated = [
        [problem.number(value) for value in (s.initial, s.final, s.final_min, s.guess)] for s in problem.states.values()
    ]
    return np.array(np.abs(np.nan_to_num(stated, posinf=0, neginf=0)).max(axis=1))


def _natural_controls(numeric: Numeric, x: Array, known: Array, horizon: float) -> tuple[Array, Array]:
    """For each control, how much of it moves some state about as fast as the system moves by itself; and from where."""
    origin = np.clip(0.0, numeric.lower, numeric.upper)
    room = np.where(numeric.upper > origin, numeric.upper - origin, numeric.lower - origin)
    base = origin + 1e-30 * np.sign(room)
    pace = max(pace_at(numeric, 0.0, x, base), 1 / horizon)
    natural = np.abs(room)
    for c, control in enumerate(numeric.problem.controls.values()):
        u = np.repeat(base[:, None], len(_DECADES), axis=1)
        u[c] = origin[c] + np.copysign(_DECADES, room[c])
        rates, payoff, _ = numeric.running(0.0, x[:, None], u)
        with np.errstate(all="ignore"):
            effect = np.nan_to_num(np.abs(rates - rates[:, :1]) / known[:, None], posinf=0).max(axis=0)
        if control.guess is not None and (given := abs(numeric.problem.number(control.guess))):
            natural[c] = given
        elif effect.max() > 0:
            # A saturating catch never gets there: half of its most will do.
            level = min(pace, effect.max() / 2)
            k = max(int(np.argmax(effect >= level)), 1)
            reached = _DECADES[k] * min(max(level / effect[k], _DECADES[0] / _DECADES[1]), 1)
            natural[c] = natural[c] if natural[c] < 30 * reached else reached
        elif not math.isfinite(natural[c]):
            peak = int(np.argmax(np.nan_to_num(numeric.sense * payoff, nan=-np.inf)))
            natural[c] = _DECADES[peak] if 0 < peak < len(_DECADES) - 1 and payoff[peak] != payoff[0] else 1.0
    return np.where(natural > 0, natural, np.where(origin != 0, np.abs(origin), 1.0)), origin


def _candidates(numeric: Numeric, natural: Array, origin: Array) -> Array:
    """Constant controls to try, one set in each column."""
    levels = []
    for c, control in enumerate(numeric.problem.controls.values()):
        low, high = numeric.lower[c], numeric.upper[c]
        values = origin[c] + natural[c] * np.concatenate([-_MULTIPLES, _MULTIPLES])
        if math.isfinite(high - low) and high - low < 100 * natural[c]:
            values = np.append(values, low + (high - low) * _SHARES)
        values = np.unique(values[(low < values) & (values < high)])
        if control.guess is not None or not values.size:
            values = np.clip([numeric.problem.number(control.guess, origin[c])], low, high)
        levels.append(values)
    if math.prod(map(len, levels)) <= 500:
        return np.array(list(product(*levels))).T
    together = np.linspace(0, 1, 30)
    shares = np.hstack([np.tile(together, (numeric.m, 1)), np.random.default_rng(0).random((numeric.m, 70))])
    return np.array(
        [values[(share * (len(values) - 1)).round().astype(int)] for values, share in zip(levels, shares, strict=True)]
    )


def _simulate(numeric: Numeric, t: Array, controls: Array) -> Array:
    """RK4 for all candidates at once: states by time by candidate. A path that blows up ends in NaN or inf."""
    function, n, h = numeric.raw(), numeric.n, t[1]
    u = list(controls)
    x = np.repeat(numeric.initial[:, None], controls.shape[1], axis=1)
    path = [x]

    def rate(time: float, state: Array) -> Array:
        result: Array = stacked(function(time, *state, *u)[:n], state.shape[1:])
        return result

    with np.errstate(all="ignore"):
        for now in t[:-1]:
            a = rate(now, x)
            b = rate(now + h / 2, x + h / 2 * a)
            c = rate(now + h / 2, x + h / 2 * b)
            x = x + h / 6 * (a + 2 * (b + c) + rate(now + h, x + h * c))
            path.append(x)
    return np.stack(path, axis=1)


def _merits(numeric: Numeric, t: Array, x: Array, u: Array, known: Array) -> tuple[Array, Array]:
    """Rank candidates: those that come near to meeting the conditions by objective, then the rest by how near.

    Also gives how far each state typically gets.
    """
    problem = numeric.problem
    _, payoff, slacks = numeric.running(t[:, None], x, u[:, None, :])
    weights = np.exp(-numeric.discount * t)
    value = np.trapezoid(weights[:, None] * payoff, t, axis=0) + weights[-1] * numeric.terminal(t[-1], x[:, -1])
    extent = np.abs(x).max(axis=1)
    crossed = (x.min(axis=1) < -1e-3 * known[:, None]) & np.isfinite(floors(numeric, known, u[:, 0])[:, None])
    sound = np.isfinite(value) & np.isfinite(extent).all(axis=0) & ~crossed.any(axis=0)
    if not sound.any():
        return np.full(len(value), -np.inf), known
    reach = np.median(extent[:, sound], axis=1)
    sizes = np.where(known > 0, known, np.maximum(reach, 1e-300))
    # A path that leaves all sense of scale behind is a poor start, whatever it pays.
    miss = np.maximum(np.log10(extent / sizes[:, None]).max(axis=0) - 3, 0)
    for slack in slacks:
        miss += np.maximum(-slack, 0).max(axis=0) / max(np.median(np.abs(slack[:, sound])), 1e-300)
    names = list(problem.states)
    for condition in problem.end_conditions:
        i = names.index(condition.left)
        gap = (x[i, -1] - problem.number(condition.right)) / sizes[i]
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
        elif at_zero[i, i] == 0:
            result[i] = -1e-3 * sizes[i]
    return result
