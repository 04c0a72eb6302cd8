"""Nodes along a line, closest together where they are most needed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.problem.numeric import Array


class Crowd(NamedTuple):
    """A share of the nodes around a centre. Their density falls as 1/distance with `tails`, else as 1/distance²."""

    share: float
    centre: float
    width: float
    tails: bool = True

    def count_below(self, x: Array) -> Array:
        """How much of the share lies below each of the rising points `x`, which span the whole range."""
        total = (np.arcsinh if self.tails else np.arctan)((x - self.centre) / self.width)
        result: Array = self.share * (total - total[0]) / (total[-1] - total[0])
        return result


def spaced(low: float, pinned: float, high: float, crowds: Sequence[Crowd], cells: int) -> Array:
    """Nodes from `low` to `high` with one on `pinned`, spaced as the crowds together ask."""
    samples = [np.array([low, pinned, high])]
    for crowd in crowds:
        ends = np.arcsinh((np.array([low, high]) - crowd.centre) / crowd.width)
        samples.append(crowd.centre + crowd.width * np.sinh(np.linspace(ends[0], ends[1], 2000)[1:-1]))
    x = np.unique(np.concatenate(samples))
    counts = np.sum([crowd.count_below(x) for crowd in crowds], axis=0)
    split = float(np.interp(pinned, x, counts))
    # The two sides share the cells in sixteenths, so that their spacings keep one ratio as the grid is refined.
    sixteenths = np.clip(round(16 * split / counts[-1]), int(pinned > low), 16 - int(pinned < high))
    below = max(cells * sixteenths // 16, int(pinned > low))
    wanted = np.append(np.linspace(0, split, below + 1)[:-1], np.linspace(split, counts[-1], cells - below + 1))
    nodes: Array = np.interp(wanted, counts, x)
    nodes[[0, below, -1]] = low, pinned, high
    return nodes
