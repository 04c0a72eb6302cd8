"""What zero means for a state: a wall that a stock cannot cross, or a value like any other."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...models.problem.numeric import Array
from .axes import Axis
from .bellman import Policy
from .few_values import few_values
from .model import Model
from .ranges import Range, lattice

UNLIKELY = 0.005
"""The share of discounted time that the states spend beyond each end of their likely range."""
EXTREME = 6.0
"""A very bad shock, in standard deviations."""
NEARLY_ZERO = 1e-30
NEXT_TO_ZERO = 1e-3
"""As a share of the state's greatest value."""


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
    values = values[known]
    order = values.argsort()
    sums = weights[known][order].cumsum()
    result: Array = values[order[sums.searchsorted(np.array(shares) * sums[-1])]]
    return result


def presses_on_zero(policy: Policy, sample: Sample, i: int) -> bool:
    """Whether the state comes next to zero, or in discrete time would do so after a very bad shock.

    A random stock that is worth ever more as it dwindles does not: the rule keeps it from running out.
    """
    model, lowest, little = policy.model, sample.x[i], NEXT_TO_ZERO * sample.x[i].max()
    if model.discrete:
        ahead = model.scope(sample.t, sample.x, sample.u).shocked(_extreme_shocks(model, 8))(model.motions[i])
        lowest = np.fmin(lowest, np.fmin.reduce(np.reshape(ahead + 0 * lowest, (-1, len(lowest)))))
    if not quantiles(lowest, sample.weights, [UNLIKELY])[0] < little:
        return False
    points = policy.start.repeat(2, axis=1)
    points[i] = little / 30, little
    scarcer, scarce = policy.slopes_at(points)[i]
    return not (model.problem.random and scarcer > 2 * scarce > 0)


def _extreme_shocks(model: Model, count: int) -> dict[str, Array]:
    """Some combinations of very good and very bad shocks, each with its opposite, along the first of three axes."""
    scores = _extreme_scores(len(model.shocks), count)
    return {name: shock.at(z)[:, None, None] for (name, shock), z in zip(model.shocks.items(), scores, strict=True)}


@lru_cache
def _extreme_scores(shocks: int, count: int) -> Array:
    scores = np.random.default_rng(0).choice([-EXTREME, EXTREME], (count, shocks))
    return np.unique(np.vstack([scores, -scores]), axis=0).T if shocks else scores.T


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
    if values := few_values(model, i):
        return Axis((values[0], values[-1]), (low, high), False, values=values), False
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
    sound: Any = np.isfinite(model.payoff(scope) + sum(scope(motion) for motion in model.motions) + sum(trials))
    sound = sound & np.isfinite(scope(model.noises[i])) & np.ones((1, 4), bool)
    if value < 0 and math.isfinite(model.horizon):
        sound = sound & np.isfinite(model.terminal(x))
    for condition in model.conditions:
        sound = sound & (scope(condition.slack) >= 0 if condition.relation != "==" else True)
    moves = np.where(sound, scope.shocked(_extreme_shocks(model, 16))(model.motions[i]), np.nan)
    moves = moves.reshape(-1, *sound.shape)
    tiny = 1e-6 * (float(np.abs(sample.x[i]).max()) or 1.0)
    if model.discrete:
        shaken_below = (scope(model.motions[i]) >= -tiny) & (moves.min(axis=0) < -tiny)
    else:
        shaken_below = np.fmin.reduce(np.where(sound, np.abs(scope(model.noises[i])), np.nan), axis=0) > tiny
    least, most = np.fmin.reduce(moves, axis=None), np.fmax.reduce(moves, axis=None)
    return _Probe(bool(sound.any()), float(least), float(most), bool(shaken_below.any()))
