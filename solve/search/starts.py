"""Starts that really differ. Hundreds of plans of each kind are simulated, and the most promising few are kept."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

import numpy as np

from ...models.errors import InputError
from ...models.problem.first_guess import Guess
from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from ..results import SolveError
from .periods import improved
from .simulation import Simulator, Trials, decision_ranges, extremes

PLANS = 150
"""Simulated of each kind."""
KEPT = 2
MOST_FINAL_TIMES, MOST_STEADY_STATES, MOST_PEAKS = 6, 4, 3
MOST_STEADY_NAMES = 12
"""With more states and controls than this, deriving the steady states would take longer than all the starts."""
SHORTEST_PULSE = 1 / 12
"""The shortest time from one pulse to the next, as a share of the horizon; a coarse mesh could not hold less."""


@dataclass(frozen=True, eq=False)
class Start:
    """`kind` is in words for the user, such as `pulsed controls`."""

    kind: str
    guess: Guess


def varied_starts(problem: Problem, simulator: Simulator, present: Guess | None) -> list[Start]:
    """One of each kind in turn, so that a search that runs out of work has still tried every kind.

    The simulator's problem may be a finite stand-in for `problem`. `present` is the best plan so far.
    """
    patterns = _Patterns(simulator)
    numeric, plans = (
        simulator.numeric,
        {"constant controls" if simulator.numeric.m else "random decisions": patterns.constant},
    )
    if numeric.m:
        switched = partial(patterns.switched, patterns.levels())
        plans = {"switched controls": switched, "pulsed controls": patterns.pulsed, **plans}
    trials = {kind: simulator.run(plan(), patterns.decisions()) for kind, plan in plans.items()}
    shortest, longest = problem.horizon_range
    if shortest < longest:
        groups = {"other final times": _final_times(simulator, list(trials.values()))}
    else:
        groups = {
            "periods changed one at a time": _period_by_period(simulator, list(trials.values()), present),
            "optimal steady states": _towards_steady_states(problem, patterns),
        }
    groups["other decisions"] = _other_decisions(patterns, present)
    groups |= {kind: _promising(simulator, found) for kind, found in trials.items() if numeric.m or shortest == longest}
    starts = ([Start(kind, guess) for guess in guesses] for kind, guesses in groups.items())
    return [start for turn in zip_longest(*starts) for start in turn if start]


class _Patterns:
    """Random plans, by control, step and plan. They are always the same ones."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.random = simulator, np.random.default_rng(0)
        self.low, self.high = (ends[:, None, None] for ends in extremes(simulator.numeric, simulator.like))
        self.t, self.horizon = simulator.middles[:, None], float(simulator.t[-1])

    def levels(self) -> Array:
        """A level for each control and plan. A fifth are at each extreme, and the rest lean to the low side."""
        shares = np.clip(self.random.uniform(-1 / 3, 4 / 3, (len(self.low), 1, PLANS)), 0, 1)
        levels: Array = self.low + shares ** np.where(self.low < 0, 1, 2) * (self.high - self.low)
        return levels

    def decisions(self) -> Array:
        """Values for each decision and plan, anywhere in their ranges."""
        low, high = (ends[:, None] for ends in decision_ranges(self.simulator.numeric, self.simulator.like))
        shares = self.random.random((len(low), PLANS))
        values: Array = low + shares ** np.where(low < 0, 1, 2) * (high - low)
        return values

    def _lengths(self, shortest: float, longest: float) -> Array:
        return np.geomspace(min(shortest, longest), longest, PLANS)

    def constant(self) -> Array:
        return np.repeat(self.levels(), len(self.t), axis=1)

    def switched(self, later: Array) -> Array:
        """One level for a while, which can take the states into another basin, and then the `later` one."""
        switch = self._lengths(min(0.3 / self.simulator.like.pace, self.horizon / 10), 0.9 * self.horizon)
        return np.where(self.t < switch, self.levels(), later)

    def pulsed(self) -> Array:
        cycle = self._lengths(SHORTEST_PULSE * self.horizon, self.horizon / 1.5)
        phase, duty = self.random.random(PLANS), self.random.uniform(0.1, 0.6, PLANS)
        resting = np.where(self.random.random(PLANS) < 0.7, self.low, self.levels())
        return np.where((self.t / cycle + phase) % 1 < duty, self.levels(), resting)


def _promising(simulator: Simulator, trials: Trials) -> Iterator[Guess]:
    """The best plan, and then the one of the better half whose states are furthest from those already taken."""
    allowed = simulator.t >= max(simulator.numeric.problem.horizon_range[0] * (1 - 1e-9), simulator.t[1])
    merits = np.where(allowed[:, None], trials.merits, -np.inf)
    ends, best = merits.argmax(axis=0), merits.max(axis=0)
    ranked = np.argsort(-best, kind="stable")[: (np.isfinite(best).sum() + 1) // 2]
    shapes = np.arcsinh(3 * np.nan_to_num(trials.x[..., ranked].T / simulator.like.scales.states))
    distance, choice = np.full(len(ranked), np.inf), 0
    for _ in range(min(KEPT, len(ranked))):
        yield trials.guess(ranked[choice], simulator.like, ends[ranked[choice]])
        distance = np.minimum(distance, np.abs(shapes - shapes[choice]).mean(axis=(1, 2)))
        choice = int(np.argmax(distance))


def _final_times(simulator: Simulator, groups: list[Trials]) -> Iterator[Guess]:
    """The best plan for each final time gives a curve. Start from its peaks, highest first, then evenly along it."""
    curves = np.array([trials.merits.max(axis=1) for trials in groups])
    first = max(int(np.searchsorted(simulator.t, simulator.numeric.problem.horizon_range[0])), 1)
    curve = curves.max(axis=0)[first:]
    peaks, evenly = _peaks(curve), np.linspace(0, len(curve) - 1, 4).round().astype(int)
    for end in list(dict.fromkeys(first + np.append(peaks[: MOST_FINAL_TIMES - 2], evenly)))[:MOST_FINAL_TIMES]:
        trials = groups[int(np.argmax(curves[:, end]))]
        if np.isfinite(trials.merits[end].max()):
            yield trials.guess(int(np.argmax(trials.merits[end])), simulator.like, end)


def _other_decisions(patterns: _Patterns, present: Guess | None) -> Iterator[Guess]:
    """Run each decision over its range, under the present controls. Start from the peaks, but for the present one."""
    simulator, numeric, now = patterns.simulator, patterns.simulator.numeric, present or patterns.simulator.like
    if not numeric.decisions:
        return
    controls, held = np.repeat(now.at(simulator.middles)[1][..., None], PLANS, axis=2), now.x[numeric.decisions, :1]
    peaks = []
    for j, (low, high) in enumerate(zip(*decision_ranges(numeric, simulator.like), strict=True)):
        values = low + (high - low) * np.linspace(0, 1, PLANS) ** (1 if low < 0 else 2)
        trials = simulator.run(controls, np.where(np.arange(len(held))[:, None] == j, values, held))
        merits, own = trials.merits[-1], np.abs(values - held[j]).argmin()
        peaks += [(merits[k], trials, k) for k in _peaks(merits) if abs(k - own) > 1 or not present]
    for _, trials, k in sorted(peaks, key=lambda peak: -peak[0])[:MOST_PEAKS]:
        yield trials.guess(k, simulator.like)


def _peaks(curve: Array) -> Array:
    """The places of a curve's local maxima, highest first."""
    padded = np.pad(curve, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((curve > padded[:-2]) & (curve >= padded[2:]))
    return np.array(peaks[np.argsort(-curve[peaks], kind="stable")])


def _period_by_period(simulator: Simulator, groups: list[Trials], present: Guess | None) -> Iterator[Guess]:
    """From the best plan of each kind, and from the present one."""
    if not simulator.numeric.steps:
        return
    guesses = [present] if present else []
    guesses += [trials.guess(int(np.argmax(trials.merits[-1])), simulator.like) for trials in groups[:2]]
    plans = [(guess.at(simulator.middles)[1], guess.x[simulator.numeric.decisions, 0]) for guess in guesses]
    for found in sorted((improved(simulator, *plan) for plan in plans), key=lambda found: -found.merits[-1, 0]):
        if np.isfinite(found.merits[-1, 0]):
            yield found.guess(0, simulator.like)


def _towards_steady_states(problem: Problem, patterns: _Patterns) -> Iterator[Guess]:
    """For each optimal steady state, the switched plan that ends nearest to it, bent to stay there."""
    simulator, like = patterns.simulator, patterns.simulator.like
    if not problem.autonomous or problem.decisions or patterns.horizon * like.pace < 5:
        return  # There is no steady state to go by, or the horizon is too short for a turnpike.
    if len(problem.states) + len(problem.controls) > MOST_STEADY_NAMES:
        return
    for point in _optimal_steady_states(problem)[:MOST_STEADY_STATES]:
        controls = np.array([point[name] for name in problem.controls])[:, None, None]
        trials = simulator.run(patterns.switched(np.clip(controls, patterns.low, patterns.high)))
        moving = [i for i, name in enumerate(problem.states) if name in point]
        target = np.array([point[name] for name in problem.states if name in point])
        gaps = np.abs(trials.x[moving].T - target) / like.scales.states[moving]
        nearest = int(np.argmin(np.nan_to_num(gaps.max(axis=-1).mean(axis=1), nan=np.inf)))
        guess = trials.guess(nearest, like)
        pull = np.clip(guess.t / (0.3 * patterns.horizon), 0, 1)
        guess.x[:] = np.nan_to_num(guess.x, posinf=0, neginf=0)
        guess.x[moving] += pull * (target[:, None] - guess.x[moving])
        yield guess


def _optimal_steady_states(problem: Problem) -> list[dict[str, float]]:
    # Most problems never get this far, and need not load these.
    from ..equilibria.points import find_points
    from ..equilibria.scaling import scaled_model

    with suppress(InputError, SolveError):
        found = find_points(scaled_model(problem))
        points = [found.bounded_optimum, found.points.get("optimal"), *found.alternatives.get("optimal", ())]
        return [{**point.states, **point.controls} for point in points if point]
    return []
