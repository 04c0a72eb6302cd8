"""Rival local optima: a sign that there may be some, and how to tell one from another."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from ...models.problem.numeric import Numeric
from ..paths import Path

T = TypeVar("T")

RISE = 1e-3
"""Growth per head that rises by this share of its size is depensation, and not rounding."""
DISTINCT = 0.02
"""Two solutions whose states part by this much, relative to their size, are different local optima."""


def shows_depensation(numeric: Numeric) -> bool:
    """Whether some stock, left alone, stays at zero from zero and grows faster per head as it gets larger."""
    shares, idle = np.linspace(0, 1, 26), np.clip(0, numeric.lower, numeric.upper)[:, None]
    for i in np.flatnonzero(numeric.initial > 0):
        x = np.repeat(numeric.initial[:, None], len(shares), axis=1)
        x[i] *= shares
        rates = numeric.running(0.0, x, idle)[0][i]
        per_head = rates[1:] / x[i, 1:]
        if rates[0] == 0 and per_head.max() > per_head[0] + RISE * np.abs(per_head).max():
            return True
    return False


def distinct(items: Iterable[T], path_of: Callable[[T], Path]) -> list[T]:
    """Best first, and without any that follows the same path as a better one."""
    kept: list[T] = []
    for item in sorted(items, key=lambda item: -path_of(item).numeric.sense * path_of(item).objective):
        if all(apart(path_of(item), path_of(other)) for other in kept):
            kept.append(item)
    return kept


def apart(a: Path, b: Path) -> bool:
    """Whether two solutions take different paths, or stop at different times where that is theirs to choose."""
    shortest, longest = b.numeric.problem.horizon_range
    chosen = shortest < longest and not b.numeric.problem.objective.end_value
    if chosen and abs(a.horizon - b.horizon) > DISTINCT * max(a.horizon, b.horizon):
        return True
    t = np.linspace(0, min(a.horizon, b.horizon), 200)
    return bool((np.abs(a.sample(t).x - b.sample(t).x).max(axis=1) > DISTINCT * b.scales.states).any())
