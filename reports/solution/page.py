"""The report of one result, and the files that go with it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...data.files import write_files
from ...solve.results import Result
from ..kit.figures import embed, figure_bytes
from ..kit.pages import render
from ..kit.text import json_text
from ..rule.figure import rule_figure
from ..rule.record import rule_csv
from . import labels, summary
from .economics import binding_conditions, elasticities, shadow_prices
from .panels import PLATES, figures
from .policy import period_values, policy
from .record import result_record, solution_csv
from .statement import statement

REPORT, RECORD, TABLE = "report.html", "result.json", "solution.csv"
RULE_TABLE = "rule.csv"
NO_SOLUTION = "no-solution"


def write_report(result: Result, folder: str | Path, variant: str = "") -> Path:
    """Write `report.html`, `result.json`, `solution.csv` and the figures, all or none, and return the report's path.

    A run that found no solution never replaces one that did: its files go in the sub-folder `no-solution`.
    `variant` is a line under the title, such as the name of the scenario.
    """
    folder = Path(folder)
    images = {name: figure_bytes(figure) for name, figure in figures(result)}
    if result.rule:
        images["rule"] = figure_bytes(rule_figure(result.rule))
    files: dict[str, str | bytes] = {f"{name}.svg": image for name, image in images.items()}
    if result.rule:
        files[RULE_TABLE] = rule_csv(result.rule)
    if result.solution is not None:
        files[TABLE] = solution_csv(result.problem, result.solution)
    elif (folder / TABLE).exists():
        folder /= NO_SOLUTION
    files[RECORD] = json_text(result_record(result))
    files[REPORT] = render("solution.html", variant=variant, **page_context(result, images))
    stale = [
        *(f"{name}.svg" for name in (*PLATES, "rule")),
        RULE_TABLE,
        f"{NO_SOLUTION}/{REPORT}",
        f"{NO_SOLUTION}/{RECORD}",
    ]
    write_files(folder, files, remove=stale)
    return folder / REPORT


def page_context(result: Result, images: Mapping[str, bytes]) -> dict[str, Any]:
    """What the template shows."""
    problem, path = result.problem, result.solution
    context = {
        "title": labels.title(problem),
        "result": result,
        "problem": problem,
        "path": path,
        "labels": labels,
        "summary": summary,
        "statement": statement(problem),
        "images": images,
        "embed": embed,
    }
    if path is None:
        return context
    stepped = [name for name, control in problem.controls.items() if control.step is not None]
    return context | {
        "periods": {name: period_values(problem, path, name) for name in stepped},
        "prices": shadow_prices(problem, path),
        "binding": {condition.name for condition, _ in binding_conditions(problem, path)},
        "elasticities": elasticities(problem, path),
        "optima": [(optimum, policy(problem, optimum)) for optimum in (path, *result.rivals) if result.rivals],
    }
