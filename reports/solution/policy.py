"""A solution's controls in words: "no fishing until 0.565 yr, then 800,000 trips/yr"."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ...models import Problem
from ...solve.results import Arc, Trajectory
from ..kit.text import number, quantity
from . import labels
from .course import MAX_PHRASES, STEADY, WOBBLE, course, plateau, stops_the_catch, without_noise
from .economics import NEGLIGIBLE, binding_conditions, size
from .periods import by_periods

MAX_SPELLS = 3
RIPPLE = 0.01
"""A singular control that holds a stock still, and moves by less than this fraction, is called constant."""


def policy(problem: Problem, path: Trajectory) -> dict[str, str]:
    """One sentence, without a capital or full stop, for each control."""
    return {name: _in_words(problem, path, name) for name in problem.controls}


def _in_words(problem: Problem, path: Trajectory, name: str) -> str:
    if problem.discrete:
        return by_periods(problem, path, name) + _reach(problem, path, name)
    if problem.controls[name].step is not None:
        return _stepped(problem, path, name)
    if path.cycle is None:
        return _by_arcs(problem, path, name) + _reach(problem, path, name)
    period = float(path.cycle.t[-1])
    arcs = path.arcs.get(name) or (Arc("interior", 0.0, period),)
    first = tuple(replace(arc, end=min(arc.end, period)) for arc in arcs if arc.start < period * (1 - NEGLIGIBLE))
    words = _by_arcs(problem, replace(path, horizon=period, arcs={name: first}), name)
    return f"in the first period, {words}"


def _reach(problem: Problem, path: Trajectory, name: str) -> str:
    """Where a control has not settled by its last sample, the words must not pass for its long run."""
    if math.isfinite(path.horizon):
        return ""
    values, limit = path.controls[name][np.isfinite(path.controls[name])], path.steady_state.get(name, math.nan)
    settled = abs(values[-1] - limit) <= WOBBLE * size(values)
    settled = settled and (problem.discrete or math.isinf(path.arcs[name][-1].end))
    return "" if settled else f" (up to {labels.moment(problem, path.t[-1])})"


def period_values(problem: Problem, path: Trajectory, name: str) -> list[tuple[float, float, float]]:
    """Start, end and value of each period of a stepped control."""
    step = problem.number(problem.controls[name].step)
    starts = step * np.arange(math.ceil(path.horizon / step * (1 - NEGLIGIBLE)))
    ends = np.minimum(starts + step, path.horizon)
    values = without_noise(path.at((starts + ends) / 2)[name])
    return list(zip(starts.tolist(), ends.tolist(), values.tolist(), strict=True))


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
    if len(stages) > MAX_PHRASES and len({last, *(phrase for phrase, _ in stages)}) <= MAX_PHRASES // 2:
        return _by_spells(problem, [*stages, (last, arcs[-1].end)])
    if len(stages) > MAX_PHRASES:
        stages, last = stages[:MAX_PHRASES], f"{len(stages) + 1 - MAX_PHRASES} more stages"
    # As few digits as still tell each switch from its neighbours and from the end.
    times = [0.0, *(end for _, end in stages), path.horizon]
    digits = next((d for d in range(3, 9) if len({f"{t:.{d}g}" for t in times}) == len(times)), 9)
    return ", then ".join([*(f"{phrase} until {labels.moment(problem, end, digits)}" for phrase, end in stages), last])


def _by_spells(problem: Problem, stages: list[tuple[str, float]]) -> str:
    """A few phrases that keep coming back, as with the seasons: each once, with its first spells."""
    spells: dict[str, list[str]] = {}
    for start, (phrase, end) in zip([0.0, *(end for _, end in stages)], stages, strict=False):
        spells.setdefault(phrase, []).append(f"{number(start, 4)} to {number(end, 4)}")
    told = []
    for phrase, times in spells.items():
        more = f" and {len(times) - MAX_SPELLS} more spells" if len(times) > MAX_SPELLS + 1 else ""
        listed = ", ".join(times[:MAX_SPELLS] if more else times)
        told.append(f"{phrase} over {f'{listed} {problem.time_unit}' if problem.time_unit else f't = {listed}'}{more}")
    return "; ".join(told)


def _phrase(problem: Problem, path: Trajectory, name: str, arc: Arc) -> str:
    inside = _samples(path, arc)
    levels = without_noise(path.controls[name])[inside]
    if arc.kind in ("min", "max"):
        bound = problem.bounds(name)[arc.kind == "max"]
        if (bound == 0 or not levels.any()) and stops_the_catch(problem, path, name, inside):
            return "no fishing"
        if math.isfinite(bound):
            return quantity(bound, labels.unit(problem, name))
        return f"{course(levels, labels.unit(problem, name))} (its {arc.kind}imum)"
    phrase = course(levels, labels.unit(problem, name)) + plateau(path.t[inside], levels)
    if arc.kind == "singular":
        held = [
            f", holding {labels.label(problem, state)} at {quantity(values[inside][0], labels.unit(problem, state), 4)}"
            for state, values in path.states.items()
            if np.ptp(values[inside]) < STEADY * min(size(values[inside]), np.ptp(values) or math.inf)
        ]
        if held and np.ptp(levels) < RIPPLE * size(levels):
            phrase = quantity(float(f"{np.median(levels):.4g}"), labels.unit(problem, name), 4)
        return f"{phrase} (singular{held[0] if held else ''})"
    if arc.kind == "constrained":
        binding = [c for c, binds in binding_conditions(problem, path) if binds[inside].mean() > 0.5]
        if binding:
            return f"{phrase} (to keep {labels.condition_text(binding[0])})"
        return phrase + " (on a kink)" * problem.kinked
    return phrase


def _samples(path: Trajectory, arc: Arc) -> NDArray[np.intp]:
    """The samples on an arc. Of the two at a jump, that is the later at its start and the earlier at its end."""
    margin = 1e-11 * path.t[-1]
    first = int(np.searchsorted(path.t, arc.start + margin, side="right")) - 1
    last = min(int(np.searchsorted(path.t, arc.end - margin)), len(path.t) - 1)
    return np.arange(min(max(first, 0), last), last + 1)
