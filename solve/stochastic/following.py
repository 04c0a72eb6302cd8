"""Simulate a grid's rule, to place the grid, to check its value, and to show what may happen.

The grid's own V makes the simulation sharper without being trusted. Let Q(z) be a step's payoff plus the V that it
leads to, for the normal scores z. Since −z is as likely as z, the *luck* (Q(z) − Q(−z))/2 has a mean of exactly zero
whatever V is; and if V is right, taking it from each future removes most of their spread.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from .bellman import Policy
from .futures import Futures, Recorder
from .interpolation import Interpolant, locate
from .model import slack
from .simulation import Simulator, Step, draws
from .timing import simulation_times
from .tolerances import ON_LIMIT

LONG, BRIEF = (1e-3, 2500), (1e-2, 500)
"""The discount factor or the number of steps at which a simulation stops. The grid's value stands in for the rest."""
STEP = 0.25
"""In continuous time, as a share of the time that the states take to move."""
ABRUPT = 4.0
"""A change over one cell is a jump if it is this many times the changes over the cells on both sides."""
SETTLED = 0.15
"""In standard deviations. A random walk's spread grows by twice as much."""
_LOOKS = (8, 16, 32, 64, 128, 256)


class Lookup:
    """A policy's controls between its nodes: straight, but for a jump, which is not smeared over its cell.

    A control with two limits is interpolated as a share of its range, so that it stays on a limit that curves or moves.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy, self._model = policy, policy.model
        self._tables = lru_cache(maxsize=64)(self._tabulated)

    def __call__(self, start: float, t: float, x: Sequence[Any]) -> list[Any]:
        if not self._model.problem.controls:
            return []
        grid, (tables, jumps) = self._policy.grid, self._tables(step_of(self._policy, start))
        places = locate(grid.nodes, x)
        for i, widths in enumerate(jumps):
            if widths is not None:
                width, gap = widths.take(places.cells), places.offsets[i]
                places.offsets[i] = np.where(width > 0, width * (gap > width / 2), gap)
        controls = []
        for table, (low, high) in zip(tables, self._model.control_limits(self._model.scope(t, x)), strict=True):
            read = table(places)
            u = np.where(np.isfinite(high - low), low + read * (high - low), read)
            controls.append(np.minimum(np.maximum(u, low), high))
        return controls

    def _tabulated(self, k: int) -> tuple[list[Interpolant], list[Array | None]]:
        """Each control; and along each axis that has jumps, the width of the cells with one and zero for the rest."""
        policy, grid = self._policy, self._policy.grid
        t = policy.times[k : k + 2].mean() if policy.model.span and not policy.model.discrete else policy.times[k]
        limits, rows = policy.model.control_limits(policy.model.scope(t, grid.points)), []
        for u, (low, high) in zip(policy.controls[k], limits, strict=True):
            u = np.where(np.isnan(u), np.clip(0, low, high), u)
            rows.append(np.nan_to_num(np.where(np.isfinite(high - low), (u - low) / (high - low), u)))
        table, jumps = np.reshape(rows, (-1, *grid.shape)), []
        cells = tuple(slice(count - 1) for count in grid.shape)
        for axis, widths in enumerate(grid.widths, 1):
            changes = np.abs(np.diff(table.swapaxes(axis, -1)))
            beside = np.concatenate([changes[..., :1], changes, changes[..., -1:]], axis=-1)
            abrupt = changes > ABRUPT * np.maximum(beside[..., :-2], beside[..., 2:])
            jumps.append((abrupt * widths).swapaxes(axis, -1).max(axis=0)[cells].ravel() if abrupt.any() else None)
        return [Interpolant(grid.nodes, row, cubic=False) for row in rows], jumps


def step_of(policy: Policy, t: float) -> int:
    """The number of the policy's step that holds from `t`."""
    span, nudged = policy.times[-1], t * (1 + 1e-12)
    within = nudged % span if math.isinf(policy.model.horizon) else nudged
    return int(policy.times.searchsorted(within, side="right")) - 1


@dataclass(frozen=True, eq=False)
class Run:
    """`values` has each future's, with its luck taken out. `breach` is the discounted share that break a limit.

    `covered` is the share of the discounted horizon that was simulated.
    """

    values: Array
    breach: float
    covered: float
    futures: Futures

    @property
    def error(self) -> float:
        """The standard error of the mean."""
        return float(self.values.std(ddof=1) / math.sqrt(len(self.values)))


def follow(policy: Policy, count: int, seed: Sequence[int], halvings: int = 0, brief: bool = False) -> Run:
    """Simulate the policy's problem under its rule. Each of the `halvings` doubles the steps in continuous time."""
    model, grid = policy.model, policy.grid
    times = _times(policy, brief)
    for _ in range(halvings):
        times = np.sort(np.append(times, (times[1:] + times[:-1]) / 2))
    simulator = Simulator(model, Lookup(policy), _confines(policy))
    value_of = lru_cache(maxsize=64)(lambda k: Interpolant(grid.nodes, policy.values[k]))

    def worth(t: float, x: Sequence[Any]) -> Any:
        return value_of(step_of(policy, t))(locate(grid.nodes, simulator.confined(x)))

    recorder, values, breach = Recorder(model, times, count), np.zeros(count), np.zeros(count)
    for now in simulator.steps(times, draws(model, count, seed)):
        weight, later = math.exp(-model.impatience * now.t), math.exp(-model.impatience * now.end)
        lucky, unlucky = (weight * payoff + later * worth(now.end, x) for payoff, x in now.either_way())
        gain = weight * now.payoff - np.nan_to_num((lucky - unlucky) / 2, posinf=0, neginf=0)
        sound = np.isfinite(gain)
        values += np.where(sound, gain, 0)
        breach = np.maximum(breach, weight * (~sound | _broken(policy, now)))
        recorder.note(now)
    x = simulator.confined(now.ahead)
    rest = later * np.nan_to_num(model.terminal(x) if times[-1] >= model.horizon else worth(times[-1], x))
    covered = (1 - later) / (model.impatience * model.lifetime) if model.impatience else times[-1] / model.horizon
    return Run(values + rest + model.upfront, float(breach.mean()), covered, recorder.finished(x))


def pilot(policy: Policy, count: int, seed: Sequence[int]) -> Futures:
    """A brief run that stops once the futures have settled."""
    model, times = policy.model, _times(policy, brief=True)
    simulator, recorder = Simulator(model, Lookup(policy), _confines(policy)), Recorder(model, times, count)
    for done, now in enumerate(simulator.steps(times, draws(model, count, seed)), 1):
        recorder.note(now)
        if model.stationary and done in _LOOKS and _settled(recorder.states):
            break
    return recorder.finished(simulator.confined(now.ahead))


def stakes_in(policy: Policy, futures: Futures) -> float:
    """The discounted payoffs, taken without their signs.

    A step that is too long for its control earns what no rule can. So the simulation says only how much cancels, and
    the grid what is left.
    """
    model, t, x = policy.model, futures.t, list(futures.x[:, -1])
    if t[-1] >= model.horizon:
        rest = model.terminal(x)
    else:
        rest = Interpolant(policy.grid.nodes, policy.values[step_of(policy, t[-1])])(locate(policy.grid.nodes, x))
    amounts = np.vstack([model.problem.objective.sense * futures.payoff, rest + np.zeros(len(x[0]))])
    amounts = np.where(np.isfinite(amounts), amounts, 0)
    weights = np.exp(-model.impatience * t) * np.append(np.diff(t), 1)
    whole, net = weights @ np.abs(amounts).mean(axis=1), abs(weights @ amounts.mean(axis=1))
    return float(whole - max(net - abs(policy.value - model.upfront), 0))


def _settled(x: Array) -> bool:
    """Whether each state has the same mean and spread over the second half of the time as over the quarter before."""
    half = x.shape[1] // 2
    early, late = x[:, half // 2 : half].reshape(len(x), -1), x[:, half:].reshape(len(x), -1)
    spread = late.std(axis=1)
    changes = np.abs([late.mean(axis=1) - early.mean(axis=1), spread - early.std(axis=1)])
    return bool((changes <= SETTLED * spread).all())


def _times(policy: Policy, brief: bool) -> Array:
    model = policy.model
    step = 1.0 if model.discrete else STEP / policy.grid.layout.pace
    last_weight, most_steps = LONG if model.discrete and not brief else BRIEF
    until = -math.log(last_weight) / model.impatience if math.isinf(model.horizon) else model.horizon
    times = simulation_times(model, policy.times, min(until, 4 * most_steps * step), min(step, until / 40))
    return times[: max(most_steps, 2 * len(policy.times)) + 1] if math.isinf(model.horizon) else times


def _confines(policy: Policy) -> dict[int, tuple[float, float]]:
    """The walls; and far beyond the cuts, where a state that runs away can do no more harm."""
    confines = {}
    for i, (axis, x) in enumerate(zip(policy.grid.layout.axes, policy.grid.nodes, strict=True)):
        far = 1e3 * (x[-1] - x[0])
        low = x[0] if axis.logarithmic else max(axis.walls[0], x[0] - far)
        confines[i] = (low, min(axis.walls[1], x[-1] + far))
    return confines


def _broken(policy: Policy, now: Step) -> Any:
    """Which futures break a limit in this step. A step in continuous time may overshoot a quiet wall."""
    model, layout, broken = policy.model, policy.grid.layout, np.False_
    for condition in model.conditions:
        broken = broken | (slack(condition, now.scope, layout.condition_sizes[condition.name]) < -ON_LIMIT)
    for i, sign, wall in policy.grid.walls:
        crossed = ~(sign * (now.ahead[i] - wall) >= -ON_LIMIT * layout.axes[i].size)
        if crossed.any() and not model.discrete:
            at_wall = model.scope(now.t, [wall if j == i else x for j, x in enumerate(now.x)], now.u)
            crossed = crossed & (np.abs(at_wall(model.noises[i])) > 1e-9 * layout.axes[i].size)
        broken = broken | crossed
    return broken
