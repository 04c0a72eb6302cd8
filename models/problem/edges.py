"""Cutting time into elements, whichever method then fills them."""

from collections.abc import Mapping

import numpy as np

from .numeric import Array


def cut(edges: Array, pieces: Array) -> Array:
    """The edges with each element cut into a whole number of equal pieces."""
    steps = np.append(0, np.cumsum(pieces))
    finer: Array = np.interp(np.arange(steps[-1] + 1), steps, edges)
    return finer


def with_periods(edges: Array, starts: Mapping[int, Array]) -> tuple[Array, dict[int, dict[int, int]]]:
    """The edges with every period's start among them, and for each control the period that begins at each such edge."""
    if not starts:
        return edges, {}
    close = 1e-9 * edges[-1]
    fixed = np.sort(np.concatenate([*starts.values(), edges[-1:]]))
    fixed = fixed[np.append(True, np.diff(fixed) > close)]
    after = np.searchsorted(fixed, edges).clip(1, len(fixed) - 1)
    apart = np.minimum(edges - fixed[after - 1], fixed[after] - edges) > close
    edges = np.union1d(fixed, edges[apart])
    found = {c: np.searchsorted(edges, times - close).tolist() for c, times in starts.items()}
    return edges, {c: {edge: k for k, edge in enumerate(indices)} for c, indices in found.items()}
