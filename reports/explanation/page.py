"""An explanation as a page, a LaTeX file, terminal text and a JSON record."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...data.files import write_files
from ...data.problem_files import JSON_FORMAT
from ...models.problem.tables import to_tables
from ...models.theory.derivation.notation import names_of
from ...solve.explanation import Explanation
from ..kit.pages import render
from ..kit.text import json_text, plain
from ..solution.labels import title
from . import latex
from .blocks import Block
from .maths import breakable
from .patterns import picture
from .program import the_program
from .terminal import Terminal
from .theory import the_conditions, the_problem

STEM = "explanation"


def _blocks(explanation: Explanation) -> Iterator[Block]:
    yield from the_problem(explanation.problem)
    yield from the_conditions(explanation.problem, explanation.derivation)
    yield from the_program(explanation)


def as_text(explanation: Explanation, width: int = 100) -> str:
    return Terminal(names_of(explanation.problem), width).document(title(explanation.problem), _blocks(explanation))


def as_latex(explanation: Explanation) -> str:
    return latex.document(title(explanation.problem), _blocks(explanation))


def as_html(explanation: Explanation) -> str:
    blocks = [(type(block).__name__, block) for block in _blocks(explanation)]
    return render(
        "explanation.html", title=title(explanation.problem), blocks=blocks, breakable=breakable, picture=picture
    )


def as_record(explanation: Explanation) -> dict[str, Any]:
    """Plain types. Formulas are in the grammar of problem files."""
    nlp = ("fractions", "objective", "variables", "constraints", "sizes", "jacobian", "hessian", "solution", "obstacle")
    program = {key: plain(getattr(explanation, key)) for key in nlp} | {"problem": to_tables(explanation.transcribed)}
    return {
        "format": JSON_FORMAT,
        "status": "ok",
        "problem": to_tables(explanation.problem),
        **plain(explanation.derivation),
        "nlp": None if explanation.problem.random else program,
    }


FORMATS: dict[str, Callable[[Explanation], str]] = {
    ".html": as_html,
    ".tex": as_latex,
    ".json": lambda explanation: json_text(as_record(explanation)),
}


def write_explanation(explanation: Explanation, out: str | Path) -> list[Path]:
    """Write the one file that `out` names by its suffix, or else all three formats in that folder."""
    out = Path(out)
    paths = [out] if out.suffix.lower() in FORMATS else [out / f"{STEM}{suffix}" for suffix in FORMATS]
    write_files(paths[0].parent, {path.name: FORMATS[path.suffix.lower()](explanation) for path in paths})
    return paths
