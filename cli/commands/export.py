"""`fishopt export`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...data.files import write_file
from ...models import InputError
from ..common import JsonOption, ProblemArgument, ScenarioOption, SetOption, finish, load, output_folder

_IMPORTED = ("pyomo", "fishopt", "cyipopt", "numpy", "scipy", "sympy", *sys.stdlib_module_names)


def command(
    source: ProblemArgument,
    scenario: ScenarioOption = None,
    settings: SetOption = None,
    elements: Annotated[
        int | None, typer.Option(metavar="N", help="Elements in the mesh; rounded up to fit any periods.")
    ] = None,
    degree: Annotated[int, typer.Option(metavar="K", help="Collocation points in each element.")] = 3,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The script to write. By default, model.py under out/.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a problem as a commented Python script.

    It uses Pyomo, or NumPy for a random problem. It solves on one mesh or grid, and verifies nothing.

    \b
    Examples:
      fishopt export sardinella-quota --out model.py
      fishopt export my-fishery.toml --set delta=0.1 --elements 50 --out model.py --force
    """
    problem = load(source, scenario, settings)
    if out is None and (folder := output_folder(None, as_json, source, scenario)):
        out = folder / "model.py"
    if out and out.suffix.lower() != ".py":
        raise InputError(f"--out {out}: give the script's name, ending in .py, such as model.py")
    if out and out.stem in _IMPORTED:
        raise InputError(f"--out {out}: Python would take the script for the module {out.stem}; choose another name")
    if out and os.path.lexists(out) and not force:
        raise InputError(f"{out}: already exists, and is left as it is; choose another name, or add --force")

    from ...reports.script import script

    text = script(problem, elements, degree)
    if out:
        write_file(out, text)
    finish({"file": out, "script": text}, as_json, f"Wrote {out}. Run it with:  python {out}")
