"""The brief spells in which a tail's rule takes a control from one level to another, as when a stock runs out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .fields import Array
from .typed import TypedProblem

ABRUPT = 0.1
"""A turn changes a control by this share of its size between two looks at the tail."""
MOST_TURNS = 2
BISECTIONS = 50
NEGLIGIBLE = 1e-10
"""A discount factor under which no turn can matter."""


@dataclass(frozen=True, eq=False)
class Turn:
    """The time and states half-way through a turn, and its discounted duration."""

    elapsed: float
    x: Array
    weight: float


def brief_turns(
    typed: TypedProblem, rule: Callable[[float, list[float]], list[float]], t: Array, x: Array, u: Array, sizes: Array
) -> Iterator[Turn]:
    """The first few along a tail that was looked at at the times t. A jump at a set time takes no time, and is none."""
    changes = np.abs(np.diff(u)) / np.maximum(sizes[:, None], np.abs(u[:, 1:]))
    found = (changes.max(axis=0) > ABRUPT) & (np.exp(-typed.discount * t[:-1]) > NEGLIGIBLE)
    for k in np.flatnonzero(found)[:MOST_TURNS]:
        c = int(changes[:, k].argmax())
        before, after, rise = np.append(t[k], x[:, k]), np.append(t[k + 1], x[:, k + 1]), u[c, k + 1] - u[c, k]
        for _ in range(BISECTIONS):
            middle = (before + after) / 2
            controls = np.array(rule(middle[0], middle[1:].tolist()))
            done = (controls[c] - u[c, k]) / rise
            if abs(done - 0.5) < 0.1:
                step = 1e-7 * (t[k + 1] - t[k])
                later = middle + step * np.append(1, typed.running(0.0, middle[1:], controls)[0])
                pace = abs(rule(later[0], later[1:].tolist())[c] - controls[c]) / step
                duration = min(abs(rise) / pace if pace else math.inf, t[k + 1] - t[k])
                yield Turn(float(middle[0]), middle[1:], duration * math.exp(-typed.discount * middle[0]))
                break
            before, after = (middle, after) if done < 0.5 else (before, middle)
