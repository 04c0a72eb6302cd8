"""The numbers behind each of a paper's figures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...data.paper_files import Plate, Series
from ...models.problem.problem import Problem
from ..equilibria.analysis import fixed_control
from ..equilibria.results import Diagram, FixedControl, SteadyState
from .workbench import METHODS, Workbench, path_sample, point_sample

SCAN_POINTS = 13


@dataclass(frozen=True, eq=False)
class Trace:
    """Part of one line of a panel.

    Its `role` is a method, `turnpike` for the steady level, `stable` or `unstable` for a branch, or `fold`.
    """

    label: str
    role: str
    x: Any
    y: Any


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure's data: `traces` for each of the plate's panels, or else a `flow`, or a `diagram` with `points`."""

    plate: Plate
    problem: Problem
    traces: Mapping[tuple[str, str], tuple[Trace, ...]] = field(default_factory=dict)
    flow: FixedControl | None = None
    diagram: Diagram | None = None
    points: Mapping[str, SteadyState] = field(default_factory=dict)


def make_chart(bench: Workbench, plate: Plate) -> Chart:
    """Solve what the plate needs."""
    problem = bench.problem(plate.measure)
    if plate.kind == "flow":
        return Chart(plate, problem, flow=fixed_control(problem, plate.measure.hold))
    if plate.kind == "diagram":
        return Chart(plate, problem, diagram=bench.diagram(plate.measure), points=bench.points(plate.measure).points)
    trace = {"paths": _path, "yields": _yield, "scan": _scan}[plate.kind]
    traces = {
        panel: tuple(Trace(line.label, *part) for line in lines for part in trace(bench, plate, line))
        for panel, lines in plate.panels.items()
    }
    return Chart(plate, problem, traces)


def _path(bench: Workbench, plate: Plate, line: Series) -> Iterator[tuple[str, Any, Any]]:
    measure = line.measure
    result = bench.result(measure)
    for method in METHODS[:2]:
        if path := getattr(result, method):
            sample = path_sample(path)
            yield method, sample["t"], bench.evaluate(measure, measure.of, sample)
    if plate.steady and result.solution and (point := bench.points(measure).points.get("optimal")):
        level = bench.evaluate(measure, measure.of, point_sample(point))
        yield "turnpike", [0, result.solution.t[-1]], [level, level]


def _yield(bench: Workbench, _: Plate, line: Series) -> Iterator[tuple[str, Any, Any]]:
    diagram, name = bench.diagram(line.measure), line.measure.of
    for branch in diagram.branches:
        if branch.levels[name].any():
            for stable, part in branch.stretches():
                yield "stable" if stable else "unstable", branch.control[part], branch.levels[name][part]
    for found in diagram.bifurcations:
        if found.kind == "fold":
            yield "fold", [found.value], [found.point.levels[name]]


def _scan(bench: Workbench, plate: Plate, line: Series) -> Iterator[tuple[str, Any, Any]]:
    name, least, greatest, _ = plate.over
    values = [float(f"{value:.3g}") for value in np.geomspace(least, greatest, SCAN_POINTS)]
    measures = (replace(line.measure, set={**line.measure.set, name: value}) for value in values)
    yield "steady_state", values, [bench.values(measure)["steady_state"] for measure in measures]
