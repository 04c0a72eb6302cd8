"""Works out a `Measure` by every method that applies to it, solving each problem once."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from ... import solve
from ...data.paper_files import Measure
from ...models.problem.problem import Problem
from ..equilibria.analysis import bifurcation_diagram, reference_points, steady_states_under
from ..equilibria.results import Diagram, ReferencePoints, SteadyState
from ..results import Result, Trajectory

METHODS = ("direct", "indirect", "steady_state", "closed_form")
ON_PATH = ("start", "switch", "middle", "end", "min", "max", "mean")
ARC_KINDS = ("min", "max", "interior", "singular", "constrained")
FINE_SAMPLES = 4001
JUMP = 1e-9
"""Samples closer than this fraction of the horizon are the two sides of a jump."""

Sample = dict[str, Any]
Answer = TypeVar("Answer")


@dataclass(eq=False)
class Workbench:
    """`runs` has each dynamic solution so far, under a description of its case."""

    cases: Mapping[str, Problem]
    notation: Mapping[str, str]
    runs: dict[str, Result] = field(default_factory=dict)
    _answers: dict[tuple[str, str], Any] = field(default_factory=dict)

    def problem(self, measure: Measure) -> Problem:
        return self._once("problem", measure, lambda: self.cases[measure.case].with_parameters(measure.set))

    def result(self, measure: Measure) -> Result:
        if (name := case_name(measure)) not in self.runs:
            self.runs[name] = solve.cross_check(self.problem(measure), search=False)
        return self.runs[name]

    def points(self, measure: Measure) -> ReferencePoints:
        return self._once("points", measure, lambda: reference_points(self.problem(measure)))

    def diagram(self, measure: Measure) -> Diagram:
        points = self.points(measure).points.values()
        return self._once("diagram", measure, lambda: bifurcation_diagram(self.problem(measure), points))

    def _once(self, what: str, measure: Measure, work: Callable[[], Answer]) -> Answer:
        key = (what, case_name(measure))
        if key not in self._answers:
            self._answers[key] = work()
        answer: Answer = self._answers[key]
        return answer

    def evaluate(self, measure: Measure, formula: Any, sample: Sample) -> Any:
        """A formula over a sample, which may use the paper's notation."""
        problem = self.problem(measure)
        extended = self._once(
            "notation", measure, lambda: replace(problem, definitions={**problem.definitions, **self.notation})
        )
        return extended.evaluate(formula, sample)

    def values(self, measure: Measure) -> dict[str, float]:
        """The measure by each of `METHODS` that applies. It is NaN where one applies and found nothing."""
        methods = METHODS[:2] if measure.at in ON_PATH else METHODS[2:3] if measure.at else ()
        found = {method: self._value(measure, method) for method in methods}
        return found | ({"closed_form": self._closed_form(measure)} if measure.closed_form else {})

    def _value(self, measure: Measure, method: str) -> float:
        sample = self._sample(measure, method)
        other = self._sample(replace(measure, **measure.reference), method) if measure.reference else {}
        if sample is None or other is None:
            return math.nan
        value = self.evaluate(measure, measure.of, sample | {f"{name}_ref": v for name, v in other.items()})
        if measure.at == "mean":
            return float(np.trapezoid(value, sample["t"]) / sample["t"][-1])
        return float(np.min(value) if measure.at == "min" else np.max(value))

    def _closed_form(self, measure: Measure) -> float:
        sample = {}
        if measure.root:
            state = next(iter(self.problem(measure).states))
            low, high = (float(self.evaluate(measure, end, {})) for end in measure.between)
            sample[state] = brentq(lambda x: float(self.evaluate(measure, measure.root, {state: x})), low, high)
        return float(self.evaluate(measure, measure.closed_form, sample))

    def _sample(self, measure: Measure, method: str) -> Sample | None:
        if measure.at in ON_PATH:
            path = getattr(self.result(measure), method)
            return None if path is None else _taken_at(path, measure.at)
        point = self._point(measure)
        if point is None:
            return None
        sample = point_sample(point)
        if measure.at == "optimal":
            for name, found in self.points(measure).sensitivity.items():
                sample |= {f"d{y.strip('[]')}_d{name}": slope for y, slope in found.derivatives.items()}
        return sample

    def _point(self, measure: Measure) -> SteadyState | None:
        if measure.at == "steady":
            search = partial(steady_states_under, self.problem(measure), measure.hold)
            found = self._once(f"steady under {measure.hold}", measure, search)
            return min(found, key=lambda point: not point.stable, default=None)
        if measure.at in ("transcritical", "fold", "hopf"):
            return next((b.point for b in self.diagram(measure).bifurcations if b.kind == measure.at), None)
        return self.points(measure).points.get(measure.at)


def case_name(measure: Measure) -> str:
    """`low-stock, Emax = 450000`."""
    return ", ".join([measure.case, *(f"{name} = {value}" for name, value in measure.set.items())])


def point_sample(point: SteadyState) -> Sample:
    """The names that a formula may use at a steady state."""
    eigenvalues = np.array(point.eigenvalues or [math.nan])
    sample = {name.strip("[]"): value for name, value in point.levels.items()}
    sample |= {f"lambda_{name}": value for name, value in point.costates.items()}
    leading = {"growth": eigenvalues[0].real, "turning": eigenvalues[0].imag}
    return sample | leading | {"trace": eigenvalues.sum().real, "det": eigenvalues.prod().real}


def path_sample(path: Trajectory) -> Sample:
    """The names that vary along a path, on a grid fine enough for its extremes and averages."""
    columns = {**path.states, **path.controls, **{f"lambda_{name}": v for name, v in path.costates.items()}}
    table, end = np.column_stack([path.t, *columns.values()]), path.t[-1]
    pieces = []
    for piece in np.split(table, np.flatnonzero(np.diff(path.t) < JUMP * end) + 1):
        times = np.linspace(piece[0, 0], piece[-1, 0], 2 + int(FINE_SAMPLES * np.ptp(piece[:, 0]) / end))
        pieces.append(CubicSpline(piece[:, 0], piece)(times) if len(piece) > 1 else piece)
    return dict(zip(("t", *columns), np.vstack(pieces).T, strict=True))


def _taken_at(path: Trajectory, place: str) -> Sample:
    sample, arcs = path_sample(path), next(iter(path.arcs.values()))
    switch = arcs[0].end if len(arcs) > 1 else math.nan
    times = {"start": 0.0, "switch": switch, "middle": path.t[-1] / 2, "end": path.t[-1]}
    if place in times:
        sample = {name: np.interp(times[place], sample["t"], values) for name, values in sample.items()}
    lengths = {f"time_{kind}": sum(arc.end - arc.start for arc in arcs if arc.kind == kind) for kind in ARC_KINDS}
    return sample | lengths | {"J": path.objective}
