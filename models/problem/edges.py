"""Cutting time into elements, whichever method then fills them."""

import numpy as np

from .breaks import SAME_TIME
from .numeric import Array, Numeric


def cut(edges: Array, pieces: Array) -> Array:
    """The edges with each element cut into a whole number of equal pieces."""
    steps = np.append(0, np.cumsum(pieces))
    finer: Array = np.interp(np.arange(steps[-1] + 1), steps, edges)
    return finer


def with_fixed_times(edges: Array, numeric: Numeric) -> tuple[Array, dict[int, dict[int, int]]]:
    """The edges with every break and period's start among them; and by control, the period that begins at an edge."""
    starts = {c: numeric.period_starts(c) for c in numeric.steps}
    if not starts and not numeric.breaks.size:
        return edges, {}
    close, fixed = SAME_TIME * edges[-1], np.concatenate([[0], numeric.breaks, edges[-1:]])
    for times in (*starts.values(), edges):
        after = np.searchsorted(fixed, times).clip(1, len(fixed) - 1)
        fixed = np.union1d(fixed, times[np.minimum(times - fixed[after - 1], fixed[after] - times) > close])
    edges = fixed
    found = {c: np.searchsorted(edges, times - close).tolist() for c, times in starts.items()}
    return edges, {c: {edge: k for k, edge in enumerate(indices)} for c, indices in found.items()}
