"""A control's range at many states, and the trials with which it is scanned."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...models.problem.numeric import Array

NUDGE = 1e-7
"""A limit is the best trial if it beats a trial this near to it, as a share of the control's size."""
_NEIGHBOURS = np.array([0, -1e-2, 1e-2, -1e-4, 1e-4])[:, None]


@dataclass(frozen=True, eq=False)
class Range:
    """A control's finite limits at each state, and the size of its usual values."""

    low: Array
    high: Array
    size: float

    def at(self, rows: Any) -> "Range":
        return Range(self.low[rows], self.high[rows], self.size)

    @cached_property
    def nudge(self) -> Array:
        result: Array = NUDGE * np.minimum(self.high - self.low, self.size)
        return result

    def scan(self, count: int) -> Array:
        """About `count` trials over the range. One much wider than the control's size is scanned by powers of ten."""
        low, high, width = self.low, self.high, self.high - self.low
        if not (width > 0).any():
            return low[None]
        if 2 * np.count_nonzero(width > count * self.size) > len(width):
            sizes = self.size * 10 ** np.concatenate([[-6, -4, -2], np.linspace(-1, 1, count), [2, 4]])[:, None]
            origin = np.clip(0, low, high)
            signs = [sign for sign, room in ((1, high > origin), (-1, low < origin)) if room.any()]
            trials = [*(np.clip(origin + sign * sizes, low, high) for sign in signs), [origin, low + width / 2]]
        else:
            trials = [low + np.arange(1, count - 1)[:, None] / (count - 1) * width]
        return np.concatenate([[low, low + self.nudge], *trials, [high - self.nudge, high]])

    def around(self, start: Array, close: bool = False) -> Array:
        """A control that was good at a state like this one, and its neighbours. `close` ones can confirm it."""
        start = np.fmin(np.fmax(start, self.low), self.high)
        gap = np.minimum(np.minimum(start - self.low, self.high - start), np.abs(start) + self.size)
        result: Array = start + gap * _NEIGHBOURS[: 5 if close else 3]
        return result


def lattice(ranges: Sequence[Range], count: int) -> list[Array]:
    """Combinations of the controls' scans: all of them, or a spread of some thousands."""
    scans = [limits.scan(count) for limits in ranges]
    shape = [len(scan) for scan in scans]
    if not scans:
        return []
    if np.prod(shape, dtype=float) <= 4000:
        picks = np.indices(shape).reshape(len(shape), -1)
    else:
        picks = np.random.default_rng(0).integers(shape, size=(2000, len(shape))).T
        picks[:, 0], picks[:, 1] = 0, -1
    return [scan[pick] for scan, pick in zip(scans, picks, strict=True)]
