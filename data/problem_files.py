"""Find and read problems: files, bundled names, and the copy inside an earlier run's `result.json`."""

import json
import os
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..models.errors import InputError
from ..models.problem.problem import Formula, Problem
from ..models.problem.tables import from_tables
from .files import read_text
from .toml_text import read_toml

BUNDLED = Path(__file__).with_name("problems")
JSON_FORMAT = 1
MAX_PROBLEM_BYTES = 1_000_000
MAX_RESULT_BYTES = 500_000_000


def bundled_names() -> list[str]:
    """The names of the problems that come with fishopt."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_problem(
    source: str | Path, scenario: str | None = None, overrides: Mapping[str, Formula] | None = None
) -> Problem:
    """Read a problem from a path, a bundled name or a `result.json`, then apply a scenario and parameter overrides."""
    path = _locate(str(source))
    if _is_result(path):
        tables = _saved_run(path)["problem"]
    else:
        text = read_text(path, MAX_PROBLEM_BYTES)
        try:
            tables = _with_files_read(read_toml(text), path.parent)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    if not tables:
        raise InputError(f"{source}: is empty; `fishopt new FILE` writes a problem to start from")
    problem = from_tables(tables, origin=str(source))
    if scenario is not None:
        problem = problem.with_scenario(scenario)
    return problem.with_parameters(overrides) if overrides else problem


def saved_options(source: str | Path) -> dict[str, Any]:
    """The keyword arguments of `cross_check` that repeat the run in a `result.json`. A problem file has none."""
    path = _locate(str(source))
    options = _saved_run(path).get("options", {}) if _is_result(path) else {}
    kinds: dict[str, Any] = {"method": str, "tolerance": float, "elements": int, "degree": int, "starts": int}
    kinds |= {"search": bool, "rule": bool, "seed": int, "level": float}
    if not isinstance(options, dict):
        raise InputError(f"{source}: options: must be a JSON object")
    given = {name: options[name] for name in kinds if options.get(name) is not None}
    for name, value in given.items():
        if type(value) is not kinds[name]:
            raise InputError(f"{source}: options.{name}: cannot be {str(value)[:60]!r}")
    return given


def _with_files_read(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A problem file's content, with `at` and `values` filled in for each table that names a `file` in `folder`."""
    lookups = tables.get("tables")
    if not isinstance(lookups, Mapping):
        return dict(tables)
    filled = dict(lookups)
    for name, keys in lookups.items():
        if isinstance(keys, Mapping) and "file" in keys:
            if not (isinstance(keys["file"], str) and keys["file"].strip()):
                raise InputError(f'tables.{name}.file: must be the name of a file in quotes, such as "prices.csv"')
            if "values" in keys or "at" in keys:
                raise InputError(f"tables.{name}.file: give either 'file', or 'values' and 'at'")
            from .table_files import read_table  # The reader of spreadsheets is slow to load.

            try:
                table = read_table(folder / keys["file"].replace("\\", "/"))
            except InputError as error:
                raise InputError(f"tables.{name}.file: {error}") from None
            filled[name] = {**keys, "at": table.at, "values": table.values}
    return {**tables, "tables": filled}


def _locate(source: str) -> Path:
    """A file of the user's comes before a bundled problem of that name; a folder does not."""
    path = Path(source)
    if f"{source}.toml" in os.listdir(BUNDLED) and not os.path.isfile(path):
        return BUNDLED / f"{source}.toml"
    if source and os.path.exists(path):
        return path
    # The second pattern finds the .txt that Notepad adds unseen.
    files = [str(file) for pattern in ("*.toml", "*.toml.txt") for file in _neighbours(path, pattern)]
    match = get_close_matches(source[:300], files, n=1, cutoff=0.7)
    match = match or get_close_matches(path.stem[:80].lower(), bundled_names())
    hint = f"did you mean '{match[0]}'?" if match else "`fishopt list` shows the bundled problems"
    raise InputError(f"{source[:300] or 'PROBLEM'}: no such file or bundled problem; {hint}")


def _neighbours(path: Path, pattern: str) -> list[Path]:
    return sorted(path.parent.glob(pattern)) if os.path.isdir(path.parent) else []


def _is_result(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _saved_run(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_RESULT_BYTES)
    try:
        run = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from None
    if not isinstance(run, dict) or not isinstance(run.get("problem"), dict):
        raise InputError(f"{path}: holds no problem; give a problem file, or the result.json of `fishopt solve`")
    if run.get("format") != JSON_FORMAT:
        found = str(run.get("format"))[:20]
        raise InputError(f"{path}: format: is {found}, and this version of fishopt reads format {JSON_FORMAT}")
    return run
