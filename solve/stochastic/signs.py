"""What zero means for a state: a wall that a stock cannot cross, or a value like any other."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.problem.numeric import Array
from .axes import Axis
from .choice import Range, lattice
from .model import Model

UNLIKELY = 0.005
"""The share of discounted time that the states spend beyond each end of their likely range."""
EXTREME = 6.0
"""A very bad shock, in standard deviations."""
NEARLY_ZERO = 1e-30


class Sample(NamedTuple):
    """Some states and controls that are likely, with their times and weights."""

    t: Array
    x: Array
    u: Array
    weights: Array


def quantiles(values: Array, weights: Array, shares: list[float]) -> Array:
    known = np.isfinite(values) & (weights > 0)
    if not known.any():
        return np.full(len(shares), np.nan)
    return np.asarray(np.quantile(values[known], shares, weights=weights[known], method="inverted_cdf"))


def presses_on_zero(model: Model, sample: Sample, i: int) -> bool:
    """Whether the state comes next to zero, or in discrete time would do so after a very bad shock."""
    lowest, scope = sample.x[i], model.scope(sample.t, sample.x, sample.u)
    for scores in _extreme_scores(model, 8) if model.discrete else ():
        lowest = np.fmin(lowest, scope.shocked(scores)(model.motions[i]))
    return bool(quantiles(lowest, sample.weights, [UNLIKELY])[0] < 1e-3 * sample.x[i].max())


def _extreme_scores(model: Model, count: int) -> list[dict[str, Array]]:
    """Some combinations of very good and very bad shocks, each with its opposite."""
    scores = np.random.default_rng(0).choice([-EXTREME, EXTREME], (count, len(model.shocks)))
    rows = np.unique(np.vstack([scores, -scores]), axis=0) if model.shocks else [()]
    return [{name: shock.at(z) for (name, shock), z in zip(model.shocks.items(), row, strict=True)} for row in rows]


class _Probe(NamedTuple):
    """What admissible controls and likely shocks can do at one value of a state."""

    alive: bool
    least: float
    most: float
    shaken_below: bool
    """Whether randomness alone could take the state under zero from there."""


def axis_kind(
    model: Model, sample: Sample, control_sizes: list[float], i: int, signed: Sequence[int]
) -> tuple[Axis, bool]:
    """A state's walls, and whether it is a stock; and whether its wall at zero is only a guess.

    Zero is a wall if the formulas have no value at it or below it, or if nothing can cross it. If only the controls
    could, it is assumed to be one until a rule is seen to press on it.
    """
    low, high = map(float, model.walls[i])
    size = float(np.abs(sample.x[i]).max()) or 1.0
    plain = Axis((-size, size), (low, high), False)
    if low > 0:
        return Axis((low, 2 * low), (low, high), True), False
    if sample.x[i].min() < -1e-6 * size or -math.inf < low < 0:
        return plain, False
    at, beside, below = (
        _probe(model, sample, control_sizes, i, share * size, signed) for share in (0, NEARLY_ZERO, -0.1)
    )
    open_below = low < 0 and at.alive and below.alive
    if open_below and (at.shaken_below or (at.least < 0 and (sample.x[i, 0] <= 0 or not model.steered[i]))):
        return plain, False
    renewed = beside.shaken_below or beside.most > 1e-6 * size
    axis = Axis((size / 2, size), (0.0, high), logarithmic=not renewed, with_zero=at.alive and not renewed)
    return axis, open_below and at.least < 0


def _probe(
    model: Model, sample: Sample, control_sizes: list[float], i: int, value: float, signed: Sequence[int]
) -> _Probe:
    x = sample.x[:, [0, -1, -1, -1]] * [1, 1, 0.3, 3]
    for j in signed:
        x[j, 2:] = np.array([-1, 1]) * (np.abs(sample.x[j]).max() or 1.0)
    x[i] = value
    ranges = []
    for (low, high), size in zip(model.control_limits(model.scope(0, x)), control_sizes, strict=True):
        origin = np.clip(0, low, high) + np.zeros(4)
        low, high = np.maximum(low, origin - 10 * size), np.minimum(high, origin + 10 * size)
        ranges.append(Range(np.where(low <= high, low, np.nan), high, size))
    trials = lattice(ranges, 3)
    scope = model.scope(0, x, trials)
    middling = scope.shocked(model.middling)
    sound: Any = np.isfinite(model.payoff(middling) + sum(middling(motion) for motion in model.motions) + sum(trials))
    sound = sound & np.isfinite(scope(model.noises[i])) & np.ones((1, 4), bool)
    for condition in model.conditions:
        sound = sound & (middling(condition.slack) >= 0 if condition.relation != "==" else True)
    cases = [scope.shocked(shocks)(model.motions[i]) for shocks in _extreme_scores(model, 16)]
    moves = np.array([np.where(sound, case, np.nan) for case in cases])
    tiny = 1e-6 * (float(np.abs(sample.x[i]).max()) or 1.0)
    if model.discrete:
        shaken_below = (middling(model.motions[i]) >= -tiny) & (moves.min(axis=0) < -tiny)
    else:
        shaken_below = np.fmin.reduce(np.where(sound, np.abs(scope(model.noises[i])), np.nan), axis=0) > tiny
    least, most = np.fmin.reduce(moves, axis=None), np.fmax.reduce(moves, axis=None)
    return _Probe(bool(sound.any()), float(least), float(most), bool(shaken_below.any()))
