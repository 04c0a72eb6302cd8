"""A page for each paper, `index.html`, and the ledger's files."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ...data.files import write_files
from ...data.problem_files import JSON_FORMAT
from ...solve.papers.ledger import AGREES, CLOSE, Row
from ...solve.papers.reproduction import Reproduction
from ...solve.papers.workbench import METHODS
from ..kit.figures import embed, figure_bytes
from ..kit.pages import render
from ..kit.text import json_text, number
from ..solution.statement import statement
from .figures import chart_figure
from .ledger import ledger_csv, ledger_record, tally

INDEX = "index.html"


def write_reproductions(
    papers: Sequence[Reproduction], folder: str | Path, advance: Callable[[], None] = lambda: None
) -> Path:
    """Write every page, figure and ledger file, all or none, and return the index's path. Each figure is a step."""
    helpers = {"tally": tally, "methods": _methods, "shown": _shown, "tone": _tone}
    files: dict[str, str | bytes] = {}
    for done in papers:
        plates = []
        for chart in done.charts:
            image = files[f"{done.paper.name}/{chart.plate.name}.svg"] = figure_bytes(chart_figure(chart))
            plates.append((embed(image, chart.plate.caption), chart.plate.caption))
            advance()
        problem = done.paper.cases["base"]
        context = {"done": done, "paper": done.paper, "problem": problem, "statement": statement(problem)}
        files[f"{done.paper.name}.html"] = render(
            "paper.html", title=done.paper.title, plates=plates, **context, **helpers
        )
    files[INDEX] = render("papers.html", title="Published results, reproduced", papers=papers, **helpers)
    files["ledger.csv"] = ledger_csv(papers)
    files["ledger.json"] = json_text({"format": JSON_FORMAT, **ledger_record(papers)})
    write_files(folder, files)
    return Path(folder, INDEX)


def _methods(rows: Sequence[Row]) -> list[str]:
    return [method for method in METHODS if any(method in row.values for row in rows)]


def _shown(row: Row, value: float) -> str:
    """A computed value, to a digit more than the printed one and at least six."""
    digits = len(row.entry.printed.replace(",", "").replace(".", "").lstrip("-0"))
    return (
        number(value, min(max(6, digits + 1), 10) if row.entry.printed else 7)
        if abs(value) > 1e-9
        else number(round(value, 9) + 0.0)
    )


def _tone(row: Row) -> str:
    return {AGREES: "good", CLOSE: "warn"}.get(row.verdict, "bad") if row.entry.printed else ""
