"""Read problem files."""

import tomllib
from collections.abc import Mapping
from pathlib import Path

from ..models.problem import Formula, Problem
from ..models.tables import from_tables

BUNDLED = Path(__file__).with_name("problems")


def load_problem(
    source: str | Path, scenario: str | None = None, overrides: Mapping[str, Formula] | None = None
) -> Problem:
    """Read a problem from a path or a bundled name, then apply a scenario and parameter overrides."""
    path = Path(source) if Path(source).is_file() else BUNDLED / f"{source}.toml"
    problem = from_tables(tomllib.loads(path.read_text(encoding="utf-8")), origin=str(source))
    if scenario is not None:
        problem = problem.with_scenario(scenario)
    return problem.with_parameters(overrides) if overrides else problem


def bundled_names() -> list[str]:
    """The names of the problems that come with fishopt."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))
