"""A steady-state analysis as JSON and CSV."""

from typing import Any

from ...solve.equilibria.results import Equilibria, SteadyState
from ..kit.text import csv_text
from .tables import notes, plain_name


def equilibria_record(result: Equilibria) -> dict[str, Any]:
    """What `fishopt equilibria --json` prints."""
    diagram = result.diagram
    return {
        "status": "ok",
        "discount": result.problem.discount,
        "decisions": result.decisions,
        "left_out": result.left_out,
        "points": {name: _point(point) for name, point in result.points.items()},
        "omitted": result.omitted,
        "alternatives": {name: list(map(_point, points)) for name, points in result.alternatives.items()},
        "bounded_optimum": result.bounded_optimum and _point(result.bounded_optimum),
        "at": {"controls": result.at.controls, "steady_states": list(map(_point, result.at.steady_states))},
        "bifurcations": [
            {"kind": found.kind, "control": diagram.control, "value": found.value, **_point(found.point)}
            for found in diagram.bifurcations
        ],
        "sensitivity": result.sensitivity,
        "diagram": {key: value for key, value in vars(diagram).items() if key != "bifurcations"},
        "messages": notes(result),
    }


def _point(point: SteadyState) -> dict[str, Any]:
    record = vars(point) | {"eigenvalues": [{"real": s.real, "imag": s.imag} for s in point.eigenvalues]}
    return record if point.costates else {key: v for key, v in record.items() if key not in ("costates", "binding")}


def branches_csv(result: Equilibria) -> str:
    """The yield curve and bifurcation diagram, one steady state a row."""
    control, branches = result.diagram.control, result.diagram.branches
    names = list(branches[0].levels) if branches else []
    rows = (
        [k, *row]
        for k, branch in enumerate(branches, 1)
        for row in zip(branch.control, *branch.levels.values(), branch.stable, strict=True)
    )
    return csv_text(["branch", control, *(plain_name(name) for name in names), "stable"], rows)
