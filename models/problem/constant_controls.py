"""Constant controls of natural sizes, and the paths that they lead to: the stuff of a first guess.

Every rule here commutes with a change of units, so kilograms give the solve that tonnes give.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..theory.arcs import equality_holders
from .numeric import Array, Numeric

MAX_STEPS = 600
NEWTON_STEPS = 3
_DECADES = 10.0 ** np.arange(-24, 24.1, 0.25)
_MULTIPLES = np.array([1e-4, 0.003, 0.02, 0.06, 0.12, 0.2, 0.3, 0.42, 0.56, 0.75, 1, 1.5, 2.5, 5, 15])
_SHARES = np.array([0.01, 0.2, 0.4, 0.6, 0.8, 0.99])


@dataclass(frozen=True, eq=False)
class ConstantControls:
    """`levels` has one set of controls in each column, and `t` is fine enough to simulate them.

    `natural` is each control's size, `known` each state's as far as the problem states one, and `pace` the fastest
    rate at which the states respond.
    """

    t: Array
    levels: Array
    natural: Array
    known: Array
    pace: float


def constant_controls(numeric: Numeric) -> ConstantControls:
    shortest, longest = numeric.problem.horizon_range
    horizon, known = math.sqrt(max(shortest, longest / 100) * longest), _stated_sizes(numeric)
    start = np.where((numeric.initial == 0) & (known > 0), 0.5 * known, numeric.initial)
    natural, origin = _natural_controls(numeric, start, known, horizon)
    levels = _candidates(numeric, natural, origin)
    pace = max(*(pace_at(numeric, t, start, np.median(levels, axis=1)) for t in _seasons(numeric)), 1 / horizon)
    steps = math.ceil(1.5 * horizon * pace + 4 * cycles(numeric, horizon) + 2 * len(numeric.breaks))
    return ConstantControls(
        np.linspace(0, horizon, int(np.clip(steps, 4, MAX_STEPS)) + 1), levels, natural, known, pace
    )


def _seasons(numeric: Numeric) -> Array:
    """The start, or a time in each of the first seasons: what is at rest in one may not be in the next."""
    if not numeric.breaks.size:
        return np.zeros(1)
    edges = np.concatenate([[0], numeric.breaks, numeric.problem.horizon_range[1:]])[:14]
    middles: Array = (edges[:-1] + edges[1:]) / 2
    return middles


def held(numeric: Numeric, t: Array, x: Array, levels: Array) -> Array:
    """The controls by time and column: at their levels, as far as their bounds and the equalities allow."""
    lower, upper = numeric.limits(t[:, None])
    u = np.array(np.clip(levels[:, None], lower, upper))
    sides = [[(k, c) for k, (c, own) in numeric.bounding.items() if own == side] for side in ("min", "max")]
    # A bound has no other control in it, so all those of one side are met at once.
    for batch in [*sides, *[[pair] for pair in equality_holders(numeric).items()] * NEWTON_STEPS]:
        if batch := [(k, c) for k, c in batch if not numeric.pure[k]]:
            slacks, partials = numeric.running(t[:, None], x, u)[2], numeric.partials(t[:, None], x, u)
        for k, c in batch:
            slope = partials.get((numeric.n + 1 + k, numeric.n + c), np.nan)
            with np.errstate(all="ignore"):
                step = (slacks[k] if numeric.equalities[k] else np.minimum(slacks[k], 0)) / slope
            u[c] = np.clip(u[c] - np.nan_to_num(step, posinf=0, neginf=0), lower[c], upper[c])
    return u


def worth(numeric: Numeric, t: Array, x: Array, levels: Array) -> tuple[Array, Array]:
    """The objective of each simulated path, and the slacks along it."""
    _, payoff, slacks = numeric.running(t[:, None], x, held(numeric, t, x, levels))
    weights = np.exp(-numeric.discount * t)
    ends = numeric.upfront(x[:, 0]) + weights[-1] * numeric.terminal(t[-1], x[:, -1])
    return np.trapezoid(weights[:, None] * payoff, t, axis=0) + ends, slacks


def pace_at(numeric: Numeric, t: float, x: Array, u: Array) -> float:
    """The largest eigenvalue of ∂f/∂x at a point or at half its states: at its peak growth a stock shows none."""
    points = np.column_stack([x, x / 2])
    return float(numeric.fastest_rates(t, points, u[:, None]).max())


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
        [initial, *(problem.number(value) for value in (s.final, s.final_min, s.guess))]
        for initial, s in zip(numeric.initial, problem.states.values(), strict=True)
    ]
    return np.array(np.abs(np.nan_to_num(stated, posinf=0, neginf=0)).max(axis=1))


def _natural_controls(numeric: Numeric, x: Array, known: Array, horizon: float) -> tuple[Array, Array]:
    """For each control, how much of it moves some state about as fast as the system moves by itself; and from where."""
    origin = np.clip(0.0, numeric.lower, numeric.upper)
    room = np.where(numeric.upper > origin, numeric.upper - origin, numeric.lower - origin)
    base = origin + 1e-30 * np.sign(room)
    pace = max(pace_at(numeric, 0.0, x, base), 1 / horizon)
    natural, trials = np.abs(room), origin[:, None] + np.copysign(_DECADES, room[:, None])
    t, effects = _seasons(numeric)[:, None], np.zeros(trials.shape)
    rows, (states, controls) = numeric.code.moved("rates", tuple((c,) for c in range(numeric.m)))
    rates = numeric.evaluate(rows, t, x, base, x, trials)
    with np.errstate(all="ignore"):
        changes = np.abs(rates - rates[..., :1]) / known[states, None, None]
    np.maximum.at(effects, controls, np.nan_to_num(changes, posinf=0).max(axis=1))
    for c, (control, effect) in enumerate(zip(numeric.problem.controls.values(), effects, strict=True)):
        if control.guess is not None and (given := abs(numeric.problem.number(control.guess))):
            natural[c] = given
        elif effect.max() > 0:
            # A saturating catch never gets there: half of its most will do.
            level = min(pace, effect.max() / 2)
            k = max(int(np.argmax(effect >= level)), 1)
            reached = _DECADES[k] * min(max(level / effect[k], _DECADES[0] / _DECADES[1]), 1)
            natural[c] = natural[c] if natural[c] < 30 * reached else reached
        elif not math.isfinite(natural[c]):
            u = np.where(np.arange(numeric.m)[:, None] == c, trials, base[:, None])
            payoff = numeric.running(t, x, u)[1].sum(axis=0)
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
        return np.array(list(product(*levels)), float).T
    together = np.linspace(0, 1, 30)
    shares = np.hstack([np.tile(together, (numeric.m, 1)), np.random.default_rng(0).random((numeric.m, 70))])
    return np.array(
        [values[(share * (len(values) - 1)).round().astype(int)] for values, share in zip(levels, shares, strict=True)]
    )


def simulate(numeric: Numeric, t: Array, levels: Array, initial: Array) -> Array:
    """RK4 for all columns at once: states by time by column. A path that blows up ends in NaN or inf."""
    rate = numeric.bound(numeric.code.compiled("rates"))
    x, h = initial + np.zeros(levels.shape[1]), t[1]
    path, varying = [x], bool(numeric.bounding or numeric.extras.limits or numeric.equalities.any())

    with np.errstate(all="ignore"):
        for now in t[:-1]:
            u = held(numeric, np.array([now + h / 2]), x[:, None], levels)[:, 0] if varying else levels
            a = rate(now, x, u)
            b = rate(now + h / 2, x + h / 2 * a, u)
            c = rate(now + h / 2, x + h / 2 * b, u)
            x = x + h / 6 * (a + 2 * (b + c) + rate(now + h, x + h * c, u))
            path.append(x)
    return np.stack(path, axis=1)
