"""Other values for a problem's parameters, from `--set`, a scenario or a sweep."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..errors import InputError, nearest
from ..formulas.expressions import FLOATS, parse
from ..formulas.indexed import families_in, family_of, is_indexed, parse_indexed
from .expansion import IndexedStatement, written_out
from .families import Families
from .parts import as_lists


def overridden(typed: IndexedStatement, present: Mapping[str, float], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The typed parameters with other values. A formula that uses its own parameter reads it from `present`.

    A key is a parameter as it was typed (`r`, `w`, `K[i]`), one member (`K[3]`), or all of a list's (`w[a]`).
    """
    parameters = dict(typed.parameters)
    # Members come last, since the other changes may bring new ones.
    for key in sorted(overrides, key=lambda key: key not in typed.parameters):
        family, value = family_of(str(key)), _listed(overrides[key])
        if key not in parameters and (family == key or family not in map(family_of, parameters)):
            raise InputError(f"cannot set '{key}': it is not a parameter; {nearest(str(key), parameters)}")
        try:
            relative = isinstance(value, str) and family in families_in(parse_indexed(value).root)
            if key not in parameters or relative:
                parameters |= _by_member(Families(replace(typed, parameters=parameters)), present, key, value)
                continue
            if is_indexed(key) or isinstance(value, list):
                for single in _covered(Families(replace(typed, parameters=parameters)), key):
                    del parameters[single]
            parameters[key] = value
        except (InputError, ArithmeticError, ValueError, RecursionError) as error:
            raise InputError(f"cannot set '{key}' to {str(value)[:60]!r}: {error}") from None
    return parameters


def _listed(value: Any) -> Any:
    """An array is a list, and so is the text `[1, 2]` of a command line."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return as_lists(value)


def _covered(families: Families, key: str) -> list[str]:
    """The keys of single members that would otherwise hide part of a new value for a whole family or list."""
    return [name for name, _ in families.of_key("parameters", key) if name != key and name in families.typed.parameters]


def _by_member(families: Families, present: Mapping[str, float], key: str, value: Any) -> dict[str, Any]:
    changes = {}
    for name, bound in families.named_by(key, "parameters"):
        families.written_out(parse(name).root, {})  # It must be a member already.
        formula = written_out(families, value, bound)
        expression = parse(formula)
        relative = name in expression.uses and expression.uses.keys() <= present.keys()
        changes[name] = float(expression.evaluate(present, FLOATS)) if relative else formula
    return changes
