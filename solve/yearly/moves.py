"""Starts that really differ: pulses, switches and random plans, each improved period by period in simulation.

Plans are arrays of levels (see `models/yearly/runs.py`): controls × periods × plans, and decisions × plans.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...models.yearly.guess import Sizes, Start
from ...models.yearly.recursion import OPENING, Array, Recursion
from ...models.yearly.runs import level_of, simulator_of
from .. import clock
from .beam import beam_search

Plans = tuple[Array, Array]

PULSE_PERIODS = (*range(2, 13), 14, 16, 20, 25, 30)
HEIGHTS = (1.0, 0.6, 0.3, 0.1)
NEARLY_ALL = 0.999
"""The highest level, which leaves a trace of stock for a formula such as log(x − h)."""
ONE_AT_A_TIME = 5
"""So many of the controls are also turned on by themselves."""
RANDOM_PLANS = 150
MOVABLE_PERIODS = 50
"""Only so many periods are changed one at a time: the first ones, and over a finite horizon the last few."""
IMPROVED = 6
WORK = 1.2e7
"""Plans × periods × variables that improving may simulate in all."""
MOST_AT_ONCE = 4e6
MISS_COST = 3.0
"""Missing a limit by a share costs this many times that share of the objective."""


@dataclass(frozen=True, eq=False)
class Candidate:
    levels: Array
    decisions: Array
    merit: float


class Scout:
    """Simulates plans over the periods of a recursion, around some path."""

    def __init__(self, recursion: Recursion, path: Start, sizes: Sizes, seed: int = 0) -> None:
        self.recursion, self._path, self._sizes = recursion, path, sizes
        self._rng, self._work, self.tried = np.random.default_rng(seed), 0.0, 0
        self._simulator = simulator = simulator_of(recursion)
        y, u = (
            rows[:, np.minimum(np.arange(recursion.periods + k), rows.shape[1] - 1)]
            for rows, k in ((path.y, 1), (path.u, 0))
        )
        self._levels, self._decisions = map(np.nan_to_num, simulator.levels_of(y, u))
        large = 4 * np.maximum(sizes.u, path.natural_u)[:, None]
        self._bottom, self._top = _span(large, *simulator.path_bounds(y))
        large = 10 * np.maximum(sizes.y, path.natural_y)[recursion.decision_rows, None]
        self._least, self._most = _span(large, *simulator.bounds(OPENING, y[:, :1]))

    def starts(self, costates: Array | None = None) -> list[Start]:
        """The most promising first. With the path's `costates`, some come from a beam search."""
        seeds = [Candidate(self._levels, self._decisions, -np.inf)]
        families = self._best_of_each([*self._pulses(), *self._other_families(), *self._built(costates)])
        seeds += sorted((found for found in families if np.isfinite(found.merit)), key=lambda found: -found.merit)
        improved = [self._improved(seed) for seed in seeds[:IMPROVED]] if self.recursion.m else []
        ranked = [*sorted(improved, key=lambda found: -found.merit), *seeds[1:]]
        distinct: list[Candidate] = []
        for found in ranked:
            if np.isfinite(found.merit) and not any(self._alike(found, other) for other in distinct):
                distinct.append(found)
        return [self._start(found) for found in distinct]

    def better_pulses(self) -> list[Start]:
        """The best plan of regular pulses, if it beats the path."""
        own, *pulses = self._best_of_each([(self._levels[..., None], self._decisions[:, None]), *self._pulses()])
        best = max(pulses, key=lambda found: found.merit, default=own)
        return [self._start(best)] if best.merit > own.merit + 1e-3 * self._sizes.objective else []

    def random_starts(self, count: int) -> Iterator[Start]:
        """Constant levels, and decisions, drawn at random."""
        for _ in range(count):
            levels = self._between(self._bottom, self._top, 1)[:, None] + np.zeros((self.recursion.periods, 1))
            (found,) = self._best_of_each([(levels, self._between(self._least, self._most, 1))])
            if np.isfinite(found.merit):
                yield self._start(found)

    def _start(self, found: Candidate) -> Start:
        runs = self._simulator.run(found.levels[..., None], found.decisions[:, None])
        return self._path.at(runs.y[..., 0], runs.u[..., 0])

    def _alike(self, a: Candidate, b: Candidate) -> bool:
        fade = np.minimum(self.recursion.weights[:-2], 1)
        controls = np.abs(a.levels - b.levels) * fade <= 0.02 * (self._top - self._bottom)[:, None]
        return bool(controls.all() and (np.abs(a.decisions - b.decisions) <= 0.02 * (self._most - self._least)).all())

    def _between(self, low: Array, high: Array, count: int) -> Array:
        """Random levels, small ones more often."""
        shares = self._rng.random((len(low), count)) ** self._rng.choice([1, 3], count)
        upwards = self._rng.random(shares.shape) * (high - low)[:, None] < high[:, None]
        levels: Array = np.where(upwards, high[:, None], low[:, None]) * shares
        return levels

    def _pulses(self) -> Iterator[Plans]:
        """For each interval: all the controls at once, or one after another."""
        t, m = np.arange(self.recursion.periods), self.recursion.m
        for period in (period for period in PULSE_PERIODS if m and period <= len(t)):
            since = t[:, None] - np.arange(period)[:: 1 + period // 6]
            delays = [0 * np.arange(m), *[np.arange(m) * period // m] * (m > 1)]
            on = np.concatenate([(since - delay[:, None, None]) % period == 0 for delay in delays], axis=2)
            yield self._on_off(on), self._decisions[:, None]

    def _other_families(self) -> Iterator[Plans]:
        """Other decisions; one switch, on or off; and random plans, constant or on and off."""
        rng, usual, t, m = self._rng, self._decisions[:, None], np.arange(self.recursion.periods), self.recursion.m
        for _ in range(IMPROVED if len(usual) else 0):
            yield self._levels[..., None], self._between(self._least, self._most, RANDOM_PLANS * (1 if m else 4))
        if not m:
            return
        switches = np.unique(np.geomspace(1, len(t), 25).astype(int))
        for on in (t[:, None] >= switches, t[:, None] < switches):
            yield self._on_off(on[None]), usual
        for _ in range(2):
            decisions = self._between(self._least, self._most, RANDOM_PLANS)
            yield self._between(self._bottom, self._top, RANDOM_PLANS)[:, None] + 0 * t[:, None], decisions
            yield self._on_off(rng.random((m, len(t), RANDOM_PLANS // 4)) < rng.random(RANDOM_PLANS // 4)), usual

    def _built(self, costates: Array | None) -> Iterator[Plans]:
        """From the controls all off, all on, or one on; and again with lower heights too."""
        recursion, m = self.recursion, self.recursion.m
        if costates is None or not m:
            return
        on = np.hstack([np.zeros((m, 1)), np.ones((m, 1)), np.eye(m)[:, : ONE_AT_A_TIME * (m > 1)]]) > 0
        ways, prices = self._on_off(on[:, None])[:, 0], costates[:, : recursion.periods + 1]
        for choices in (ways[:, : on.shape[1]], np.unique(ways, axis=1)):
            yield beam_search(recursion, self._path.y[:, 0], choices, prices, self._sizes), self._decisions[:, None]

    def _on_off(self, on: Array) -> Array:
        top, bottom = self._top[:, None, None], self._bottom[:, None, None]
        return np.concatenate([height * np.where(on, top, bottom) for height in HEIGHTS], axis=2)

    def _best_of_each(self, families: list[Plans]) -> list[Candidate]:
        """All are simulated together, as far as memory allows."""
        counts = [max(levels.shape[2], decisions.shape[1]) for levels, decisions in families]
        levels, decisions = (
            np.concatenate(
                [family[k] + np.zeros(count) for family, count in zip(families, counts, strict=True)], axis=-1
            )
            for k in (0, 1)
        )
        count, width = sum(counts), self.recursion.periods * (len(self.recursion.carried) + self.recursion.m)
        merits = np.empty(count)
        for some in np.array_split(np.arange(count), min(int(count * width / MOST_AT_ONCE) + 1, count)):
            clock.check()
            runs = self._simulator.run(levels[..., some], decisions[:, some])
            merits[some] = runs.value - MISS_COST * self._sizes.objective * runs.miss
        self._work, self.tried = self._work + max(count, 300) * width, self.tried + count
        best = [family[merits[family].argmax()] for family in np.split(np.arange(count), np.cumsum(counts)[:-1])]
        return [Candidate(levels[..., k].copy(), decisions[:, k].copy(), float(merits[k])) for k in best]

    def _improved(self, found: Candidate) -> Candidate:
        """Make the best single change for as long as one gains, within an even share of the work."""
        self._work = 0.0
        while self._work < WORK / IMPROVED:
            changes = np.stack(list(self._changes(found.levels)), axis=2)
            (better,) = self._best_of_each([(changes, found.decisions[:, None])])
            if not better.merit > found.merit + 1e-9 * self._sizes.objective:
                break
            found = better
        return found

    def _changes(self, levels: Array) -> Iterator[Array]:
        """Set one period's level, swap it with the next, or move all that follow by a period, but for the last."""
        count = self.recursion.periods
        movable = np.arange(min(count, MOVABLE_PERIODS))
        if count > MOVABLE_PERIODS and math.isfinite(self.recursion.problem.horizon_range[1]):
            movable[-5:] += count - MOVABLE_PERIODS
        order = np.arange(count)
        yield levels
        for t in movable.tolist():
            for c in self._rng.permutation(self.recursion.m)[:3]:
                for level in (self._bottom[c], (self._bottom[c] + self._top[c]) / 2, self._top[c]):
                    if abs(level - levels[c, t]) > 1e-3 * (self._top[c] - self._bottom[c]):
                        changed = levels.copy()
                        changed[c, t] = level
                        yield changed
            if t + 2 < count:
                yield levels[:, np.r_[order[:t], t + 1, t, order[t + 2 :]]]
                yield levels[:, np.r_[order[:t], order[t + 1 : -1], count - 2, count - 1]]
                yield levels[:, np.r_[order[: t + 1], order[t:-2], count - 1]]


def _span(large: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The lowest and highest levels worth trying: the bounds, unless they are far beyond what is `large`."""
    origin = np.minimum(np.maximum(low, 0.0), high)
    down, up = (np.nan_to_num(level_of(origin + sign * large, low, high)) for sign in (-1, 1))
    down, up = (
        np.where(np.isinf(bound) | (np.abs(level) < 0.1), level, np.sign(level) * NEARLY_ALL)
        for level, bound in ((down, low), (up, high))
    )
    return np.minimum(down.min(axis=1), 0), np.maximum(up.max(axis=1), 0)
