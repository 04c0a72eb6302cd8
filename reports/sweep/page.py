"""The page and files of a sweep."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...data.files import write_files
from ...data.problem_files import JSON_FORMAT
from ...solve.sweep.results import Sweep, have_same_inputs, is_grid
from ..kit.text import json_text
from ..solution import labels
from . import tables

REPORT = "sweep.html"
FIGURES = ("curves", "regimes", "objective")
MAX_PAGE_ROWS = 200


def write_sweep(result: Sweep, folder: str | Path, variant: str = "") -> Path:
    """Write `sweep.html`, `sweep.csv`, `sweep.json` and the figures, and return the page's path."""
    from ..kit.figures import embed, figure_bytes
    from ..kit.pages import render
    from ..solution.statement import statement
    from .slider import slider_view

    plates = {name: (figure_bytes(figure), caption) for name, figure, caption in sweep_plates(result)}
    files: dict[str, str | bytes] = {f"sweep-{name}.svg": image for name, (image, _) in plates.items()}
    files["sweep.csv"] = tables.sweep_csv(result)
    files["sweep.json"] = json_text({"format": JSON_FORMAT, **tables.sweep_record(result)})
    headings, rows = tables.case_table(result, MAX_PAGE_ROWS)
    files[REPORT] = render(
        "sweep.html",
        title=tables.title(result, variant),
        result=result,
        tone="good" if list(result.counts) == ["verified"] else "warn" if result.status == "ok" else "bad",
        verdict=tables.verdict(result),
        plates=[(embed(image, caption), caption) for image, caption in plates.values()],
        slider=slider_view(result),
        regimes=tables.regimes(result) if result.has_arcs else {},
        troubles=tables.troubles(result),
        headings=headings,
        rows=rows,
        limit=MAX_PAGE_ROWS,
        statement=statement(result.problem),
    )
    write_files(folder, files, remove=[f"sweep-{name}.svg" for name in FIGURES])
    return Path(folder, REPORT)


def sweep_plates(result: Sweep) -> Iterator[tuple[str, Any, str]]:
    """Each Matplotlib figure, between its name and its caption."""
    from . import figures

    if result.status != "ok":
        return
    varied = result.varied if have_same_inputs(result.cases) else []
    objective = labels.objective_name(result.problem)
    if len(varied) == 1:
        caption = f"The optimum as {varied[0]} varies. The bands show "
        caption += "the order of the arcs." if result.has_arcs else "each case's status."
        yield "curves", figures.curves_figure(result, *varied), caption
        return
    if len(varied) == 2 and (result.has_arcs or len(result.counts) > 1):
        shown = "Policy regimes: the order of the arcs in" if result.has_arcs else "The status of"
        yield "regimes", figures.regime_map(result, *varied), f"{shown} each case, by {varied[0]} and {varied[1]}."
    if len(varied) == 2 and is_grid(result.cases):
        shown = f"{objective} and the decisions" if result.chosen else objective
        yield "objective", figures.objective_curves(result, *varied), f"The {shown} as {varied[0]} varies."
    else:
        yield "objective", figures.objective_by_case(result), f"The {objective} of each case that has a solution."
