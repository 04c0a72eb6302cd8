"""The report of one result, and the files that go with it."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...data.files import write_files
from ...models import Problem
from ...solve.results import Result, Trajectory
from ..kit.pages import embed, render
from ..kit.text import json_text, number
from ..rule.record import rule_csv
from ..stochastic import page as random_page
from . import labels, summary
from .course import without_noise
from .economics import along, binding_conditions, elasticities, is_on_decisions, shadow_prices, stated_conditions
from .panels import FIGURES, figures, time_shown
from .policy import period_values, policy
from .record import cycle_csv, result_record, solution_csv
from .statement import statement
from .svg import svg_bytes

REPORT, RECORD, TABLE = "report.html", "result.json", "solution.csv"
RULE_TABLE, CYCLE_TABLE = "rule.csv", "cycle.csv"
NO_SOLUTION = "no-solution"
MAX_PLAN_ROWS, MAX_PLAN_COLUMNS = 200, 6


def write_report(result: Result, folder: str | Path, variant: str = "") -> Path:
    """Write `report.html`, `result.json`, `solution.csv` and the figures, all or none, and return the report's path.

    A run that found no solution never replaces one that did: its files go in the sub-folder `no-solution`.
    `variant` is a line under the title, such as the name of the scenario.
    """
    folder = Path(folder)
    page, files = (random_page.report_and_files if result.uncertainty else _report_and_figures)(result, variant)
    if result.rule:
        files[RULE_TABLE] = rule_csv(result.rule)
    if result.solution and result.cycle:
        files[CYCLE_TABLE] = cycle_csv(result.problem, result.solution)
    if result.solution is not None:
        files[TABLE] = solution_csv(result.problem, result.solution)
    elif (folder / TABLE).exists():
        folder /= NO_SOLUTION
    files[RECORD] = json_text(result_record(result))
    files[REPORT] = page
    stale = [
        *(f"{name}.svg" for name in (*FIGURES, "rule")),
        *random_page.FILES,
        RULE_TABLE,
        CYCLE_TABLE,
        f"{NO_SOLUTION}/{REPORT}",
        f"{NO_SOLUTION}/{RECORD}",
    ]
    write_files(folder, files, remove=stale)
    return folder / REPORT


def _report_and_figures(result: Result, variant: str) -> tuple[str, dict[str, str | bytes]]:
    images = {name: svg_bytes(sheet) for name, sheet in figures(result)}
    if result.rule:
        from ..kit.figures import figure_bytes  # Only the rule's maps need Matplotlib.
        from ..rule.figure import rule_figure

        images["rule"] = figure_bytes(rule_figure(result.rule))
    page = render("solution.html", variant=variant, **page_context(result, images))
    return page, {f"{name}.svg": image for name, image in images.items()}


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
    stepped = [name for name, control in problem.controls.items() if control.step and not problem.discrete]
    return context | {
        "periods": {name: period_values(problem, path, name) for name in stepped},
        "prices": shadow_prices(problem, path),
        "conditions": list(_conditions(problem, path)),
        "closures": any(_is_ever_closed(problem, name) for name in problem.controls),
        "plan": _plan(problem, path),
        "elasticities": elasticities(problem, path),
        "optima": [(optimum, _choices(problem, optimum)) for optimum in (path, *result.rivals) if result.rivals],
    }


def _is_ever_closed(problem: Problem, control: str) -> bool:
    low, high = problem.bounds(control)
    return low == high or "t" in problem.variables_in(problem.controls[control].max)


def _choices(problem: Problem, path: Trajectory) -> list[tuple[str, str]]:
    controls = [(labels.label(problem, name), words) for name, words in policy(problem, path).items()]
    return summary.decisions(problem, path) + controls


def _conditions(problem: Problem, path: Trajectory) -> Iterator[str]:
    binding = {condition.name for condition, _ in binding_conditions(problem, path)}
    each = "in that period" if problem.discrete else "per unit of time"
    for condition in stated_conditions(problem):
        text = labels.condition_text(condition)
        if condition.name not in binding:
            yield f"{text} does not bind."
        elif is_on_decisions(problem, condition):
            yield f"{text} binds."
        elif condition.relation == "==":
            yield f"{text} holds: its multiplier, drawn below, is the gain {each} from a right side one unit lower."
        else:
            yield f"{text} binds: its multiplier, drawn below, is the gain {each} from easing it by one unit."


def _plan(problem: Problem, path: Trajectory) -> tuple[list[str], list[list[str]]] | None:
    """In discrete time, the headings and rows of a table with as many of the columns as fit the page."""
    if not problem.discrete:
        return None
    columns = {labels.label(problem, name): values for name, values in {**path.states, **path.controls}.items()}
    if len(columns) >= MAX_PLAN_COLUMNS:
        columns = {labels.label(problem, name): values for name, values in path.controls.items()}
    if problem.harvest in problem.definitions:
        columns[f"Catch {problem.harvest}"] = along(problem, path, problem.harvest)
    if not 0 < len(columns) <= MAX_PLAN_COLUMNS:
        return None
    shown = min(math.ceil(time_shown(path)) + 1, MAX_PLAN_ROWS)
    rows = list(zip(path.t, *map(without_noise, columns.values()), strict=True))[:shown]
    return ["t", *columns], [["" if math.isnan(value) else number(value) for value in row] for row in rows]
