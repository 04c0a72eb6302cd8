"""First values for the decisions. Nothing says how large an unbounded one is, so each is tried over many decades."""

import numpy as np

from .constant_controls import ConstantControls, constant_controls, held, simulate, worth
from .numeric import Array, Numeric

_DECADES = 10.0 ** np.arange(-8, 12.1, 1 / 3)
_SHARES = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99])
CONTROL_LEVELS = 12
"""How many sets of constant controls go with each value of a decision."""
CLOSE_ENOUGH = 0.05
"""Objectives within this share of each other are alike, as far as so rough a simulation can tell."""


def promising_opening(numeric: Numeric) -> Numeric:
    """The problem with, for each decision that has no `guess`, the value that does best under constant controls."""
    for j, (_, decision) in enumerate(numeric.extras.decisions):
        if decision.guess is None:
            now = numeric.initial[numeric.decisions]
            values = _values(now[j], *numeric.decision_bounds[:, j])
            choices = np.where(np.arange(len(now))[:, None] == j, values, now[:, None])
            with np.errstate(all="ignore"):
                first, best = _ranked(numeric, constant_controls(numeric), choices)
            # Where nearer a bound is always better, the value that is nearest says nothing about the decision's size.
            cornered = np.abs(values[best] - numeric.decision_bounds[:, j]).min() <= _DECADES[1]
            numeric = numeric.opened_at(choices[:, first if cornered else best])
    return numeric


def _values(now: float, low: float, high: float) -> Array:
    """Within the bounds, and the nearest to the present value first."""
    origin = np.clip(0, low, high)
    values = np.concatenate([origin + _DECADES, origin - _DECADES, low + (high - low) * _SHARES])
    values = np.append(now, values[(low < values) & (values < high)])
    distances = np.abs(np.log(np.abs(values - origin) / (abs(now - origin) or 1)))
    return values[np.argsort(np.where(values == now, -1, distances), kind="stable")]


def _ranked(numeric: Numeric, trials: ConstantControls, choices: Array) -> tuple[int, int]:
    """The first choice that comes near to meeting the conditions, and the first that is also near the best of those."""
    sets = np.unique(np.linspace(0, trials.levels.shape[1] - 1, CONTROL_LEVELS).round().astype(int))
    levels = np.tile(trials.levels[:, sets], choices.shape[1])
    initial = numeric.starting_from(np.repeat(choices, len(sets), axis=1))
    t = np.linspace(0, trials.t[-1], 4 * len(trials.t) - 3)
    rough, x = simulate(numeric, t[::2], levels, initial), simulate(numeric, t, levels, initial)
    value = numeric.sense * worth(numeric, t, x, levels)[0]
    # A value that is far off may make the model too quick for these steps. Then halving them changes the path.
    change = np.abs(rough - x[:, ::2]).max(axis=1) <= CLOSE_ENOUGH * np.abs(x).max(axis=1)
    sound = np.isfinite(value) & change.all(axis=0)
    if not sound.any():
        return 0, 0
    miss = _misses(numeric, t, x, held(numeric, t, x, levels))
    # A relative miss is never above 1, so one that is far off would look little worse than one that is near.
    near = sound & (miss <= miss[sound].min() + 0.02)
    best = value[near].max()
    good = near & (value >= best - CLOSE_ENOUGH * abs(best))
    return int(np.argmax(near)) // len(sets), int(np.argmax(good)) // len(sets)


def _misses(numeric: Numeric, t: Array, x: Array, u: Array) -> Array:
    """How far each column is from meeting the conditions, each relative to its two sides."""
    problem, extras = numeric.problem, numeric.extras
    values = {"t": t[:, None], **dict(zip((*problem.states, *problem.controls), (*x, *u), strict=True))}
    along = zip(problem.path_conditions, numeric.equalities, ~numeric.idle(t), strict=True)
    last = np.arange(len(t)) == len(t) - 1
    conditions = [(condition, asking) for condition, equality, asking in along if not equality]
    conditions += [(condition, last) for condition in (*problem.end_conditions, *extras.opening, *extras.closing)]
    total = np.zeros(x.shape[-1])
    for condition, asking in conditions:
        left, right = (problem.evaluate(side, values)[asking] for side in (condition.left, condition.right))
        total += np.nan_to_num(condition.breach(left, right) / (np.abs(left) + np.abs(right))).max(axis=0, initial=0)
    return total
