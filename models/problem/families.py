"""Indices, and the members that each key stands for: `"x[a]"` with `a = "1..3"` is x[1], x[2] and x[3].

Ranges, subscripts and conditions may use parameters, which may themselves be members of families. So everything here
is worked out when it is first asked for, in whatever order the file needs.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from ..errors import InputError, nearest
from ..formulas.expressions import (
    FLOATS,
    RESERVED,
    Node,
    evaluate,
    is_name,
    member_name,
    nodes_of,
    not_a_function,
)
from ..formulas.indexed import family_of, parse_indexed, split_range
from .layout import MAX_EXPANDED, MAX_STATES, NAME_ADVICE, NAMED, VARIABLES, parsed
from .lookup import Table, check_table_numbers
from .statement import Statement

WHOLE = 1e-9
"""A subscript this near a whole number is that number: 0.3/0.1 is 3."""
MAX_SUBSCRIPT = 10**9

Bound = Mapping[str, int]
"""The value that each index has at some place in a formula."""


class PlacedError(InputError):
    """An error whose message already starts with its key."""


@contextmanager
def placed(place: str) -> Iterator[None]:
    """Lead an error with the innermost key at which it arose."""
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        raise PlacedError(f"{place}: {error}") from None


@dataclass(frozen=True)
class Member:
    """One quantity, with the `key` and the `content` that were typed for it."""

    table: str
    key: str
    content: Any
    bound: Bound

    def place(self, field: str = "") -> str:
        """For messages: `states.x[a].rate (a = 3)`."""
        values = ", ".join(f"{index} = {value}" for index, value in self.bound.items())
        return f"{self.table}.{self.key}{field}" + (f" ({values})" if values else "")


class Families:
    """The members of a statement's keys, and its formulas written out for them."""

    def __init__(self, typed: Statement) -> None:
        self.typed = typed
        self._keys: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._homes = dict.fromkeys(typed.indices, "indices")
        self._known: dict[tuple[str, ...], Any] = {}
        self._pending: list[tuple[str, ...]] = []
        self._nodes = 0
        self.lookups: dict[str, Table] = {}
        self._lengths: dict[str, list[int]] = {}
        self._reached: dict[tuple[str, int], int] = defaultdict(int)
        self._run_over: dict[tuple[str, int], str] = {}
        for index in typed.indices:
            if not is_name(index) or "[" in index or index in RESERVED:
                raise PlacedError(f"indices.{index}: cannot be the name of an index; choose a letter such as a or i")
        for table in (*NAMED, "constraints"):
            for key in getattr(typed, table):
                family = family_of(key)
                self._keys[table, family].append(key)
                if table in NAMED and self._homes.setdefault(family, table) != table:
                    raise PlacedError(f"{table}.{key}: the name is already used in [{self._homes[family]}]")

    def _once(self, work: Callable[..., Any], *arguments: str) -> Any:
        """`work(*arguments)`, remembered. The last argument is a name."""
        task = (work.__name__, *arguments)
        if task not in self._known:
            if task in self._pending:
                circle = [name for *_, name in (*self._pending[self._pending.index(task) :], task)]
                raise InputError(f"circular definition: {' uses '.join(circle[:12])}")
            self._pending.append(task)
            self._known[task] = work(*arguments)
            self._pending.pop()
        return self._known[task]

    def _spend(self, nodes: int) -> None:
        self._nodes += nodes
        if self._nodes > MAX_EXPANDED:
            raise InputError(f"the problem is too large once expanded; the limit is {MAX_EXPANDED:,} nodes")

    # Indices and keys

    def span(self, index: str) -> range:
        """The values of an index."""
        if index not in self.typed.indices:
            raise InputError(f"'{index[:60]}' is not in [indices]; {nearest(index, self.typed.indices)}")
        values: range = self._once(self._span, index)
        return values

    def _span(self, index: str) -> range:
        with placed(f"indices.{index}"):
            ends = split_range(self.typed.indices[index])
            first, last = (self._whole(parse_indexed(end).root, {}, "a range") for end in ends)
            if first < 0 or last < first - 1:
                raise InputError(f"runs from {first} to {last}, and an index counts upwards from 0 or more")
            return range(first, last + 1)

    def table(self, table: str) -> dict[str, Member]:
        """Every member of a table by name, family after family."""
        members: dict[str, Member] = {}
        for family in dict.fromkeys(map(family_of, getattr(self.typed, table))):
            members |= self._once(self._members, table, family)
        return members

    def _members(self, table: str, family: str) -> dict[str, Member]:
        """A key for a single member, such as `"x[1]"`, takes its place in the family."""
        general: dict[str, Member] = {}
        single: dict[str, Member] = {}
        for key in self._keys[table, family]:
            with placed(f"{table}.{key}"):
                for name, member in self.of_key(table, key):
                    found = general if member.bound or (name != key and "[" not in key) else single
                    if name in found:
                        raise InputError(f"gives {name}, which {found[name].place()} gives too")
                    found[name] = member
        members = general | single
        if table in NAMED and len({name.count(",") + name.count("[") for name in members}) > 1:
            raise PlacedError(f"{table}.{key}: '{family}' must have the same number of subscripts in every key")
        return {name: members[name] for name in sorted(members, key=_subscripts)} if table in NAMED else members

    def of_key(self, table: str, key: str) -> Iterator[tuple[str, Member]]:
        """The members that one key gives."""
        content = getattr(self.typed, table)[key]
        listed = table == "parameters" and isinstance(content, list)
        if "[" not in key and listed:
            self._lengths[key] = lengths = _shape(content)
            self._spend(math.prod(lengths))
            for position in product(*(range(1, length + 1) for length in lengths)):
                name = member_name(key, position)
                yield name, Member(table, name, _entry(content, [k - 1 for k in position]), {})
        elif "[" not in key or (table == "constraints" and not self._has_index(key)):
            yield key, Member(table, key, content, {})
        else:
            for name, bound in self.named_by(key, table, _shape(content) if listed else None):
                offsets = [value - self.span(index).start for index, value in bound.items()]
                yield name, Member(table, key, _entry(content, offsets) if listed else content, bound)

    def _has_index(self, key: str) -> bool:
        """A constraint's name may be any text, such as `cap [tonnes]`."""
        subscripts = re.fullmatch(r"\w+\[(.*)\]", key)
        return bool(subscripts and self.typed.indices.keys() & re.findall(r"\w+", subscripts[1]))

    def named_by(self, key: str, table: str, shape: list[int] | None = None) -> Iterator[tuple[str, Bound]]:
        """The names that a key with subscripts stands for. A list typed for it has the lengths in `shape`."""
        pattern = parse_indexed(key)
        root = pattern.root
        if root.op not in ("name", "member"):
            raise InputError(NAME_ADVICE)
        indices = [name for name in pattern.uses if name in self.typed.indices]
        lengths = [len(self.span(index)) for index in indices]
        if shape is not None and shape != lengths:
            given, needed = (" × ".join(map(str, sizes)) or "1" for sizes in (shape, lengths))
            raise InputError(f"the list has {given} values, and the key stands for {needed}")
        if table in VARIABLES and math.prod(lengths) > MAX_STATES:
            raise InputError(f"stands for {math.prod(lengths):,} {table}; the limit is {MAX_STATES} {table}")
        self._spend(math.prod(lengths))
        for values in product(*map(self.span, indices)) if all(lengths) else ():
            bound = dict(zip(indices, values, strict=True))
            subscripts = [self._whole(subscript, bound, "a subscript") for subscript in root.args]
            if min(subscripts, default=0) < 0:
                raise InputError(f"gives {member_name(root.value, subscripts)}, and a subscript cannot be negative")
            yield member_name(root.value, subscripts) if subscripts else root.value, bound

    # Formulas

    def written_out(self, node: Node, bound: Bound) -> Node:
        """A formula with its indices filled in, its sums written out and its conditions settled."""
        self._spend(1)
        if node.op == "name":
            return Node("number", value=float(bound[node.value])) if node.value in bound else self._name(node.value)
        if node.op == "member":
            return self._member(node, bound)
        if node.op == "if":
            return self._choice(node, bound)
        if node.op == "table" and node.value in self.typed.tables:
            return self._looked_up(node.value, self.written_out(node.args[0], bound))
        if node.op == "sum":
            span = self.span(node.value)
            self._spend(len(span))
            return _total([self.written_out(node.args[0], {**bound, node.value: value}) for value in span])
        parts = [self.written_out(part, bound) for part in node.args]
        return _total(parts) if node.op == "+" else Node(node.op, tuple(parts), node.value)

    def _choice(self, node: Node, bound: Bound) -> Node:
        test = self.written_out(node.args[0], bound)
        if (holds := self._constant(test)) is not None:
            return self.written_out(node.args[1 if holds else 2], bound)
        try:
            return Node("if", (test, *(self.written_out(branch, bound) for branch in node.args[1:])))
        except InputError as error:
            if "out of range" not in str(error) or "both branches" in str(error):
                raise
            cause = f"both branches of the 'if' count, since its condition uses '{self._first_varying(test)}'"
            raise type(error)(f"{error}; {cause}") from None

    def is_infinite(self, plain: Node) -> bool:
        """Whether a formula that is written out is a constant infinity."""
        return math.isinf(self._constant(plain) or 0)

    def _first_varying(self, plain: Node) -> str:
        return min(name for name in _names_in(plain) if self._once(self._value, name) is None)

    def _name(self, name: str) -> Node:
        family = family_of(name)
        table = self._homes.get(family)
        if table == "indices":
            raise InputError(f"the index '{family}' has no value here; put it in the key, or in sum({family}, ...)")
        if table is None and name != family:
            raise InputError(f"unknown name '{family[:60]}'; {nearest(family, self._homes)}")
        if table and name not in (members := self._once(self._members, table, family)):
            raise InputError(_missing(table, name, list(members)))
        for axis, subscript in enumerate(_subscripts(name)):
            self._reached[family, axis] = max(self._reached[family, axis], subscript)
        return Node("name", value=name)

    def _member(self, node: Node, bound: Bound) -> Node:
        for axis, subscript in enumerate(node.args):
            for index in sorted(_names_in(subscript) & bound.keys()):
                self._run_over[node.value, axis] = index
                self._reached[node.value, axis] = max(self._reached[node.value, axis], self.span(index)[-1])
        return self._name(member_name(node.value, [self._whole(part, bound, "a subscript") for part in node.args]))

    def check_lists(self) -> None:
        """Once every formula is written out: a list that an index runs over has no values beyond where it gets to."""
        for (family, axis), index in self._run_over.items():
            if family in self._lengths and self._lengths[family][axis] > self._reached[family, axis]:
                span = self.span(index)
                raise PlacedError(
                    f"parameters.{family}: the list has {self._lengths[family][axis]} values, and its index "
                    f"'{index}' runs from {span[0]} to {span[-1]}"
                )

    # Tables of values

    def _looked_up(self, name: str, argument: Node) -> Node:
        terms = []
        for factor, part in self.parts_of(name):
            self._spend(sum(1 for _ in nodes_of(argument)))
            call = Node("table", (argument,), part)
            terms.append(Node("*", (factor, call)) if factor else call)
        return _total(terms)

    def parts_of(self, name: str) -> list[tuple[Node | None, str]]:
        """A table as a sum of factors times tables of plain numbers, which are put in `lookups`.

        A table is linear in its values. So [1, "p", 2] is [1, 0, 2] + p·[0, 1, 0], and p stays in the formulas,
        where it can be differentiated or be a decision.
        """
        parts: list[tuple[Node | None, str]] = self._once(self._parts, name)
        return parts

    def _parts(self, name: str) -> list[tuple[Node | None, str]]:
        table, key = self.typed.tables[name], f"tables.{name}"
        with placed(f"{key}.at"):
            at = table.at and [self._entry(point) for point in table.at]
        with placed(f"{key}.repeat"):
            table = replace(table, at=at, repeat=None if table.repeat is None else self._entry(table.repeat))
        with placed(f"{key}.values"):
            named = dict.fromkeys(value for value in table.values if isinstance(value, str) and parsed(value).uses)
            numbers = [0.0 if value in named else self._entry(value) for value in table.values]
            parts: list[tuple[Node | None, list[float]]] = [(None, numbers)] if any(numbers) or not named else []
            for formula in named:
                self._spend(len(numbers))
                factor = self.written_out(parsed(formula).root, {})
                for used in sorted(_names_in(factor)):
                    if self._homes.get(family_of(used)) not in ("parameters", "decisions"):
                        self._number(Node("name", value=used), {}, "a table's value")
                parts.append((factor, [float(value == formula) for value in table.values]))
        try:
            check_table_numbers(key, table)
        except InputError as error:
            raise PlacedError(str(error)) from None
        found = []
        for k, (weight, values) in enumerate(parts, 1):
            part = f"{name}_{k}" if named else name
            while named and (part in self._homes or part in self.typed.tables or part in self.lookups):
                part += "_"
            self.lookups[part] = replace(table, values=values)
            found.append((weight, part))
        return found

    def _entry(self, entry: str | float) -> float:
        value = self._number(parsed(entry).root, {}, "it") if isinstance(entry, str) else entry
        if math.isinf(value):
            raise InputError("must be a finite number")
        return value

    # Numbers that must be known before anything is solved

    def _whole(self, node: Node, bound: Bound, role: str) -> int:
        value = self._number(node, bound, role)
        if abs(value) > MAX_SUBSCRIPT or abs(value - round(value)) > WHOLE:
            raise InputError(f"{role} needs a whole number up to {MAX_SUBSCRIPT:,}, and has {value:.10g}")
        return round(value)

    def _number(self, node: Node, bound: Bound, role: str) -> float:
        plain = self.written_out(node, bound)
        value = self._constant(plain)
        if value is None:
            name = self._first_varying(plain)
            chosen = self._homes.get(family_of(name)) in ("decisions", "parameters")
            cause = "is chosen by the optimiser; make it a parameter, and sweep it" if chosen else "varies with time"
            advice = "; values that change with time go in [tables]" * (name == "t" and role == "a subscript")
            raise InputError(f"{role} may use only indices and parameters, and '{name}' {cause}{advice}")
        return value

    def _constant(self, plain: Node) -> float | None:
        """The value of a formula that is written out; None if it varies."""
        values = {name: self._once(self._value, name) for name in sorted(_names_in(plain))}
        if None in values.values():
            return None
        for name in (node.value for node in nodes_of(plain) if node.op == "table"):
            if name not in self.lookups:
                raise InputError(not_a_function(name[:40], self.typed.tables))
            values[name] = self.lookups[name].pieces
        return _worked_out(plain, values)

    def _value(self, name: str) -> float | None:
        """The value of a parameter or a constant definition; None for what varies."""
        table = self._homes.get(family_of(name))
        if table is None and name != "t":
            raise InputError(f"unknown name '{name[:60]}'; {nearest(name, self._homes)}")
        if table not in ("parameters", "definitions"):
            return None
        member = self._once(self._members, table, family_of(name))[name]
        with placed(member.place()):
            return self._constant(self.written_out(parsed(member.content).root, member.bound))


def _worked_out(node: Node, values: Mapping[str, Any]) -> float:
    try:
        value = float(evaluate(node, values, FLOATS))
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"cannot be worked out: {error}") from None
    if math.isnan(value):
        raise InputError("works out as NaN")
    return value


def _total(terms: list[Node]) -> Node:
    """A sum, without the zeros that conditions leave."""
    kept = [term for term in terms if (term.args[0] if term.op == "negate" else term).value != 0]
    return Node("+", tuple(kept)) if len(kept) > 1 else kept[0] if kept else Node("number", value=0.0)


def _names_in(node: Node) -> set[str]:
    return {node.value} if node.op == "name" else {name for part in node.args for name in _names_in(part)}


def _subscripts(name: str) -> list[int]:
    return [int(part) for part in name.partition("[")[2][:-1].split(",") if part]


def _missing(table: str, name: str, members: list[str]) -> str:
    family = family_of(name)
    if members == [family]:
        return f"'{family}' takes no subscript"
    if not members:
        return f"{name} is out of range; '{family}' has no members"
    extent = f"{table}.{family} runs from {members[0]} to {members[-1]}"
    if (count := len(_subscripts(members[0]))) != len(_subscripts(name)):
        return f"'{name}' needs {count} subscript{'s' * (count > 1)}; {extent}"
    return f"{name} is out of range; {extent}"


def _shape(values: list[Any]) -> list[int]:
    """The length of a list, of each list in it, and so on."""
    if not values:
        raise InputError("the list is empty")
    inner = [_shape(value) if isinstance(value, list) else [] for value in values]
    if any(shape != inner[0] for shape in inner):
        raise InputError("the rows of a list of lists must all have the same length")
    return [len(values), *inner[0]]


def _entry(values: Any, position: list[int]) -> Any:
    for k in position:
        values = values[k]
    return values
