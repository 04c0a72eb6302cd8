"""`fishopt explain`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from ...models import InputError
from ..common import JsonOption, ProblemArgument, ScenarioOption, SetOption, finish, load, output_folder, progress

WIDEST = 110


def command(
    source: ProblemArgument,
    scenario: ScenarioOption = None,
    settings: SetOption = None,
    elements: Annotated[int, typer.Option(metavar="N", help="Elements, or periods, to write out.")] = 2,
    degree: Annotated[int, typer.Option(metavar="K", help="Collocation points in each element.")] = 2,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A folder for all three formats, or one .html, .tex or .json file."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Derive a problem's optimality conditions, and write out its NLP.

    Prints the derivation, and writes it as HTML, LaTeX and JSON.

    \b
    Examples:
      fishopt explain sardinella-effort
      fishopt explain my-fishery.toml --out handout.tex
      fishopt explain sardinella-quota --elements 3 --degree 1 --json
    """
    problem = load(source, scenario, settings)
    one_file = out is not None and out.suffix.lower() in (".html", ".tex", ".json")
    if out and one_file and out.exists() and Path(source).exists() and out.samefile(source):
        raise InputError(f"--out {out}: that is the problem itself; choose another name")
    target = out if one_file else output_folder(out, as_json, source, scenario)

    with progress("Deriving"):
        from ...reports.explanation.page import as_record, as_text, write_explanation
        from ...solve.explanation import explain

        explanation = explain(problem, elements, degree)
        files = write_explanation(explanation, target) if target else []
    if as_json:
        finish(as_record(explanation) | {"files": files}, as_json)
    width = min(shutil.get_terminal_size((WIDEST, 0)).columns, WIDEST)
    finish({}, as_json, as_text(explanation, width), "", f"Wrote {', '.join(map(str, files))}")
