"""From mathematical text to a tree, or to an error that says what to type instead."""

import math
import re
from collections.abc import Callable
from typing import Any

from ..errors import InputError
from .piecewise import RELATIONS
from .syntax import (
    CALLABLE,
    CONSTANTS,
    FUNCTIONS,
    MAX_NESTING,
    MAX_NODES,
    NAME,
    PIECEWISE,
    RESERVED,
    Node,
    comma_advice,
    member_name,
    not_a_function,
    tidy,
)

_COMMA_NUMBER = r"[0-9]{1,20}(,[0-9]{1,20}){1,9}(\.[0-9]{1,20})?([eE][-+]?[0-9]{1,3})?"
_NUMBER = r"(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{NAME})|\*\*|[<>=!]=|\S")


class Parser:
    """Recursive descent: a sum of products of signed powers of atoms."""

    def __init__(self, source: str) -> None:
        self.source, self.text = source, tidy(source)
        self.tokens = _TOKEN.finditer(self.text)
        self.uses: dict[str, int] = {}
        self.size = self.depth = self.deepest = 0
        self.kind: str | None = None
        self.token = self.previous = ""
        self.advance()

    def advance(self) -> str:
        match = next(self.tokens, None)
        self.previous = self.token
        self.token, self.kind = (match[0], match.lastgroup) if match else ("", None)
        return self.previous

    def node(self, op: str, *args: Node, value: Any = None) -> Node:
        self.size += 1
        if self.size > MAX_NODES:
            raise InputError(f"is too large: the limit is {MAX_NODES:,} nodes")
        return Node(op, args, value)

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        self.deepest = max(self.deepest, self.depth)
        if self.depth > MAX_NESTING:
            raise InputError(f"is nested too deeply: the limit is {MAX_NESTING} levels")
        node = rule()
        self.depth -= 1
        return node

    def tree(self) -> Node:
        if not self.token:
            raise InputError("is empty; write a number or a formula")
        node = self.sum()
        if self.token:
            raise self.unexpected()
        return node

    def sum(self) -> Node:
        terms = [self.product()]
        while self.token in ("+", "-"):
            terms.append(self.product() if self.advance() == "+" else self.node("negate", self.product()))
        return self.node("+", *terms) if len(terms) > 1 else terms[0]

    def product(self) -> Node:
        factors = [self.power()]
        while self.token in ("*", "/"):
            factors.append(self.power() if self.advance() == "*" else self.node("divide", self.power()))
        return self.node("*", *factors) if len(factors) > 1 else factors[0]

    def power(self) -> Node:
        if self.token in ("+", "-"):
            return self.nested(self.power) if self.advance() == "+" else self.node("negate", self.nested(self.power))
        base = self.atom()
        if self.token in ("^", "**"):
            self.advance()
            return self.node("^", base, self.nested(self.power))
        return base

    def atom(self) -> Node:
        if self.token == "(":
            return self.bracket()
        if self.kind == "number":
            value = float(self.advance().replace("_", ""))
            if math.isinf(value):
                raise InputError(f"the number {self.previous[:30]} is too large")
            return self.node("number", value=value)
        if self.kind != "name":
            raise self.unexpected()
        name = self.advance()
        if self.token == "[":
            return self.nested(lambda: self.subscripted(name))
        if name in FUNCTIONS or name == "ln":
            if self.token == "(":
                return self.node("log" if name == "ln" else name, self.bracket())
            if name in RESERVED:
                raise InputError(f"'{name}' is a function; type {name}(...)")
        if self.token == "(":
            return self.call(name)
        return self.node("number", value=CONSTANTS[name]) if name in CONSTANTS else self.name(name)

    def name(self, name: str) -> Node:
        self.uses[name] = self.uses.get(name, 0) + 1
        return self.node("name", value=name)

    def subscripted(self, family: str) -> Node:
        subscripts: list[Node] = []
        while self.token == ("," if subscripts else "["):
            self.advance()
            subscripts.append(self.sum())
        if self.token != "]":
            raise self.unexpected() if self.token else InputError("a '[' is never closed; add the ']'")
        self.advance()
        if self.token == "(":
            raise InputError(
                f"an operator is missing before '('; to multiply, type {family[:40]}[...]*(. A table has no subscript"
            )
        if self.token == "[":
            raise InputError(f"subscripts share one pair of brackets; type {family[:40]}[i,j]")
        if all(part.op == "number" and part.value.is_integer() for part in subscripts):
            return self.name(member_name(family, (int(part.value) for part in subscripts)))
        return self.member(family, subscripts)

    def member(self, family: str, subscripts: list[Node]) -> Node:
        """A name with subscripts that are not plain numbers."""
        raise InputError(f"a subscript must be a whole number here, as in {family[:40]}[1]")

    def call(self, name: str) -> Node:
        """A name before a bracket that is not one of `FUNCTIONS`."""
        if name == "sum":
            raise InputError("'sum' can be used only within a problem; make this formula one of its definitions")
        if name == "if":
            return self.nested(self.choice)
        if name in RESERVED:
            raise InputError(not_a_function(name))
        if name in PIECEWISE:
            return self.nested(lambda: self.piecewise(name))
        self.uses[name] = self.uses.get(name, 0) + 1
        self.advance()
        argument = self.nested(self.sum)
        if self.token == ",":
            raise InputError(f"{not_a_function(name[:40])} (A table takes one argument.)")
        return self.node("table", self.closed(argument), value=name)

    def take(self, token: str, form: str) -> None:
        if self.token != token:
            raise InputError(f"'{token}' is missing after '{self.previous[:40]}'; type {form}")
        self.advance()

    def piecewise(self, name: str) -> Node:
        args: list[Node] = []
        while self.token == ("," if args else "("):
            self.advance()
            args.append(self.sum())
        node = self.closed(self.node(name, *args))
        if len(args) < 2 if name in ("min", "max") else len(args) != PIECEWISE[name].count(",") + 1:
            raise InputError(f"'{name}' has {len(args)} argument{'s' * (len(args) > 1)}; type {PIECEWISE[name]}")
        return node

    def choice(self) -> Node:
        form = "if(condition, formula, formula), such as if(a > 1, x[a-1], 0) or if(2 <= t < 5, 0, 1)"
        self.take("(", form)
        sides, relations = [self.sum()], []
        while self.token in RELATIONS:
            relations.append(self.advance())
            sides.append(self.sum())
        if not relations:
            raise InputError(f"a condition compares with one of {' '.join(RELATIONS)}; type {form}")
        branches = []
        for _ in range(2):
            self.take(",", form)
            branches.append(self.sum())
        self.take(")", form)
        return self.node("if", self.node("compare", *sides, value=tuple(relations)), *branches)

    def bracket(self) -> Node:
        self.advance()
        return self.closed(self.nested(self.sum))

    def closed(self, node: Node) -> Node:
        if self.token != ")":
            raise self.unexpected() if self.token else InputError("a '(' is never closed; add the ')'")
        self.advance()
        return node

    def unexpected(self) -> InputError:
        token, previous = self.token[:40], self.previous[:40]
        comma = re.search(_COMMA_NUMBER, self.text) if token == "," else None
        if comma:
            return InputError(comma_advice(comma[0]))
        if not token:
            return InputError(f"ends too soon, after '{previous}'")
        if self.kind == "number" and previous[:1].isdigit():
            return InputError(f"'{previous} {token}' is not one number; type it with no spaces or thousands marks")
        if self.kind or token == "(":
            return InputError(f"an operator is missing before '{token}'; to multiply, type {previous}*{token}")
        if token == "%":
            return InputError("'%' is not understood; type a rate as a fraction, such as 0.05 for 5%")
        if token in "[]{}":
            return InputError(f"'{token}' is not allowed; group with round brackets")
        place = f"after '{previous}'" if previous else "at the start"
        return InputError(
            f"{token!r} is not allowed {place}; a formula has numbers, names, + - * / ^ ( ) and " + " ".join(CALLABLE)
        )
