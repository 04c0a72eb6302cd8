"""Follow many futures at once through the problem's own formulas. Nothing here knows of grids or quadrature."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...models.problem.numeric import Array
from .. import clock
from .model import Feedback, Model, Scope
from .timing import just_after

Draw = Callable[[], Array]
"""Each call gives the next step's standard normal scores, by source of randomness and then by future."""
_OUTER_THIRD = 0.967421566101701
"""A standard normal is farther than this from zero one time in three."""


class Step(NamedTuple):
    """One step of every future. The `payoff` is for the whole step, valued at its start and signed to be maximised.

    `ahead` is where the formulas lead, before the states are confined. `either_way` has a payoff and states for this
    step's scores, and for their opposites.
    """

    t: float
    end: float
    x: list[Any]
    u: list[Any]
    scope: Scope
    payoff: Any
    ahead: list[Any]
    either_way: Callable[[], list[tuple[Any, list[Any]]]]


def sources(model: Model) -> int:
    """How many normal scores a step needs."""
    return len(model.shocks) if model.discrete else len(model.motions)


def draws(model: Model, count: int, seed: Sequence[int], mirrored: bool = False) -> Draw:
    """The same seed gives the same futures. If `mirrored`, the second half of them are the opposites of the first."""
    generator = np.random.default_rng(seed)

    def draw() -> Array:
        scores = generator.standard_normal((sources(model), count // 2 if mirrored else count))
        return np.hstack([scores, -scores]) if mirrored else scores

    return draw


@dataclass(frozen=True, eq=False)
class Simulator:
    """`confines` has limits for some of the states, by number, so that one stray future cannot spoil the rest."""

    model: Model
    feedback: Feedback = lambda start, t, x: []  # noqa: E731
    confines: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    def confined(self, x: Sequence[Any]) -> list[Any]:
        kept = list(x)
        for i, (low, high) in self.confines.items():
            kept[i] = np.fmin(np.fmax(kept[i], low), high)
        return kept

    def steps(self, times: Array, draw: Draw, start: list[Any] | None = None) -> Iterator[Step]:
        x = start or self.model.start
        for t, end in pairwise(times):
            clock.check()
            step = (self._period if self.model.discrete else self._interval)(t, end, x, draw())
            yield step
            x = self.confined(step.ahead)

    def _period(self, t: float, end: float, x: list[Any], scores: Array) -> Step:
        model, u = self.model, self.feedback(t, t, x)
        before = model.scope(t, x, u)

        def shocked(scores: Array) -> Scope:
            return before.shocked(
                {name: shock.at(z) for (name, shock), z in zip(model.shocks.items(), scores, strict=True)}
            )

        def outcome(scope: Scope) -> tuple[Any, list[Any]]:
            return model.payoff(scope), [scope(motion) for motion in model.motions]

        scope = shocked(scores)
        payoff, ahead = outcome(scope)
        return Step(t, end, x, u, scope, payoff, ahead, lambda: [(payoff, ahead), outcome(shocked(-scores))])

    def _interval(self, t: float, end: float, x: list[Any], scores: Array) -> Step:
        """Platen's explicit scheme, whose means are of second order if each noise depends on its own state alone."""
        model, width = self.model, end - t
        # Three values with the normal's first five moments serve as well, and cannot throw a stock below zero.
        scores = math.sqrt(3) * np.sign(scores) * (np.abs(scores) > _OUTER_THIRD)
        root, early, late = math.sqrt(width), just_after(t, end), just_after(end, t)

        def scope_at(time: float, states: Sequence[Any], controls: list[Any] | None = None) -> Scope:
            states = self.confined(states)
            return model.scope(time, states, self.feedback(t, time, states) if controls is None else controls)

        def moved(states: Sequence[Any], shifts: Sequence[Any], times: Any) -> list[Any]:
            return [state + shift * factor for state, shift, factor in zip(states, shifts, times, strict=True)]

        u, each = self.feedback(t, early, x), np.ones(len(x))
        scope = model.scope(early, x, u)
        rates, noises = [scope(rate) for rate in model.motions], [scope(noise) for noise in model.noises]
        drifted = moved(x, rates, width * each)
        predicted = moved(drifted, noises, root * scores)
        then = scope_at(late, predicted)
        up, down = (
            scope_at(late, moved(drifted, noises, s * each), None if model.noise_steered else u) for s in (root, -root)
        )
        ahead = []
        for i, z in enumerate(scores):
            above, below = up(model.noises[i]), down(model.noises[i])
            spread = (above + below + 2 * noises[i]) * z + (above - below) * (z**2 - 1)
            ahead.append(x[i] + width * (rates[i] + then(model.motions[i])) / 2 + root * spread / 4)

        # The payoff is taken as straight between the two ends, and the discounting is exact.
        decay = model.impatience * width
        whole = -math.expm1(-decay) / decay if decay > 1e-6 else 1 - decay / 2
        last = (whole - math.exp(-decay)) / decay if decay > 1e-6 else 0.5
        payoff = width * ((whole - last) * model.payoff(scope) + last * model.payoff(then))
        return Step(
            t, end, x, u, scope, payoff, ahead, lambda: [(0, predicted), (0, moved(drifted, noises, -root * scores))]
        )
