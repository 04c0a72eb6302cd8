"""Decide where the grid goes: solve on a coarse one, simulate its rule, and move the grid to where the futures went."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..results import Trajectory
from .axes import Axis, Grid, Layout
from .bellman import Policy, solve_bellman
from .following import pilot, stakes_in
from .futures import Futures
from .model import Model, condition_size
from .signs import UNLIKELY, Sample, axis_kind, presses_on_zero, quantiles

HARSH = 1e4
"""What breaking a limit costs, in multiples of the stakes, where it can be avoided."""
MOST_MOVES = 5
PILOT_FUTURES = 200
LEAST_SPREAD, MOST_SPREAD = 2.0, 1e3
"""The ratio of the two ends of a stock's likely range is kept between these."""
STOCK_NOISE = 8.0
"""A stock's pace is at least this many times its relative variance, so that no step takes most of it away."""


@dataclass(frozen=True, eq=False)
class Placement:
    """`assumed` numbers the states that are taken to stay positive, though nothing in the problem makes them."""

    policy: Policy
    assumed: tuple[int, ...]


def place(model: Model, plan: Trajectory | None) -> Placement:
    """A coarse solution on a grid that suits it. A `plan` without randomness gives the first idea of sizes."""
    sample = _first_sample(model, plan)
    sizes = _control_sizes(model, sample, None)
    kinds = [axis_kind(model, sample, sizes, i, ()) for i in range(len(model.motions))]
    # A state that takes either sign may drive the other one across zero.
    if len(kinds) == 2 and len(signed := [i for i, (axis, _) in enumerate(kinds) if axis.walls[0] < 0]) == 1:
        kinds[1 - signed[0]] = axis_kind(model, sample, sizes, 1 - signed[0], signed)
    assumed = [i for i, (_, guessed) in enumerate(kinds) if guessed]
    axes = [_fitted(axis, sample, i, 2.0) for i, (axis, _) in enumerate(kinds)]
    payoffs = np.abs(model.payoff(model.scope(sample.t, sample.x, sample.u)) + 0 * sample.t)
    stakes = np.mean(np.nan_to_num(payoffs, posinf=0)) * model.lifetime + np.abs(model.terminal(sample.x)).max()
    layout = _layout(model, axes, sample, sizes, stakes if 0 < stakes < math.inf else 1.0)
    # In continuous time a rule that is solved loosely may take the whole stock at once, and see no loss in it.
    policy, rough = None, model.discrete or math.isfinite(model.horizon)
    for move in range(MOST_MOVES):
        policy = solve_bellman(model, Grid(layout, 0, rough), policy)
        if not math.isfinite(policy.value):
            break
        futures = pilot(policy, PILOT_FUTURES if model.problem.random else 1, (0, move))
        sample, stakes = _sample_of(model, futures), stakes_in(policy, futures)
        pressed = [i for i in assumed if presses_on_zero(policy, sample, i)]
        assumed = [i for i in assumed if i not in pressed]
        axes = [Axis(a.core, (-math.inf, a.walls[1]), False) if i in pressed else a for i, a in enumerate(layout.axes)]
        axes = [_fitted(axis, sample, i, 1.0) for i, axis in enumerate(axes)]
        stakes = stakes if 0 < stakes < math.inf else layout.stakes
        before, layout = layout, _layout(model, axes, sample, _control_sizes(model, sample, layout), stakes)
        if not pressed and all(map(_alike, before.axes, axes)) and 0.01 < stakes / before.stakes < 100:
            break
    policy = solve_bellman(model, Grid(layout, 0), policy)
    return Placement(policy, tuple(assumed))


def _first_sample(model: Model, plan: Trajectory | None) -> Sample:
    problem = model.problem
    if plan:
        x, u = np.array(list(plan.states.values())), np.reshape(list(plan.controls.values()), (-1, len(plan.t)))
        known = np.isfinite(u).all(axis=0) & np.isfinite(x).all(axis=0)
        known &= (plan.t <= model.span) | model.autonomous | math.isinf(model.horizon)
        return Sample(plan.t[known], x[:, known], u[:, known], np.ones(known.sum()))
    x, guesses = np.array(model.start, float)[:, None], []
    for control, (low, high) in zip(problem.controls.values(), model.control_limits(model.scope(0, x)), strict=True):
        middle = (low + high) / 2 if np.isfinite(high - low).all() else np.clip(0.1 * (np.abs(x).max() or 1), low, high)
        guesses.append(np.ravel(middle if control.guess is None else problem.number(control.guess))[0])
    return Sample(np.zeros(1), x, np.reshape(guesses, (-1, 1)), np.ones(1))


def _sample_of(model: Model, futures: Futures) -> Sample:
    """Every step of every future, weighted by its discounted length; and the last states, with the last controls."""
    t, count = futures.t, futures.x.shape[-1]
    lengths = np.append(np.diff(t), model.lifetime / 10 if math.isfinite(model.horizon) else 0)
    weights = np.repeat(np.exp(-max(model.impatience, 0) * t) * lengths, count)
    u = np.concatenate([futures.u, futures.u[:, -1:]], axis=1).reshape(len(futures.u), len(weights))
    thinned = slice(None, None, max(len(weights) // 20_000, 1) | 1)
    x = futures.x.reshape(len(futures.x), -1)
    return Sample(np.repeat(t, count)[thinned], x[:, thinned], u[:, thinned], weights[thinned])


def _control_sizes(model: Model, sample: Sample, before: Layout | None) -> list[float]:
    sizes = []
    limits = model.control_limits(model.scope(0, sample.x[:, 0]))
    for c, (u, (low, high)) in enumerate(zip(sample.u, limits, strict=True)):
        fallback = before.control_sizes[c] if before else high - low if 0 < high - low < math.inf else 1.0
        # A control that sits on its cut-off has no size of its own.
        usual = (np.abs(u) > 1e-6 * fallback) & (np.abs(u) < (before.largest(fallback) / 2 if before else math.inf))
        size = quantiles(np.abs(u), sample.weights * usual, [0.8])[0]
        sizes.append(float(size if size > 0 else fallback))
    return sizes


def _layout(model: Model, axes: list[Axis], sample: Sample, control_sizes: list[float], stakes: float) -> Layout:
    scope = model.scope(sample.t, sample.x, sample.u)
    first = model.scope(0, sample.x[:, :1], np.array(control_sizes)[:, None])
    sizes = {c.name: max(condition_size(c, first), 1e-3 * condition_size(c, scope)) for c in model.conditions}
    paces = [1 / model.lifetime]
    for i, axis in enumerate(axes if not model.discrete else []):
        low, high = axis.core
        width = (np.maximum(sample.x[i], low) * math.log(high / low) if axis.logarithmic else high - low) / 4
        nudged = model.scope(sample.t, [x + 1e-4 * width * (j == i) for j, x in enumerate(sample.x)], sample.u)
        rate, noise = scope(model.motions[i]), scope(model.noises[i])
        stiffness = np.abs(nudged(model.motions[i]) - rate) / (1e-4 * width)
        pace = np.maximum(np.abs(rate) / width, np.maximum((noise / width) ** 2, stiffness)) + 0 * sample.t
        if axis.logarithmic:
            pace = np.maximum(pace, STOCK_NOISE * (noise / sample.x[i]) ** 2)
        paces.append(float(np.nan_to_num(quantiles(pace, sample.weights, [0.75])[0])))
    return Layout(tuple(axes), tuple(control_sizes), sizes, float(stakes), max(paces), HARSH, model.problem.random)


def _fitted(axis: Axis, sample: Sample, i: int, room: float) -> Axis:
    """The axis with its core round the sample and the initial state, `room` times as wide as they need."""
    x, start = sample.x[i], sample.x[i, 0]
    low, high = quantiles(x, sample.weights * ((x > 0) | (not axis.logarithmic)), [UNLIKELY, 1 - UNLIKELY])
    if math.isnan(low) or axis.values:
        return axis
    axis = replace(axis, start=float(start))
    if axis.logarithmic:
        high = max(high, start)
        low = min(max(low, high / MOST_SPREAD), start or math.inf)
        stretch = max(math.sqrt(LEAST_SPREAD * low / high), 1) * room
        return replace(axis, core=(float(low / stretch), float(high * stretch)))
    low, high = min(low, start), max(high, start)
    half = room * max((high - low) / 2, max(abs(low), abs(high)) / 10) or (axis.core[1] - axis.core[0]) / 2
    return replace(axis, core=(float((low + high) / 2 - half), float((low + high) / 2 + half)))


def _alike(before: Axis, after: Axis) -> bool:
    """Whether a rule from the first axis can be trusted to have shown where the second belongs."""
    (a, b), (c, d) = np.log([before.core, after.core]) if after.logarithmic else (before.core, after.core)
    return bool(a - (b - a) <= c and d <= b + (b - a) and d - c > (b - a) / 6)
