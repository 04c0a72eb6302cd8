"""A solution's controls in words: "no fishing until 0.565 yr, then 800,000 trips/yr"."""

import math
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ...models import Problem
from ...solve.results import Arc, Trajectory
from ..kit.text import number, quantity
from . import labels
from .economics import NEGLIGIBLE, binding_conditions, path_values, size

MAX_PHRASES = 8
STEADY = 1e-3
"""A series that moves by less than this fraction of its size is called constant."""
WOBBLE = 0.03
"""A turn that adds less than this fraction to a control's whole movement goes unmentioned."""


def policy(problem: Problem, path: Trajectory) -> dict[str, str]:
    """One sentence, without a capital or full stop, for each control."""
    return {
        name: (_stepped if control.step is not None else _by_arcs)(problem, path, name) + _reach(problem, path, name)
        for name, control in problem.controls.items()
    }


def _reach(problem: Problem, path: Trajectory, name: str) -> str:
    """Where a control has not settled by its last sample, the words must not pass for its long run."""
    if math.isfinite(path.horizon):
        return ""
    values, limit = path.controls[name], path.steady_state.get(name, math.nan)
    settled = abs(values[-1] - limit) <= WOBBLE * size(values) and math.isinf(path.arcs[name][-1].end)
    return "" if settled else f" (up to {labels.moment(problem, path.t[-1])})"


def period_values(problem: Problem, path: Trajectory, name: str) -> list[tuple[float, float, float]]:
    """Start, end and value of each period of a stepped control."""
    step = problem.number(problem.controls[name].step)
    starts = step * np.arange(math.ceil(path.horizon / step * (1 - NEGLIGIBLE)))
    ends = np.minimum(starts + step, path.horizon)
    values = _without_noise(path.at((starts + ends) / 2)[name])
    return list(zip(starts.tolist(), ends.tolist(), values.tolist(), strict=True))


def _without_noise(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.abs(values) < NEGLIGIBLE * size(values), 0.0, values)


def _stepped(problem: Problem, path: Trajectory, name: str) -> str:
    values = [number(value, 4) for *_, value in period_values(problem, path, name)]
    if len(values) > MAX_PHRASES:
        values[MAX_PHRASES - 2 : -1] = ["..."]
    step = quantity(problem.number(problem.controls[name].step), problem.time_unit)
    return f"in periods of {step}: {'; '.join(values)} {labels.unit(problem, name)}".rstrip()


def _by_arcs(problem: Problem, path: Trajectory, name: str) -> str:
    arcs = path.arcs.get(name) or (Arc("interior", 0.0, path.horizon),)
    # Neighbouring arcs that read the same are told as one.
    stages = [
        (phrase, list(group)[-1].end) for phrase, group in groupby(arcs, lambda arc: _phrase(problem, path, name, arc))
    ]
    last = stages.pop()[0]
    if not stages:
        return last if last.startswith(("rising", "falling")) else f"{last} throughout"
    if len(stages) > MAX_PHRASES:
        stages, last = stages[:MAX_PHRASES], f"{len(stages) + 1 - MAX_PHRASES} more stages"
    # As few digits as still tell each switch from its neighbours and from the end.
    times = [0.0, *(end for _, end in stages), path.horizon]
    digits = next((d for d in range(3, 9) if len({f"{t:.{d}g}" for t in times}) == len(times)), 9)
    return ", then ".join([*(f"{phrase} until {labels.moment(problem, end, digits)}" for phrase, end in stages), last])


def _phrase(problem: Problem, path: Trajectory, name: str, arc: Arc) -> str:
    inside = _samples(path, arc)
    if arc.kind in ("min", "max"):
        bound = problem.bounds(name)[arc.kind == "max"]
        if bound == 0 and _stops_the_catch(problem, path, name, inside):
            return "no fishing"
        return quantity(bound, labels.unit(problem, name))
    course = _without_noise(path.controls[name])[inside]
    phrase = _course(course, labels.unit(problem, name)) + _plateau(path.t[inside], course)
    if arc.kind == "singular":
        held = [
            f", holding {labels.label(problem, state)} at {quantity(values[inside][0], labels.unit(problem, state), 4)}"
            for state, values in path.states.items()
            if np.ptp(values[inside]) < STEADY * min(size(values[inside]), np.ptp(values) or math.inf)
        ]
        return f"{phrase} (singular{held[0] if held else ''})"
    if arc.kind == "constrained":
        binding = [c for c, binds in binding_conditions(problem, path) if binds[inside].mean() > 0.5]
        return f"{phrase} (to keep {labels.condition_text(binding[0])})" if binding else phrase
    return phrase


def _samples(path: Trajectory, arc: Arc) -> NDArray[np.intp]:
    """The samples on an arc. Of the two at a jump, that is the later at its start and the earlier at its end."""
    margin = 1e-11 * path.t[-1]
    first = int(np.searchsorted(path.t, arc.start + margin, side="right")) - 1
    last = min(int(np.searchsorted(path.t, arc.end - margin)), len(path.t) - 1)
    return np.arange(min(max(first, 0), last), last + 1)


def _stops_the_catch(problem: Problem, path: Trajectory, name: str, inside: NDArray[np.intp]) -> bool:
    if not problem.harvest or name not in problem.names_in([problem.harvest]):
        return False
    catch = problem.evaluate(problem.harvest, path_values(path))
    return bool(np.median(np.abs(catch[inside])) <= NEGLIGIBLE * size(catch))


def _course(values: NDArray[np.float64], unit: str) -> str:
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


def _plateau(t: NDArray[np.float64], values: NDArray[np.float64]) -> str:
    """A turnpike: the level, away from both ends of an arc, near which a control spends most of it."""
    even = np.interp(np.linspace(t[0], t[-1], 101), t, values)
    level, band = float(np.median(even)), WOBBLE * np.ptp(values)
    near = np.abs(even - level) < band
    mostly = near.mean() > 0.6 and not (near[0] or near[-1]) and np.ptp(values) > STEADY * size(values)
    return f", mostly near {number(level, 3)}" if mostly else ""
