"""Write any problem as the text of a problem file."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..models.problem.problem import Problem
from ..models.problem.tables import to_tables

_TEXT = ("title", "source", "time_unit", "harvest")
_TABLES = {
    "indices": 'A key such as "x[a]" stands for one of each; formulas may use x[a-1] and sum(a, ...).',
    "parameters": "Change these here, in a scenario, or with --set name=value.",
    "tables": "Functions such as price(t): values, at, between (step, linear or spline), repeat.",
    "shocks": "Drawn afresh each period, after the controls are chosen.",
    "definitions": "Named formulas; each may use the others.",
    "states": "Stocks: `initial`, and `rate` or `next`; optional noise, final, final_min, final_max, min, max.",
    "controls": "Chosen at each time: optional min, max, step, label, unit.",
    "decisions": "Chosen once: optional min, max, guess, label, unit.",
    "constraints": "These hold at all times.",
    "objective": "The payoff per unit of time. `horizon` is a number, inf, or { min = ..., max = ... }.",
    "scenarios": "Other parameter values, chosen with --scenario NAME.",
}
_NESTED = ("tables", "shocks", "states", "controls", "decisions", "scenarios")


def starter_text() -> str:
    """A small fishery with every common key explained."""
    return Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")


def problem_text(problem: Problem, comment: str = "") -> str:
    """Commented TOML that `load_problem` reads back as an equal problem. `comment` heads the file."""
    tables = to_tables(problem)
    for lookup in tables.get("tables", {}).values():
        lookup.pop("file", None)  # Its values are written out, so the text stands alone.
    heading = ["# " + "".join(filter(str.isprintable, line)) for line in comment.splitlines()]
    blocks = [[line.rstrip() for line in heading], list(_pairs({key: tables[key] for key in _TEXT if key in tables}))]
    for name, advice in _TABLES.items():
        if name in tables:
            parts = (
                {f"{name}.{_key(k)}": v for k, v in tables[name].items()} if name in _NESTED else {name: tables[name]}
            )
            first, *rest = ([f"[{header}]", *_pairs(table)] for header, table in parts.items())
            blocks += [[f"# {advice}", *first], *rest]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{_key(key)} = {_value(value)}" for key, value in table.items())


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, str):
        # Control characters go by number: a tab before "au", written \t, would be read back as \tau.
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda control: f"\\u{ord(control[0]):04x}", escaped) + '"'
    return repr(value)
