"""What the commands share: their options, their output and their exit codes.

A command ends by calling `finish`. It need catch nothing: `main.run` turns every error into a message and a status.
"""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from ..data.problem_files import JSON_FORMAT, load_problem
from ..models import InputError, Problem
from ..reports.kit.text import json_text, printable

EXIT_CODES = {
    "ok": 0,
    "fitted": 0,
    "verified": 0,
    "solved": 0,
    "failed": 1,
    "invalid": 2,
    "infeasible": 3,
    "unverified": 4,
}
DEFAULT_OUT = Path("out")

ProblemArgument = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A problem file, a result.json, or a name from `fishopt list`.")
]
ScenarioOption = Annotated[
    str | None, typer.Option("--scenario", metavar="NAME", help="Use the parameter values of this scenario.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. May be repeated.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object; write files only with --out.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The folder for the files. By default, one under out/.")
]


def load(source: str, scenario: str | None, settings: Sequence[str] | None) -> Problem:
    """The problem that PROBLEM, --scenario and --set describe."""
    given = assignments("--set", settings or (), "name=value", "delta=0.05", repeats=True)
    return load_problem(source, scenario, {name: _number_or_formula(value) for name, value in given.items()})


def assignments(flag: str, settings: Sequence[str], form: str, example: str, repeats: bool = False) -> dict[str, str]:
    """The uses of a NAME=VALUE option. With `repeats`, a name may be given again and its last value counts."""
    found: dict[str, str] = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} {setting[:60]}: type {form} with no spaces, such as {flag} {example}")
        if name in found and not repeats:
            raise InputError(f"{flag} {setting[:60]}: {name[:60]} is given twice")
        found[name] = value
    return found


def _number_or_formula(text: str) -> str | float:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


def output_folder(out: Path | None, as_json: bool, *names: str | None) -> Path | None:
    """Where files go: `--out`; else nowhere with `--json`; else a folder under out/ called after `names`.

    Call it before the work, so that a folder that cannot be made is refused at once.
    """
    if out is None:
        if as_json:
            return None
        stems = (re.sub(r"[^\w.-]+", "-", Path(name).stem).strip(".-")[:60] for name in names if name)
        out = DEFAULT_OUT / "-".join(stems)
    existing = next(path for path in (out, *out.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"--out {out}: {existing} is a file, and a folder is needed")
    return out


@contextmanager
def progress(message: str) -> Iterator[None]:
    """On a terminal, show the solver's stage and the time gone on stderr. What libraries print goes there too."""
    with ExitStack() as stack:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

            from ..solve import clock

            columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
            line = stack.enter_context(Progress(*columns, console=Console(stderr=True), transient=True))
            task = line.add_task(printable(message), total=None)

            def show_stage(name: str) -> None:
                line.update(task, description=printable(f"{message}: {name}"))

            stack.enter_context(clock.watching(on_stage=show_stage))
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def show(*items: Any) -> None:
    """Print text or Rich tables. Nothing is read as markup, and the terminal folds long lines of text."""
    for item in items:
        if isinstance(item, str):
            print(printable(item))
        else:
            from rich.console import Console

            Console(markup=False, highlight=False, emoji=False).print(item)


def print_json(record: Mapping[str, Any]) -> None:
    """One strict JSON object on stdout, led by `format` and `status`."""
    sys.stdout.write(json_text({"format": JSON_FORMAT, "status": "ok", **record}))


def finish(record: Mapping[str, Any], as_json: bool, *summary: Any) -> NoReturn:
    """Print the record as JSON or the summary for people, and exit with the code of `record["status"]` (default ok)."""
    if as_json:
        print_json(record)
    else:
        show(*summary)
    raise typer.Exit(EXIT_CODES[record.get("status", "ok")])
