"""The likelihood of the records with the biomass path integrated out, by Laplace's approximation.

    x[t+1] = f(x[t]) + σ·ε[t]                          x = ln(B/K), and f is a year of growth and fishing
    y[j,t] = a[j] + m[t] + τ[j,t]·η[j,t]               m = (x + f(x))/2 is the year's mean, and y the log of index j
    ln(C[t+1]/C[t]) = β·(x[t+1] − x[t]) + ω·ξ[t]       catches follow the stock: β = 1 by effort, β = 0 not at all

with ε, η and ξ standard normal. Without the third equation, a large catch that came from a good year would pass for
a large catch that did no harm, and the stock would be overestimated.

The luck has a median of 1, so f is a typical year and its reference points are the stochastic ones: in continuous time,
rK/4 is then the greatest mean catch that a steady F can give. With luck of mean 1, r and K would each be larger by the
factor 1 + σ²/2r, and rK/4 a catch that the stock cannot keep up.

For given parameters, the most probable path is found by the Gauss-Newton method. Each year is tied only to the next, so
the curvature H is tridiagonal, and the integral is the density at that path times det(H/2π)^−½. The offsets a of all
indices but the first are integrated out with the path.

Every array has a last axis with an entry for each set of parameters.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..production import Array
from .year import advance

MAX_STEPS = 15
TOLERANCE = 0.005
"""A search ends when its next step promises less than this share of the cost. That step is then taken on trust."""
HEAVIEST_FISHING = 2.0
"""A recorded catch was there to be taken, so a catch of more than this times the year's mean biomass is improbable."""
_OVERSHOOT_SD = 0.2
_OFFSET_SD = 10.0
"""Of an index's offset about the first one's: as good as flat, but defined for an index with no values."""
_LONGEST_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Observations:
    """The logs of the indices (index, year), each about its own mean, and zero where not `seen`."""

    logs: Array
    seen: Array
    catch_changes: Array
    """ln(C[t+1]/C[t]) for each year t, and zero where not `followed`."""
    followed: Array
    start_mean: float
    start_sd: float
    """The prior of x in the first year."""
    surplus_sd: float = math.inf
    """The prior is multiplied by a normal curve of this width where x is above zero."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Sets of parameters. `catch` (year) is a share of K, and `precision` (index, year) is 1/τ², or 0 if not seen."""

    r: Array
    shape: Any
    catch: Array
    process: Array
    precision: Array
    offset: Array
    """Of the first index."""
    following: Array
    catch_error: Array
    """β and ω."""

    def only(self, kept: Any) -> "Trials":
        arrays = (item.name for item in fields(self) if np.ndim(getattr(self, item.name)))
        return replace(self, **{name: getattr(self, name)[..., kept] for name in arrays})


class Paths(NamedTuple):
    """x at the start of each year and after the last, each year's m, and each index's offset."""

    x: Array
    measured: Array
    offsets: Array


class _Linearised(NamedTuple):
    """The cost (the negative log-density, less its constants) about a path, and H = L·diag(pivots)·Lᵀ."""

    cost: Array
    measured: Array
    measured_slope: Array
    pivots: Array
    carry: Array
    """Minus the subdiagonal of L."""
    columns: Array
    """L⁻¹ times minus the gradient in x, and times the curvature that ties x to each further offset, over √pivots."""
    offset_curvature: Array
    """The Schur complement."""
    offset_step: Array
    gain: Array
    """The fall in cost that the Gauss-Newton step promises."""

    def moves(self, offset_moves: Array, noise: Any = 0.0) -> Array:
        """The step in x that goes with these steps in the offsets. Standard normal `noise` makes it a draw."""
        pushed = self.columns[:, 0] - np.einsum("tjn,jn->tn", self.columns[:, 1:], offset_moves) + noise
        return _forward(self.carry[::-1], (pushed / np.sqrt(self.pivots))[::-1])[::-1]


def integrate(data: Observations, trials: Trials, random: np.random.Generator | None = None) -> tuple[Array, Paths]:
    """Each trial's log-likelihood, and its most probable path; or with `random`, a path drawn from about that one."""
    with np.errstate(all="ignore"):
        x, offsets, at = _most_probable(data, trials)
        # A search that has not settled is credited only with what it reached.
        cost = at.cost - np.where(at.gain < 1, at.gain, 0)
        spreads = len(trials.catch) * np.log(trials.process) + math.log(data.start_sd * _OFFSET_SD ** len(offsets[1:]))
        spreads -= np.log(trials.precision[data.seen > 0] / (2 * math.pi)).sum(axis=0) / 2
        spreads += data.followed.sum() * np.log(math.sqrt(2 * math.pi) * trials.catch_error)
        sizes, axes = np.linalg.eigh(at.offset_curvature.T)
        log_likelihood = -cost - spreads - (np.log(at.pivots).sum(axis=0) + np.log(sizes).sum(axis=1)) / 2

        # The last step, and a draw from the normal distribution with precision H: the offsets, then x given them.
        normal = random.standard_normal if random else np.zeros
        offset_moves = at.offset_step + np.einsum("nij,nj->in", axes, normal(sizes.shape) / np.sqrt(sizes))
        moves = at.moves(offset_moves, normal(x.shape))
        offsets[1:] += offset_moves
        paths = Paths(x + moves, at.measured + at.measured_slope * moves[:-1], offsets)
    return np.where(np.isfinite(log_likelihood), log_likelihood, -np.inf), paths


def _most_probable(data: Observations, trials: Trials) -> tuple[Array, Array, _Linearised]:
    """x, the offsets, and the cost about them. A start from the indices keeps an unstable stock from running away."""
    years = np.flatnonzero(data.seen.any(axis=0))
    trend = data.logs.sum(axis=0)[years] / data.seen.sum(axis=0)[years]
    x = np.interp(np.arange(len(trials.catch) + 1), years, trend)[:, None] - trials.offset
    x[:-1] = np.maximum(x[:-1], np.log(1.5 * trials.catch))
    offsets = np.tile(trials.offset, (len(data.logs), 1))
    going, last_step = np.arange(len(trials.r)), np.zeros_like(x)
    latest = at = _linearise(data, trials, x, offsets)
    for _ in range(MAX_STEPS):
        moving = at.gain > TOLERANCE * np.maximum(1, at.cost)
        if not moving.any():
            break
        step = at.moves(at.offset_step)
        share = _LONGEST_STEP / np.maximum(_LONGEST_STEP, np.abs(step).max(axis=0))
        share[(step * last_step).sum(axis=0) < 0] /= 2  # It is bouncing across a valley.
        going, trials, last_step = going[moving], trials.only(moving), step[:, moving]
        x[:, going] += share[moving] * last_step
        offsets[1:, going] += (share * at.offset_step)[:, moving]
        at = _linearise(data, trials, x[:, going], offsets[:, going])
        if len(going) == len(latest.cost):
            latest = at
        else:
            for kept, new in zip(latest, at, strict=True):
                kept[..., going] = new
    return x, offsets, latest


def _linearise(data: Observations, trials: Trials, x: Array, offsets: Array) -> _Linearised:
    end, slope = advance(x[:-1], trials.catch, trials.r, trials.shape)
    measured, measured_slope = (x[:-1] + end) / 2, (1 + slope) / 2
    stiffness = trials.process**-2
    luck = x[1:] - end
    misfit = data.logs[..., None] - offsets[:, None] - measured
    pull = trials.precision * misfit
    overshoot = np.maximum(np.log(trials.catch / HEAVIEST_FISHING) - measured, 0) / _OVERSHOOT_SD
    start, apart = (x[0] - data.start_mean) / data.start_sd, (offsets[1:] - offsets[0]) / _OFFSET_SD
    squares = stiffness * _dot(luck, luck) + (pull * misfit).sum(axis=(0, 1)) + _dot(overshoot, overshoot)
    following = data.followed[:, None] * (trials.following / trials.catch_error)
    whim = data.catch_changes[:, None] / trials.catch_error - following * np.diff(x, axis=0)
    surplus = np.maximum(x[0], 0) / data.surplus_sd
    cost = (squares + _dot(whim, whim) + start**2 + surplus**2 + _dot(apart, apart)) / 2

    # Columns: minus the gradient in x, then the curvature that ties x to each further offset.
    columns = np.zeros((len(x), len(offsets), x.shape[1]))
    spring, drag = stiffness * luck, following * whim
    columns[:-1, 0] = measured_slope * (pull.sum(axis=0) + overshoot / _OVERSHOOT_SD) + slope * spring - drag
    columns[1:, 0] += drag - spring
    columns[0, 0] -= start / data.start_sd + surplus / data.surplus_sd
    columns[:-1, 1:] = (trials.precision[1:] * measured_slope).swapaxes(0, 1)
    information = measured_slope**2 * (trials.precision.sum(axis=0) + (overshoot > 0) / _OVERSHOOT_SD**2)
    known = data.start_sd**-2 + (x[0] > 0) / data.surplus_sd**2
    pivots = _pivots(known, information, slope, stiffness, following**2)
    carry = (stiffness * slope + following**2) / pivots[:-1]
    columns = _forward(carry, columns) / np.sqrt(pivots)[:, None]

    by_trial = np.ascontiguousarray(columns.T)
    products = by_trial @ by_trial.swapaxes(1, 2)
    own = (trials.precision[1:].sum(axis=1) + _OFFSET_SD**-2).T
    curvature = np.nan_to_num(own[..., None] * np.eye(len(apart)) - products[:, 1:, 1:], nan=0, posinf=0, neginf=0)
    curvature += np.eye(len(apart)) * _OFFSET_SD**-4
    downhill = (pull[1:].sum(axis=1) - apart / _OFFSET_SD).T - products[:, 1:, 0]
    offset_step = np.linalg.solve(curvature, downhill[..., None])[..., 0].T
    gain = (products[:, 0, 0] + _dot(downhill.T, offset_step)) / 2
    return _Linearised(cost, measured, measured_slope, pivots, carry, columns, curvature.T, offset_step, gain)


def _pivots(known: Array, information: Array, slope: Array, stiffness: Array, drag: Array) -> Array:
    """The information filter: H's pivots by sums of positive terms, where plain elimination would lose the digits.

    Two years are tied by stiffness·(x′ − slope·x)² + drag·(x′ − x)². `known` is the precision of the first year's x.
    """
    pivots = np.empty((len(information) + 1, len(known)))
    onward, ties, tension = stiffness * slope**2 + drag, stiffness + drag, stiffness * drag * (slope - 1) ** 2
    for year, observed in enumerate(information):
        known = known + observed
        pivots[year] = known + onward[year]
        known = (ties[year] * known + tension[year]) / pivots[year]
    pivots[-1] = known
    return pivots


def _forward(carry: Array, columns: Array) -> Array:
    """L⁻¹·columns, in place. With both reversed, it is L⁻ᵀ·columns."""
    for year, share in enumerate(carry):
        columns[year + 1] += share * columns[year]
    return columns


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("tn,tn->n", first, second))
