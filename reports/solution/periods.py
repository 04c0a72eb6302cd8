"""A control in discrete time, in words: "no fishing at t = 0 to 2, then 17.12 t from t = 3 on"."""

import math
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ...models import Problem
from ...solve.results import Trajectory
from ..kit.text import number, quantity
from . import labels
from .course import MAX_PHRASES, course, stops_the_catch, without_noise
from .economics import NEGLIGIBLE, size

MAX_SPELT_OUT = 3
"""A longer stretch of changing values is described, not listed."""


def by_periods(problem: Problem, path: Trajectory, name: str) -> str:
    """One sentence, without a capital or full stop."""
    values = without_noise(path.controls[name][np.isfinite(path.controls[name])])
    unit, used = labels.unit(problem, name), np.flatnonzero(values)
    idle = np.flatnonzero(values == 0)
    nothing = "no fishing" if idle.size and stops_the_catch(problem, path, name, idle) else quantity(0, unit)
    if np.count_nonzero(np.diff(used) > 1) >= 2:
        return f"in pulses at t = {_listed(used)}, {_pulse_size(values[used], unit)}; {nothing} in between"
    stretches, phrases = _stretches(values), []
    for periods in stretches:
        level, first, last = values[periods], periods[0], periods[-1]
        if not level.any():
            what = nothing
        elif len(level) <= MAX_SPELT_OUT and np.ptp(level) > NEGLIGIBLE * size(values):
            what = f"{'; '.join(number(value, 4) for value in level)} {unit}".rstrip()
        else:
            what = course(level, unit)
        if len(stretches) == 1:
            return what if np.ptp(level) > NEGLIGIBLE * size(values) else f"{what} in every period"
        if periods is stretches[-1] and math.isinf(path.horizon) and name in path.steady_state:
            phrases.append(f"{what} from t = {first} on")
        else:
            phrases.append(f"{what} at t = {first}" + f" to {last}" * int(last > first))
    if len(phrases) > MAX_PHRASES:
        phrases[MAX_PHRASES:] = [f"{len(phrases) - MAX_PHRASES} more stages"]
    return ", then ".join(phrases)


def _stretches(values: NDArray[np.float64]) -> list[list[int]]:
    """The periods in runs: those over which the value stays the same, and those between."""
    changes = np.abs(np.diff(values)) > NEGLIGIBLE * size(values)
    runs = np.concatenate([[0], np.cumsum(changes)])
    held = (np.bincount(runs)[runs] > 1) | (values == 0)
    return [list(periods) for _, periods in groupby(range(len(values)), lambda k: runs[k] if held[k] else -1)]


def _listed(periods: NDArray[np.intp]) -> str:
    shown = [str(period) for period in periods[:MAX_PHRASES]]
    return ", ".join(shown + ["..."] * (len(periods) > MAX_PHRASES))


def _pulse_size(values: NDArray[np.float64], unit: str) -> str:
    low, high = number(values.min(), 4), number(values.max(), 4)
    return (f"each of {high} {unit}" if low == high else f"of {low} to {high} {unit}").rstrip()
