"""Formulas as they may be typed, with `x[a-1]` and `sum(a, …)`; and a tree turned back into text.

These add two kinds of node, which `models/problem/expansion.py` removes before anything is evaluated:

    member    x[a-1]             `value` is the family's name, and `args` are the subscripts
    sum       sum(a, term)       `value` is the index

It also settles each `if` whose condition does not depend on time.
"""

import math
import re
from functools import lru_cache
from typing import Any

from ..errors import InputError
from .expressions import SUBSCRIPTS, Expression, Node, parse, tidy
from .parser import Parser
from .piecewise import RELATIONS as RELATIONS

_INDEXED = re.compile(rf"\b(?:sum|if)\s*\(|(?!{SUBSCRIPTS})\[")


def is_indexed(typed: Any) -> bool:
    """Whether a key or value has to be expanded. `x[3]` need not be: it is an ordinary name."""
    return isinstance(typed, list) or (isinstance(typed, str) and _INDEXED.search(tidy(typed)) is not None)


def family_of(name: str) -> str:
    """`x` for `x[3]`, `x[a]` and `x`."""
    return name.partition("[")[0].strip()


def families_in(node: Node) -> set[str]:
    """The names in a tree, without their subscripts."""
    own = {family_of(node.value)} if node.op in ("name", "member") else set()
    return own.union(*map(families_in, node.args))


@lru_cache(maxsize=16_384)
def parse_indexed(source: str | float) -> Expression:
    """Parse a formula that may use indices. They count among its `uses`; the families that they subscript do not."""
    indexed = isinstance(source, str) and is_indexed(source)
    return Expression.read_by(_IndexedParser(str(source))) if indexed else parse(source)


def split_range(text: str) -> tuple[str, str]:
    """The first and last values of an index, from `1..n`."""
    first, dots, last = text.partition("..")
    if not dots or last.startswith(".") or ".." in last:
        raise InputError('must read "first..last", with two dots, such as "1..n"')
    return first, last


class _IndexedParser(Parser):
    def member(self, family: str, subscripts: list[Node]) -> Node:
        return self.node("member", *subscripts, value=family)

    def call(self, name: str) -> Node:
        return self.nested(self._sum_over) if name == "sum" else super().call(name)

    def _sum_over(self) -> Node:
        form = "sum(index, formula), such as sum(a, x[a])"
        self.take("(", form)
        if self.kind != "name":
            raise InputError(f"a sum starts with its index; type {form}")
        index = self.advance()
        self.take(",", form)
        term = self.sum()
        self.take(")", form)
        return self.node("sum", term, value=index)


def text_of(node: Node) -> str:
    """An expanded tree as text that `parse` reads with the same meaning, to the last digit."""
    if node.op == "name":
        return str(node.value)
    if node.op == "number":
        return "pi" if node.value == math.pi else repr(node.value).removesuffix(".0")
    first, *others = node.args
    if node.op == "+":
        signed = ((" - ", term.args[0]) if term.op == "negate" else (" + ", term) for term in others)
        return _operand(first, "+") + "".join(sign + _operand(term, "+") for sign, term in signed)
    if node.op == "*":
        signed = (("/", factor.args[0]) if factor.op == "divide" else ("*", factor) for factor in others)
        return _operand(first, "+", "*") + "".join(sign + _operand(part, "+", "*", "negate") for sign, part in signed)
    if node.op == "^":
        return "^".join(_operand(side, "+", "*", "^", "negate") for side in node.args)
    if node.op == "negate":
        return "-" + _operand(first, "+", "*")
    if node.op == "compare":
        return text_of(first) + "".join(
            f" {sign} {text_of(side)}" for sign, side in zip(node.value, others, strict=True)
        )
    return f"{node.value if node.op == 'table' else node.op}({', '.join(map(text_of, node.args))})"


def _operand(node: Node, *looser: str) -> str:
    return f"({text_of(node)})" if node.op in looser else text_of(node)
