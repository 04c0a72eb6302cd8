"""The sliders of a sweep's page. Each case's curves are worked out here, and the browser only swaps them.

The axes are the same for every case, so that what moves is the path.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...solve.sweep.results import Outcome, Sweep
from ...solve.sweep.sketches import select
from ..kit.style import Ticks, tick_labels
from ..kit.text import number, quantity
from ..solution import labels
from ..solution.layout import FLAT
from .tables import MAX_SHOWN_CHOICES, case_name, objective_text

# A panel's plotting area, in the units of its picture, where y runs downwards.
LEFT, RIGHT, TOP, BOTTOM = 84, 380, 8, 178


@dataclass(frozen=True)
class _Axis:
    """The values from `low` to `high` are drawn from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def place(self, values: Any) -> Any:
        share = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return np.round(self.start + share * (self.end - self.start), 1)

    def ticks(self, whole: bool = False) -> list[tuple[float, str]]:
        """Each tick's place and text."""
        values = Ticks(5, integer=whole).between(self.low, self.high)
        return list(zip(self.place(values).tolist(), tick_labels(values), strict=True))


def _value_axis(curves: Sequence[Sequence[float]]) -> _Axis:
    values = [value for curve in curves for value in curve if math.isfinite(value)]
    low, high = min(values, default=0.0), max(values, default=0.0)
    margin = 0.06 * (high - low if high - low > FLAT * max(abs(low), abs(high)) else abs(high) or 1.0)
    return _Axis(low - margin, high + margin, BOTTOM, TOP)


def _curve(path: Mapping[str, Sequence[float]], name: str, time: _Axis, axis: _Axis, steps: bool) -> str:
    """SVG path data. With `steps`, a value holds for its whole period."""
    if name not in path:
        return ""
    t, values = np.array(path["t"]), np.array(path[name])
    known = np.isfinite(values)
    holds = steps & (np.diff(t[known], prepend=math.nan) == 1)
    points = zip(time.place(t[known]).tolist(), axis.place(values[known]).tolist(), holds, strict=True)
    return "".join(
        f"H{x:g}V{y:g}" if held else f"{'L' if k else 'M'}{x:g} {y:g}" for k, (x, y, held) in enumerate(points)
    )


def _summary(result: Sweep, outcome: Outcome) -> str:
    """`verified; present value $12.5; Fleet k = 0.3; arcs max > singular`."""
    problem = result.problem
    if not outcome.has_solution:
        return f"{outcome.status}: {outcome.message}"
    parts = [outcome.status, f"{labels.objective_name(problem)} {objective_text(problem, outcome)}"]
    for name in result.chosen[:MAX_SHOWN_CHOICES]:
        amount = quantity(outcome.decisions.get(name), labels.unit(problem, name))
        parts.append(f"{labels.label(problem, name)} = {amount}")
    if outcome.has_arcs:
        parts.append(f"arcs {outcome.regime}")
    if not outcome.path:
        parts.append("an earlier, larger sweep did not keep this path, and --fresh draws it")
    return "; ".join(parts)


def _caption(result: Sweep, drawn: Sequence[Outcome], series: int) -> str:
    problem = result.problem
    notes = [
        "The mean path over the simulated futures." if problem.random else "The path in each case.",
        "The grey curves are those at the two ends of the slider that was moved last.",
    ]
    if any(math.isinf(outcome.horizon) for outcome in drawn):
        notes.append("With an infinite horizon, only the first part of a path is drawn.")
    if len(drawn) < len(result.cases):
        notes.append(f"{len(drawn):,} of the {len(result.cases):,} cases are drawn, evenly spread.")
    if series < len(problem.states) + len(problem.controls):
        notes.append("Only the first states and controls are drawn.")
    return " ".join(notes)


def slider_view(result: Sweep) -> dict[str, Any] | None:
    """What `sweep_slider.html` shows. None if there is only one case, or no path."""
    problem, selection = result.problem, select(result.cases)
    drawn = [result.outcomes[k] for k in selection.numbers]
    paths = [outcome.path for outcome in drawn if outcome.path]
    if len(drawn) < 2 or not paths:
        return None
    time = _Axis(0.0, max(path["t"][-1] for path in paths) or 1.0, LEFT, RIGHT)
    # Where the size of an index is varied, the cases differ in their states and controls.
    curves = {name: [path[name] for path in paths if name in path] for name in [*problem.states, *problem.controls]}
    axes = {name: _value_axis(found) for name, found in curves.items() if found}
    stepped = problem.controls if problem.discrete else {}
    frames = [
        {
            "curves": [_curve(outcome.path, name, time, axis, name in stepped) for name, axis in axes.items()],
            "summary": _summary(result, outcome),
        }
        for outcome in drawn
    ]
    sliders = [{"name": name, "stops": [number(v) for v in values]} for name, values in selection.sliders.items()]
    in_turn = {"name": "Case", "stops": [f"{k + 1}: {case_name(result.cases[k])}" for k in selection.numbers]}
    return {
        "sliders": sliders or [in_turn],
        "frames": frames,
        "panels": [
            {"title": labels.label(problem, name), "unit": labels.unit(problem, name), "ticks": axis.ticks()}
            for name, axis in axes.items()
        ],
        "times": time.ticks(whole=problem.discrete),
        "time_unit": problem.time_unit,
        "area": (LEFT, RIGHT, TOP, BOTTOM),
        "caption": _caption(result, drawn, len(axes)),
    }
