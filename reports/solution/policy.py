"""A solution's controls in words: "no fishing until 0.565 yr, then 800,000 trips/yr"."""

import math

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


def policy(problem: Problem, path: Trajectory) -> dict[str, str]:
    """One sentence, without a capital or full stop, for each control."""
    return {
        name: _stepped(problem, path, name) if control.step is not None else _by_arcs(problem, path, name)
        for name, control in problem.controls.items()
    }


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
    if len(arcs) == 1:
        phrase = _phrase(problem, path, name, arcs[0])
        return phrase if phrase.startswith(("rising", "falling")) else f"{phrase} throughout"
    shown = arcs[:MAX_PHRASES]
    # As few digits as still tell each switch from its neighbours.
    times = [0.0, *(arc.end for arc in shown)]
    digits = next((d for d in range(3, 9) if len({f"{t:.{d}g}" for t in times}) == len(times)), 9)
    phrases = [
        _phrase(problem, path, name, arc)
        + ("" if arc is arcs[-1] else f" until {labels.moment(problem, arc.end, digits)}")
        for arc in shown
    ]
    if len(arcs) > len(shown):
        phrases.append(f"{len(arcs) - len(shown)} more arc{'s' if len(arcs) - len(shown) > 1 else ''}")
    return ", then ".join(phrases)


def _phrase(problem: Problem, path: Trajectory, name: str, arc: Arc) -> str:
    inside = _samples(path, arc)
    if arc.kind in ("min", "max"):
        bound = problem.bounds(name)[arc.kind == "max"]
        if bound == 0 and _stops_the_catch(problem, path, name, inside):
            return "no fishing"
        return quantity(bound, labels.unit(problem, name))
    phrase = _course(_without_noise(path.controls[name])[inside], labels.unit(problem, name))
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
    if high - low > 1.02 * abs(last - first):
        return f"between {number(low, 4)} and {quantity(high, unit, 4)}"
    return f"{'rising' if last > first else 'falling'} from {number(first, 4)} to {quantity(last, unit, 4)}"
