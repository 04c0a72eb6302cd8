"""`fishopt new`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ...data.files import write_file
from ...data.problem_writer import problem_text, starter_text
from ...models import InputError
from ..common import JsonOption, ScenarioOption, SetOption, finish, load


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write. It must not exist yet.")],
    source: Annotated[
        str | None, typer.Option("--from", metavar="PROBLEM", help="Copy this problem, bundled name or result.json.")
    ] = None,
    scenario: ScenarioOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented problem file to start from.

    \b
    Examples:
      fishopt new my-fishery.toml
      fishopt new quota.toml --from sardinella-quota --scenario low-stock
    """
    if os.path.lexists(file):
        raise InputError(f"{file}: already exists, and is left as it is; choose another name")
    if file.suffix.lower() == ".json":
        raise InputError(f"{file}: a problem file is TOML; call it {file.with_suffix('.toml')}")
    if source is not None:
        comment = f"A copy of {Path(source).name}. Change it, then run:  fishopt solve {file.name}"
        text = problem_text(load(source, scenario, settings), comment)
    elif scenario or settings:
        raise InputError("--scenario and --set change the problem that --from names; add --from PROBLEM")
    else:
        text = starter_text()
    write_file(file, text)
    finish({"file": file}, as_json, f"Wrote {file}. Edit it, then run:  fishopt solve {file}")
