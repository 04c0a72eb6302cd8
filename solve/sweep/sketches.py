"""The optimal paths that a sweep keeps for its slider: those of a few hundred cases at most, each at a few times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..results import Series
from .results import Case, is_grid, varied_names

Array = NDArray[np.float64]
Sketch = dict[str, list[float]]

MAX_SKETCHES = 200
MAX_SLIDERS = 4
MAX_SERIES = 6
MAX_POINTS = 400
BEND = 0.05
"""A curve is drawn straight until it has turned by this angle, in radians, in a square panel."""
DIGITS = 6


@dataclass(frozen=True)
class Selection:
    """The numbers of the cases to draw, in the order of a grid whose last slider runs fastest.

    `sliders` has each input's rising values. It is empty if the cases are no grid, and are simply taken in turn.
    """

    sliders: dict[str, list[float]]
    numbers: list[int]


def spread(count: int, most: int) -> list[int]:
    """Up to `most` of the indices below `count`, the first and the last among them."""
    return [round(k) for k in np.linspace(0, count - 1, min(count, most))]


def select(cases: Sequence[Case]) -> Selection:
    """Every case of a small sweep, and a coarser grid out of a large one."""
    names = varied_names(cases)
    if not (0 < len(names) <= MAX_SLIDERS and is_grid(cases)):
        return Selection({}, spread(len(cases), MAX_SKETCHES))
    levels = {name: sorted({case.values[name] for case in cases}) for name in names}
    counts = [min(len(values), MAX_SKETCHES) for values in levels.values()]
    while math.prod(counts) > MAX_SKETCHES:
        counts[counts.index(max(counts))] -= 1
    sliders = {
        name: [values[k] for k in spread(len(values), count)]
        for (name, values), count in zip(levels.items(), counts, strict=True)
    }
    kept = {name: set(values) for name, values in sliders.items()}
    numbers = [k for k, case in enumerate(cases) if all(case.values[name] in kept[name] for name in names)]
    return Selection(sliders, sorted(numbers, key=lambda k: [cases[k].values[name] for name in names]))


def sketch(t: Array, states: Series, controls: Series, discrete: bool = False) -> Sketch:
    """`t`, and the first few states and controls, at enough times to draw them."""
    states, controls = ({name: values[None] for name, values in table.items()} for table in (states, controls))
    return sketches(t[None], states, controls, discrete)[0]


def sketches(t: Array, states: Series, controls: Series, discrete: bool = False) -> list[Sketch]:
    """`sketch` for many cases. The arrays are by case and time."""
    drawn = list(controls.items())[: max(MAX_SERIES // 2, MAX_SERIES - len(states))]
    series = {"t": t, **dict(list(states.items())[: MAX_SERIES - len(drawn)])}
    for name, values in drawn:
        # In discrete time no control belongs to the final date, and the last period's lasts until then.
        series[name] = np.column_stack([values[:, :-1], values[:, -2]]) if discrete else values
    table = np.array(list(series.values()))
    kept = _bends(table) if t.shape[1] > MAX_POINTS or not discrete else np.ones(t.shape, bool)
    parts = np.split(_rounded(table[:, kept]), kept.sum(axis=1).cumsum()[:-1], axis=1)
    return [dict(zip(series, part.tolist(), strict=True)) for part in parts]


@np.errstate(all="ignore")
def _rounded(values: Array) -> Array:
    """To `DIGITS` significant digits. A whole power of ten is exact, so each result prints that short."""
    places = DIGITS - 1 - np.floor(np.log10(np.abs(values)))
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    return np.where(np.isfinite(up * down), np.round(values * up / down) * down / up, values)


@np.errstate(all="ignore")
def _bends(table: Array) -> NDArray[np.bool_]:
    """By case, which times to keep: the ends, corners, jumps and bends. The table has the times, then the curves."""
    sizes = np.maximum(np.ptp(table, axis=-1), 10.0 ** (1 - DIGITS) * np.abs(table).max(axis=-1))
    steps = np.nan_to_num(np.diff(table) / sizes[..., None])
    turns = np.abs(np.diff(np.arctan2(steps[1:], steps[0]))).max(axis=0)
    # Length counts too, or a long and gentle bend would be cut short.
    turned = np.cumsum(turns + steps[0, :, 1:], axis=1)
    marks = np.floor(turned / np.maximum(BEND, turned[:, -1:] / (MAX_POINTS - 2)))
    return np.pad(np.diff(marks, prepend=0) > 0, ((0, 0), (1, 1)), constant_values=True)
