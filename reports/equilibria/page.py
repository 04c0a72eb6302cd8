"""The page and files of a steady-state analysis, and its summary for the terminal."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...data.files import write_files
from ...data.problem_files import JSON_FORMAT
from ...solve.equilibria.results import Equilibria
from ..kit.pages import render
from ..kit.text import json_text, printable
from ..solution import labels
from .record import branches_csv, equilibria_record
from .tables import Table, at_settings, notes, settings, tables

REPORT = "equilibria.html"
FIGURES = ("yield-curve", "bifurcation", "dynamics")
MOST_COLUMNS = 6
"""In the terminal a wider table, as of many ages, is shown in parts."""


def write_equilibria(result: Equilibria, folder: str | Path) -> Path:
    """Write `equilibria.html`, `equilibria.json`, `branches.csv` and the figures, and return the page's path."""
    from ..kit.figures import embed, figure_bytes
    from ..solution.statement import statement

    plates = {name: (figure_bytes(figure), caption) for name, figure, caption in plates_of(result)}
    files: dict[str, str | bytes] = {f"{name}.svg": image for name, (image, _) in plates.items()}
    files["equilibria.json"] = json_text({"format": JSON_FORMAT, **equilibria_record(result)})
    files["branches.csv"] = branches_csv(result)
    files[REPORT] = render(
        "equilibria.html",
        title=f"{labels.title(result.problem)}: steady states",
        problem=result.problem,
        statement=statement(result.problem),
        notes=notes(result),
        tables=tables(result),
        plates=[(embed(image, caption), caption) for image, caption in plates.values()],
    )
    write_files(folder, files, remove=[f"{name}.svg" for name in FIGURES])
    return Path(folder, REPORT)


def plates_of(result: Equilibria) -> Iterator[tuple[str, Any, str]]:
    """Each figure, between its name and its caption."""
    from .figures import diagram_figure, flow_figure

    problem, diagram = result.problem, result.diagram
    if diagram.branches:
        names = list(diagram.branches[0].levels)
        rates, states = ([name for name in names if (name in problem.states) == wanted] for wanted in (False, True))
        sustained = "Sustained yield and payoff" if problem.harvest else "Sustained payoff"
        varied = f"as {diagram.control} varies" + (f", at {settings(problem, diagram.held)}" if diagram.held else "")
        yield FIGURES[0], diagram_figure(problem, diagram, result.points, rates), f"{sustained} {varied}."
        yield FIGURES[1], diagram_figure(problem, diagram, result.points, states), f"Steady states {varied}."
    kind = "Phase portrait" if len(result.at.grid) == 2 else "Solution curves"
    yield FIGURES[2], flow_figure(problem, result.at), f"{kind}{at_settings(problem, result.at.controls)}."


def equilibria_summary(result: Equilibria) -> list[Any]:
    """Text and Rich tables for the terminal."""
    items: list[Any] = [labels.title(result.problem)]
    for table in tables(result):
        columns = range(1, len(table.header)) if table.rows else range(0)
        grids = [_grid(table, [0, *columns[k : k + MOST_COLUMNS]]) for k in range(0, len(columns), MOST_COLUMNS)]
        items += ["", table.title, *grids, *[table.note] * bool(table.note)]
    return [*items, "", *notes(result)]


def _grid(table: Table, columns: list[int]) -> Any:
    import rich.box
    import rich.table

    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k in columns:
        # A number is never cut short or folded: the words make room for it.
        widest = max((len(word) for row in table.rows for word in row[k].split()), default=0)
        grid.add_column(printable(table.header[k]), justify="right" if k else "left", overflow="fold", min_width=widest)
    for row in table.rows:
        grid.add_row(*(printable(row[k]) for k in columns))
    return grid
