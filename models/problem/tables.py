"""A problem as nested plain tables: the layout of a problem file, and of the copy inside `result.json`."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, is_dataclass
from typing import Any

from ..errors import InputError, nearest
from .layout import PARTS, TABLES, TEXT_KEYS
from .parts import FreeHorizon, Objective, as_lists, keys_of
from .problem import Problem

_TEXT = ("title", "source", "time_unit", "harvest", "file", *TEXT_KEYS)
_INSTEAD = {
    "variance": "give the standard deviation, 'sd'",
    "sigma": "give a normal shock its 'sd', a lognormal one its 'cv', and a state its 'noise'",
}
"""Keys that a modeller may well try. Taking one for a misspelling would mislead."""


def from_tables(tables: Mapping[str, Any], origin: str = "") -> Problem:
    """Build and check a problem. An unknown or missing key is an error that names it."""
    try:
        top = _keys(Problem, _with_infinities(tables), "")
        for name in TABLES:
            top[name] = _table(top.get(name, {}), name)
        for name, kind in PARTS.items():
            top[name] = {key: kind(**_keys(kind, item, f"{name}.{key}")) for key, item in top[name].items()}
        top["scenarios"] = {key: _table(item, f"scenarios.{key}") for key, item in top["scenarios"].items()}
        objective = _keys(Objective, top["objective"], "objective")
        if isinstance(objective["horizon"], Mapping):
            objective["horizon"] = FreeHorizon(**_keys(FreeHorizon, objective["horizon"], "objective.horizon"))
        top["objective"] = Objective(**objective)
    except InputError as error:
        raise InputError(f"{origin}: {error}" if origin else str(error)) from None
    return Problem(**top, origin=origin)


def to_tables(item: Any) -> Any:
    """The inverse of `from_tables`. Defaults are left out, and infinity is the text "inf", which JSON can hold.

    A problem with indices is given as it was typed.
    """
    item = (item.typed or item) if isinstance(item, Problem) else as_lists(item)
    if is_dataclass(item):
        given = ((f.name, getattr(item, f.name), f.default) for f in keys_of(item))
        return {name: to_tables(value) for name, value, default in given if value not in (default, {})}
    if isinstance(item, Mapping):
        return {name: to_tables(value) for name, value in item.items()}
    if isinstance(item, list):
        return [to_tables(entry) for entry in item]
    if isinstance(item, str | int):
        return item
    return float(item) if math.isfinite(item) else str(float(item))


def _with_infinities(item: Any, depth: int = 0) -> Any:
    """The text "inf" of `to_tables` as the number again, wherever a number may stand."""
    if isinstance(item, Mapping) and depth < 3:
        return {key: value if key in _TEXT else _with_infinities(value, depth + 1) for key, value in item.items()}
    return float(item) if isinstance(item, str) and item in ("inf", "-inf") else item


def _table(value: Any, key: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: must be a table, headed [{key}]")
    return dict(value)


def _keys(kind: Any, value: Any, key: str) -> dict[str, Any]:
    table, prefix = _table(value, key), f"{key}." if key else ""
    known = {item.name: item for item in keys_of(kind)}
    for name in table:
        if name not in known and name in ("title", "source", "time_unit", "harvest"):
            raise InputError(f"{prefix}{name}: unknown key here; move it to the top of the file, above every [table]")
        if name not in known and name in _INSTEAD:
            raise InputError(f"{prefix}{name}: unknown key; {_INSTEAD[name]}")
        if name not in known:
            raise InputError(f"{prefix}{name[:60]}: unknown key; {nearest(name, known)}")
    for name, item in known.items():
        if name not in table and item.default is MISSING and item.default_factory is MISSING:
            raise InputError(f"{prefix}{name}: is missing")
    return table
