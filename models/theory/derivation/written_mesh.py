"""The NLP of a problem in continuous time on a small mesh, as `transcribe` builds it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...formulas.expressions import parse
from ...formulas.indexed import text_of
from ...problem.breaks import SWITCHES, Timetable
from ...problem.first_guess import floors
from ...problem.numeric import Numeric
from ...problem.problem import FreeHorizon, Problem
from ...transcription.mesh import plain_mesh, radau
from ...transcription.pyomo_model import transcribe
from ...transcription.transcription import Transcription
from .written_nlp import Row, WrittenNlp

UNDISCOUNTED_CUT = 10.0
MOST_BREAKS = 3
LARGEST_SIMULATED = 5_000
_KINDS = {
    "opening": "decisions",
    "initial": "initial",
    "rate_disc_eq": "slope",
    "ode": "dynamics",
    "path": "path",
    "path_at_start": "period start",
    "held": "held",
    "change": "change",
    "final": "final",
}
"""What each of the model's constraints is called here."""


def shortened(problem: Problem, elements: int) -> Problem:
    """With what a few elements cannot hold cut down: an infinite horizon, many breaks, more periods than elements."""

    def ending_at(end: float) -> Problem:
        return replace(problem, objective=replace(problem.objective, horizon=end, period=None))

    if math.isinf(problem.horizon_range[1]):
        cut = float(f"{1 / problem.discount:.1g}") if problem.discount > 0 else UNDISCOUNTED_CUT
        problem = ending_at(problem.period or cut)
    if (switches := timed_switches(problem)) and not isinstance(problem.objective.horizon, FreeHorizon):
        breaks, most = Timetable(problem, switches).breaks, max(elements - 1, MOST_BREAKS)
        problem = ending_at(float(breaks[most])) if len(breaks) > most else problem
    horizon = problem.horizon_range[1]
    controls = {
        name: replace(control, step=horizon / elements)
        if problem.number(control.step) * elements < horizon
        else control
        for name, control in problem.controls.items()
    }
    return problem if controls == problem.controls else replace(problem, controls=controls)


def timed_switches(problem: Problem) -> list[str]:
    """A formula for each jump or bend in t alone."""
    nodes = problem.nodes_in(problem.running_formulas)
    switches = (node.args[0] if node.op == "if" else node for node in nodes if node.op in SWITCHES)
    timed = (node for node in switches if problem.variables_in(node) == {"t"})
    return [f"if({text_of(node)}, 1, 0)" if node.op == "compare" else text_of(node) for node in timed]


def _transcribed(problem: Problem, elements: int, degree: int) -> Any:
    """The model of `transcribe`, without its first guess where the formulas are too long to simulate many times."""
    formulas = [*problem.running_formulas, *problem.definitions.values()]
    if sum(parse(formula).size for formula in formulas) <= LARGEST_SIMULATED:
        model = transcribe(problem, elements, degree)
        model.first_control.deactivate()  # It only extrapolates the controls to t = 0.
        return model
    numeric, horizon = Numeric(problem), problem.horizon_range[1]
    mesh = plain_mesh(numeric, np.linspace(0, horizon, elements + 1), degree, ())
    sizes, controls = np.maximum(np.abs(numeric.initial), 1), np.clip(1, numeric.lower, numeric.upper)
    model = Transcription(numeric, mesh, floors(numeric, sizes, controls)).written_out()
    initial = dict(zip(numeric.problem.states, numeric.initial.tolist(), strict=True))
    for (name, _), variable in model.state.items():
        variable.set_value(initial[name], skip_validation=True)
    if hasattr(model, "horizon"):
        model.horizon.set_value(horizon)
    return model


class WrittenMesh(WrittenNlp):
    """A decision is carried along as one more state, which never moves. Breaks add elements."""

    def __init__(self, problem: Problem, elements: int, degree: int) -> None:
        model = _transcribed(problem, elements, degree)
        # The ends of periods cannot move, so they are no part of the optimisation.
        for knot in model.knot.values() if hasattr(model, "knot") else ():
            knot.fix(knot.lb)
        self._points = {s: k for k, s in enumerate(model.t)}
        super().__init__(problem, model, round(model.t.last()), degree)

    def _unknowns(self) -> Iterator[tuple[Any, str, str, int]]:
        model = self.model
        yield from ((variable, "decision", name, 0) for name, variable in model.decision.items())
        families = (("state", model.state, model.states), ("slope", model.rate, model.states))
        for s, point in self._points.items():
            for kind, family, names in (*families, ("control", model.control, model.controls))[: 3 if point else 1]:
                yield from ((family[name, s], kind, name, point) for name in names)
        if hasattr(model, "horizon"):
            yield model.horizon, "time", "t", 0

    def _described(self, constraint: Any) -> tuple[str, str, int]:
        problem, kind, index = self.problem, _KINDS[constraint.parent_component().name], constraint.index()
        key = index[0] if isinstance(index, tuple) else index
        if kind == "path":
            key = problem.path_conditions[key].name
        elif kind == "final":
            key = sorted(problem.end_conditions, key=lambda condition: problem.varies(condition.right))[key - 1].name
        point = self._points[index[1]] if isinstance(index, tuple) else self._latest_point(constraint)
        return kind, key if isinstance(key, str) else "", point

    def times(self) -> list[float]:
        return [pyo.value(time) for time in self.model.time.values()]

    def factor(self, row: Row) -> float:
        """Adding b to the right of dx/ds = Δ·f at a point of weight w adds w·b to the state, worth e^(−δt)·λ·w·b.

        Raising the right of g ≥ 0 by b costs e^(−δt)·μ·b for a time of w·Δ. Δ is the length of the element.
        """
        element, place = divmod(row.point - 1, self.degree)
        start, t, end = (self._time(point) for point in (element * self.degree, row.point, (element + 1) * self.degree))
        weight = float(radau(self.degree).weights[place]) * (start - end if row.kind == "path" else 1)
        return math.exp(min(self.problem.discount * t, 600)) / weight

    def _time(self, point: int) -> float:
        return float(pyo.value(self.model.time[self.model.t.at(point + 1)]))
