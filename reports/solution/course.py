"""How a series moves, in words: "rising from 3 to 5 t"."""

import numpy as np
from numpy.typing import NDArray

from ...models import Problem
from ...solve.results import Trajectory
from ..kit.text import number, quantity
from .economics import NEGLIGIBLE, along, size

MAX_PHRASES = 8
STEADY = 1e-3
"""A series that moves by less than this fraction of its size is called constant."""
WOBBLE = 0.03
"""A turn that adds less than this fraction to a control's whole movement goes unmentioned."""


def without_noise(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.abs(values) < NEGLIGIBLE * size(values), 0.0, values)


def stops_the_catch(problem: Problem, path: Trajectory, name: str, inside: NDArray[np.intp]) -> bool:
    if not problem.harvest or name not in problem.names_in([problem.harvest]):
        return False
    catch = along(problem, path, problem.harvest)
    return bool(np.nanmedian(np.abs(catch[inside])) <= NEGLIGIBLE * size(catch))


def course(values: NDArray[np.float64], unit: str) -> str:
    first, last, low, high = values[0], values[-1], values.min(), values.max()
    if high - low <= STEADY * size(values):
        return quantity(float(np.median(values)), unit, 4)
    travelled = np.abs(np.diff(values)).sum() / (1 + WOBBLE)
    if travelled <= abs(last - first):
        return f"{'rising' if last > first else 'falling'} from {number(first, 4)} to {quantity(last, unit, 4)}"
    for turn, out, back in ((low, "falling", "rising"), (high, "rising", "falling")):
        if travelled <= abs(turn - first) + abs(last - turn):
            return f"{out} from {number(first, 4)} to {number(turn, 4)} and {back} to {quantity(last, unit, 4)}"
    return f"between {number(low, 4)} and {quantity(high, unit, 4)}"


def plateau(t: NDArray[np.float64], values: NDArray[np.float64]) -> str:
    """A turnpike: the level, away from both ends of an arc, near which a control spends most of it."""
    even = np.interp(np.linspace(t[0], t[-1], 101), t, values)
    level, band = float(np.median(even)), WOBBLE * np.ptp(values)
    near = np.abs(even - level) < band
    mostly = near.mean() > 0.6 and not (near[0] or near[-1]) and np.ptp(values) > STEADY * size(values)
    return f", mostly near {number(level, 3)}" if mostly else ""
