"""The value of some decisions in each of many sampled futures. Alternatives and futures are axes of one array."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Condition, Problem
from .decisions import Worth
from .futures import Futures, Recorder
from .model import Model, Scope, condition_size
from .simulation import Simulator, draws
from .timing import graded_times, simulation_times

LAST_WEIGHT = 1e-3
"""An infinite horizon is first cut off at this discount factor."""
TAIL = 0.15
"""The mean payoff over this last share of the time is then taken to go on for ever."""
STEP = 0.4
"""The first step in continuous time, as a share of the time that the states take to move."""
_ENTRIES_AT_ONCE = 30_000


@dataclass(frozen=True, eq=False)
class Sampler:
    """Futures from 0 to `until`, in steps of at most `step`. `usual` has decisions that set the sizes of things."""

    problem: Problem
    usual: Mapping[str, float]
    until: float
    step: float

    @classmethod
    def of(cls, problem: Problem, usual: Mapping[str, float]) -> "Sampler":
        model = Model(problem, usual)
        until = model.horizon if math.isfinite(model.horizon) else -math.log(LAST_WEIGHT) / model.impatience
        return cls(problem, usual, until, 1.0 if model.discrete else min(STEP / _pace(model), until / 20))

    @cached_property
    def model(self) -> Model:
        return Model(self.problem, self.usual)

    @cached_property
    def times(self) -> Array:
        model = self.model
        if model.discrete:
            return np.arange(math.ceil(self.until - 1e-9) + 1.0)
        if model.autonomous:
            return np.linspace(0, self.until, math.ceil(self.until / self.step) + 1)
        span = model.span if math.isfinite(model.span) else self.until
        return simulation_times(model, graded_times(model, span, model.start, [], 0.0), self.until, self.step)

    @property
    def effort(self) -> int:
        """Operations for one future."""
        work = len(self.problem.nodes_in(self.problem.active_formulas)) + 10 * len(self.problem.shocks)
        return len(self.times) * (work if self.model.discrete else 3 * work + 30 * len(self.problem.states))

    @cached_property
    def _floors(self) -> dict[int, tuple[float, float]]:
        """In continuous time, the states that cannot go below zero, though a step of finite length might."""
        model, floors = self.model, {}
        for i, start in enumerate([] if model.discrete else model.start):
            scope = model.scope(0, [np.float64(0) if j == i else x for j, x in enumerate(model.start)])
            if start > 0 and scope(model.noises[i]) == 0 and scope(model.motions[i]) >= 0:
                floors[i] = (0.0, math.inf)
        return floors

    @cached_property
    def _limits(self) -> list[tuple[Condition, float]]:
        scope = self.model.scope(0, self.model.start)
        return [(condition, condition_size(condition, scope)) for condition in self.problem.path_conditions]

    def run(
        self, trials: Array, count: int, seed: Sequence[int], start: list[Any] | None = None
    ) -> tuple[Array, Array]:
        """The value of each alternative in each future; and each limit's least slack in any future, at any time."""
        batch = trials.shape[1] if start else max(_ENTRIES_AT_ONCE // count, 1)
        parts = [self._run(trials[:, k : k + batch], count, seed, start) for k in range(0, trials.shape[1], batch)]
        return np.vstack([values for values, _ in parts]), np.hstack([slacks for _, slacks in parts])

    def mean(self, decisions: Array, count: int, seed: Sequence[int]) -> float:
        return float(self.run(decisions[:, None], count, seed)[0].mean())

    def worth(self, count: int, seed: Sequence[int]) -> Worth:
        """Always over the same futures."""

        def worth(trials: Array) -> Array:
            values, slacks = self.run(trials, count, seed)
            means = values.mean(axis=1)
            return np.vstack([np.where(np.isfinite(means), means, -np.inf), slacks])

        return worth

    @property
    def brief(self) -> "Sampler":
        return replace(self, until=self.until / 2) if math.isinf(self.model.horizon) else self

    def _run(self, trials: Array, count: int, seed: Sequence[int], start: list[Any] | None) -> tuple[Array, Array]:
        model = Model(self.problem, dict(zip(self.problem.decisions, trials[:, :, None], strict=True)))
        simulator, shape = Simulator(model, confines=self._floors), (trials.shape[1], count)
        values, least = model.upfront + np.zeros(shape), np.full((len(self._limits), shape[0]), np.inf)
        most = -least
        steps = simulator.steps(self.times, draws(model, count, seed, mirrored=count > 1), start)
        for step, weight in zip(steps, self._weights, strict=True):
            values += weight * step.payoff
            for k, room in self._slacks(step.scope, shape):
                least[k], most[k] = np.minimum(least[k], room.min(axis=1)), np.maximum(most[k], room.max(axis=1))
        if math.isfinite(model.horizon):
            x = simulator.confined(step.ahead)
            values += math.exp(-model.impatience * model.horizon) * model.terminal(x)
            for k, room in self._slacks(model.scope(model.horizon, x), shape, model.shocks):
                least[k] = np.minimum(least[k], room.min(axis=1))
        equalities = [k for k, (condition, _) in enumerate(self._limits) if condition.relation == "=="]
        return values, np.vstack([least, -most[equalities]])

    def _slacks(self, scope: Scope, shape: tuple[int, int], unknown: Any = ()) -> Iterator[tuple[int, Array]]:
        for k, (condition, size) in enumerate(self._limits):
            if self.problem.variables_in(condition.slack).isdisjoint(unknown) if unknown else True:
                yield k, np.broadcast_to(np.minimum(scope(condition.slack) / size, 1e3), shape)

    @cached_property
    def _weights(self) -> Array:
        """Each step's discount factor; and for the last steps of an infinite horizon, a share of all that follows."""
        model, t = self.model, self.times
        weights: Array = np.exp(-model.impatience * t[:-1])
        if math.isinf(model.horizon):
            length = TAIL * t[-1]
            length = max(length // model.span, 1) * model.span if 0 < model.span < math.inf else length
            last = t[:-1] >= min(t[-1] - length * (1 + 1e-9), t[-2])
            # As if the last stretch were repeated again and again.
            weights[last] /= -math.expm1(-model.impatience * (t[-1] - t[:-1][last][0]))
        return weights

    def recorded(self, decided: Mapping[str, float], count: int, seed: Sequence[int]) -> Futures:
        model = Model(self.problem, decided)
        simulator, recorder = Simulator(model, confines=self._floors), Recorder(model, self.times, count)
        for step in simulator.steps(self.times, draws(model, count, seed, mirrored=True)):
            recorder.note(step)
        return recorder.finished(simulator.confined(step.ahead))

    def for_problem(self, problem: Problem) -> "Sampler":
        """The same steps for a problem like this one."""
        horizon = problem.horizon_range[1]
        if math.isinf(horizon):
            return replace(self, problem=problem)
        return replace(self, problem=problem, until=horizon, step=self.step * horizon / self.until)


def even_count(affordable: float, limits: tuple[int, int]) -> int:
    return 2 * int(np.clip(affordable, *limits) / 2)


def paired(values: Array) -> Array:
    """The mean of each future and its mirror image. These are independent of each other."""
    result: Array = values.reshape(*values.shape[:-1], 2, -1).mean(axis=-2)
    return result


def standard_error(pairs: Array) -> float:
    return float(pairs.std(ddof=1) / math.sqrt(len(pairs)))


def _pace(model: Model) -> float:
    """How fast the states move at the start: the largest eigenvalue of the rates' Jacobian, or relative variance."""
    x = np.array(model.start, float)
    nudges = 1e-6 * np.where(x == 0, 1, np.abs(x))
    scope = model.scope(0, x[:, None] + np.hstack([np.zeros((len(x), 1)), np.diag(nudges)]))
    rates, noises = (
        np.array([scope(f) + np.zeros(len(x) + 1) for f in part]) for part in (model.motions, model.noises)
    )
    jacobian = np.nan_to_num((rates[:, 1:] - rates[:, :1]) / nudges, posinf=0, neginf=0)
    wildness = np.nan_to_num((np.diag(noises[:, 1:]) - noises[:, 0]) / nudges, posinf=0, neginf=0) ** 2
    return float(max(np.abs(np.linalg.eigvals(jacobian)).max(), 8 * wildness.max(), 1 / model.lifetime))
