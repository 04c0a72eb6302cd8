"""From a problem typed with indices, lists, `sum` and `if` to the ordinary problem that it stands for."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

from ..errors import InputError
from ..formulas.expressions import parse, split_inequality
from ..formulas.indexed import families_in, family_of, is_indexed, parse_indexed, split_range, text_of
from .families import Bound, Families, Member, placed
from .layout import NAMED, TEXT_KEYS, VARIABLES, formulas_of, parsed
from .parts import Formula, FreeHorizon, as_lists, keys_of
from .statement import Statement
from .values import branches_of


@dataclass(frozen=True, kw_only=True)
class IndexedStatement(Statement):
    """A problem as it was typed. It can be shown, saved and expanded, but its formulas cannot be evaluated."""

    @property
    def counts(self) -> set[str]:
        """The parameters that the ranges of the indices name."""
        return {name for text in self.indices.values() for end in split_range(text) for name in parse_indexed(end).uses}

    @property
    def knot_parameters(self) -> set[str]:
        """The parameters that place the tables' points, directly or through others. No sensitivity follows them."""
        entries = [entry for table in self.tables.values() for entry in (*(table.at or ()), table.repeat)]
        named = {family_of(key): value for key, value in {**self.parameters, **self.definitions}.items()}
        found: set[str] = set()
        while entries:
            entry = entries.pop()
            new = families_in(parse_indexed(entry).root) - found if isinstance(entry, str) else set()
            found |= new
            entries += entry if isinstance(entry, list) else [named.get(name) for name in new]
        return found

    def varies(self, formula: Formula | None) -> bool:
        """Never, so that a control's bounds stay with the control and out of `path_conditions`."""
        return False

    def is_limit(self, formula: Formula | None) -> bool:
        return formula is not None and str(formula).strip() not in (str(math.inf), str(-math.inf))


def needs_expansion(problem: Statement) -> bool:
    """Whether it has indices, lists, `sum`, `if` or formulas in a table. A scenario's count once it is chosen."""
    keys = [key for table in NAMED for key in getattr(problem, table)]
    formulas = [as_lists(formula) for _, formula in formulas_of(problem)]
    lookups = any(table.has_formulas for table in problem.tables.values())
    return bool(problem.indices) or lookups or any(map(is_indexed, [*keys, *formulas]))


def as_typed(problem: Statement) -> IndexedStatement:
    """An unchecked copy of the fields."""
    typed = {item.name: getattr(problem, item.name) for item in fields(Statement)}
    typed["parameters"] = {key: as_lists(value) for key, value in problem.parameters.items()}
    return IndexedStatement(**typed)


class Expansion:
    """`tables` holds the fields of the ordinary problem."""

    def __init__(self, typed: Statement) -> None:
        self._families = families = Families(typed)
        try:
            for index in typed.indices:
                families.span(index)
            self._members = {table: families.table(table) for table in (*NAMED, "constraints")}
            self.tables: dict[str, Any] = {
                table: {name: self._content(member) for name, member in members.items()}
                for table, members in self._members.items()
            }
            objective = self._part(typed.objective, lambda field: f"objective{field}", {})
            for name in typed.tables:
                families.parts_of(name)
        except RecursionError:
            raise InputError("indices: a range, subscript or condition rests on too long a chain of formulas") from None
        self.tables |= {"objective": objective, "indices": {}, "tables": families.lookups}
        self._move_open_bounds()
        families.check_lists()

    def _move_open_bounds(self) -> None:
        """A definition such as `cap = "if(t < 5, 1, inf)"` is not a number, so it is written into the bounds."""
        definitions = self.tables["definitions"]
        open_ended = {}
        for name, formula in definitions.items():
            root = parse(formula).root
            with suppress(InputError):  # Validation names any fault.
                if root.op == "if" and any(map(self._families.is_infinite, branches_of(root))):
                    open_ended[name] = formula
        used = set()
        for table in ("states", "controls"):
            for name, part in self.tables[table].items():
                bounds = {key: str(getattr(part, key)).strip() for key in ("min", "max")}
                moved = {key: open_ended[bound] for key, bound in bounds.items() if bound in open_ended}
                self.tables[table][name] = replace(part, **moved)
                used |= set(bounds.values()) & open_ended.keys()
        others = formulas_of(replace(self._families.typed, **self.tables)) if used else ()
        for name in used - {name for _, formula in others for name in parsed(formula).uses}:
            del definitions[name]

    def reworded(self, message: str) -> str:
        """An error about the ordinary problem, under the key that was typed: `states.x[a].rate (a = 3): …`."""
        for name in self._families.typed.tables:
            for _, part in self._families.parts_of(name):
                message = re.sub(rf"\b{part}\b", name, message)
        found = re.match(r"(\w+)\.([^:]*?\])([^:]*)(:.*)", message, re.DOTALL)
        member = self._members.get(found[1], {}).get(found[2]) if found else None
        return member.place(found[3]) + found[4] if found and member else message

    def _content(self, member: Member) -> Any:
        if member.table in VARIABLES:
            return self._part(member.content, member.place, member.bound)
        if member.table != "constraints":
            return self._formula(member.content, member.place(), member.bound)
        left, relation, right = split_inequality(member.content)
        return f" {relation} ".join(str(self._formula(side, member.place(), member.bound)) for side in (left, right))

    def _part(self, part: Any, place: Callable[[str], str], bound: Bound, prefix: str = "") -> Any:
        """A state, control, decision or shock, the objective or its free horizon."""
        changes = {}
        for key in (item.name for item in keys_of(part)):
            value = getattr(part, key)
            if isinstance(value, FreeHorizon):
                changes[key] = self._part(value, place, bound, f".{key}")
            elif key in ("values", "probabilities") and value is not None:
                changes[key] = tuple(self._formula(entry, place(f".{key}"), bound) for entry in value)
            elif value is not None and key not in TEXT_KEYS:
                changes[key] = self._formula(value, place(f"{prefix}.{key}"), bound)
        return replace(part, **changes)

    def _formula(self, formula: Formula, place: str, bound: Bound) -> Formula:
        with placed(place):
            return written_out(self._families, formula, bound)


def written_out(families: Families, formula: Formula, bound: Bound) -> Formula:
    """A formula for given values of its indices. One that has nothing to expand stays as it was typed."""
    typed = parsed(formula)
    plain = families.written_out(typed.root, bound)
    split = any(name in families.typed.tables and name not in families.lookups for name in typed.uses)
    if not (is_indexed(formula) or split) and bound.keys().isdisjoint(typed.uses):
        return formula
    return float(plain.value) if plain.op == "number" else text_of(plain)
