"""Mathematical text: parse it into a tree, and evaluate the tree in any arithmetic.

The grammar has numbers, names such as `K` and `x[3]`, `+ - * / ^ **`, brackets, the smooth `FUNCTIONS`, those in
`PIECEWISE`, `if(condition, a, b)` and a problem's tables, as in `price(t)`.
Nothing else gets through the parser, and a user's text never reaches `eval` or `sympify`.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..errors import InputError, nearest
from .piecewise import RELATIONS, piecewise_functions

MAX_NESTING = 100
MAX_NODES = 100_000

FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
PIECEWISE = {"abs": "abs(a)", "min": "min(a, b, ...)", "max": "max(a, b, ...)", "mod": "mod(a, b)", "floor": "floor(a)"}
"""The functions with corners or jumps, and how each is typed."""
CALLABLE = (*FUNCTIONS, "ln", *PIECEWISE, "if", "sum")
CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf}
RESERVED = frozenset({"t", "ln", "exp", "log", "sqrt", "sin", "cos", "tanh", *CONSTANTS})
"""What no quantity may be called. Any other function's name is that function only before a bracket."""

Arithmetic = Mapping[str, Callable[..., Any]]
"""How to compute: one callable for each of `FUNCTIONS`, `number`, `power`, and those of `piecewise.py`."""

_INSTEAD = {
    "ceil": "for ceil(a) type -floor(-a)",
    "round": "for round(a) type floor(a + 0.5)",
    "sign": "for a jump in time type if(t < 1, -1, 1); a jump in a state can be rounded off with tanh",
    "pow": "for pow(a, b) type a^b",
}
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒－", "-") | dict.fromkeys("×·⋅∗∙", "*") | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
    | {"≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "≠": "!=", "∞": "inf"}
)  # fmt: skip
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_NAME = r"[^\W\d]\w*"
SUBSCRIPTS = r"\[(?:0|[1-9][0-9]*)(?:,(?:0|[1-9][0-9]*))*\]"
"""How the name of a member of a family ends: `x[3]`, `m[1,2]`."""
_COMMA_NUMBER = r"[0-9]{1,20}(,[0-9]{1,20}){1,9}(\.[0-9]{1,20})?([eE][-+]?[0-9]{1,3})?"
_NUMBER = r"(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_MEMBER = re.compile(f"{_NAME}(?:{SUBSCRIPTS})?")
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{_NAME})|\*\*|[<>=!]=|\S")


@dataclass(frozen=True, eq=False)
class Node:
    """One operation. `op` is `number`, `name`, `+`, `*`, `^`, `negate`, `divide` or a function's name.

    `+` and `*` take any number of arguments; `divide` marks a factor of a `*` as a divisor. Besides:

        if        if(test, yes, no)   the test is a `compare`
        compare   1 < t <= 2          `value` holds the relations, and `args` the sides
        table     price(t)            `value` is the table's name
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None


@dataclass(frozen=True, eq=False)
class Expression:
    """A parsed formula. `uses` counts each name, a table's too; `size` and `nesting` are held against the limits."""

    text: str
    root: Node
    uses: Mapping[str, int]
    size: int
    nesting: int

    def evaluate(self, values: Mapping[str, Any], arithmetic: Arithmetic) -> Any:
        """The formula's value, with each name looked up in `values`."""
        return evaluate(self.root, values, arithmetic)


def arithmetic_of(library: Any, **overrides: Callable[..., Any]) -> Arithmetic:
    """The arithmetic of a library that names its functions as `math` does: NumPy, SymPy, Pyomo."""
    functions: dict[str, Any] = {name: getattr(library, name, None) for name in FUNCTIONS}
    if library.__name__ == "sympy":
        # It has no log10, and would turn tan(pi/2 - x) into a cot, which no formula may use.
        functions["log10"] = lambda a: library.log(a) / library.log(10)
        functions["tan"] = lambda a: library.sin(a) / library.cos(a)
    return {**functions, **piecewise_functions(library), "number": float, "power": pow, **overrides}


FLOATS = arithmetic_of(math, power=math.pow)


def is_name(text: str) -> bool:
    """Whether an expression could refer to `text`."""
    return _MEMBER.fullmatch(text) is not None and tidy(text) == text


def member_name(family: str, subscripts: Iterable[int]) -> str:
    """`m[1,2]`."""
    return f"{family}[{','.join(map(str, subscripts))}]"


def tidy(text: str) -> str:
    """Text pasted from a paper, as it would be typed: − × ÷ ≤ and superscript powers."""
    if text.isascii():
        return text
    text = unicodedata.normalize("NFC", text).translate(_PASTED)
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: f"^({power[0].translate(_SUPERSCRIPTS)})", text)


@lru_cache(maxsize=4096)
def parse(source: str | float) -> Expression:
    """Parse a formula, or wrap a number as one."""
    if not isinstance(source, str):
        value = float(source)
        return Expression(repr(source), Node("number", value=value), {}, 1, 0)
    return Parser(source).expression()


def split_inequality(text: str) -> tuple[str, str, str]:
    """`lhs <= rhs`, `>=` or `==`, as (lhs, relation, rhs). The condition of an `if` is part of its side."""
    parts, depth = [""], 0
    for piece in re.split(r"(<=|>=|==|[()])", tidy(text)):
        depth += (piece == "(") - (piece == ")")
        if piece in ("<=", ">=", "==") and (depth <= 0 or "if" not in parts[-1]):
            parts += [piece, ""]
        else:
            parts[-1] += piece
    if len(parts) > 3:
        raise InputError("has more than one inequality; give each a name and a line of its own")
    if len(parts) < 3:
        raise InputError('must read "lhs <= rhs", "lhs >= rhs" or "lhs == rhs"')
    return parts[0].strip(), parts[1], parts[2].strip()


def evaluate(node: Node, values: Mapping[str, Any], arithmetic: Arithmetic) -> Any:
    """The value of a tree, with each name looked up in `values`."""
    op = node.op
    if op == "name":
        return values[node.value]
    if op == "number":
        return arithmetic["number"](node.value)
    if op == "+" and len(node.args) > 8 and "sum" in arithmetic:  # Pair by pair, SymPy would sort every partial sum.
        return arithmetic["sum"](*(evaluate(arg, values, arithmetic) for arg in node.args))
    result = evaluate(node.args[0], values, arithmetic)
    if op == "if" and (isinstance(result, bool) or getattr(result, "shape", None) == ()):
        return evaluate(node.args[1 if result else 2], values, arithmetic)
    if op in "+*":
        for arg in node.args[1:]:
            inverse = arg.op == ("negate" if op == "+" else "divide")
            other = evaluate(arg.args[0] if inverse else arg, values, arithmetic)
            if op == "+":
                result = result - other if inverse else result + other
            else:
                result = result / other if inverse else result * other
        return result
    if op == "negate":
        return -result
    if op == "table":
        if isinstance(values.get(node.value, 0), int | float):
            raise InputError(not_a_function(node.value[:40]))
        return arithmetic[op](values[node.value], result)
    others = [evaluate(arg, values, arithmetic) for arg in node.args[1:]]
    if op == "compare":
        return arithmetic[op](node.value, result, *others)
    return arithmetic["power" if op == "^" else op](result, *others)


def nodes_of(node: Node) -> Iterator[Node]:
    """A tree's nodes, each before those under it."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending += reversed(node.args)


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

    def expression(self) -> Expression:
        if not self.token:
            raise InputError("is empty; write a number or a formula")
        node = self.sum()
        if self.token:
            raise self.unexpected()
        return Expression(self.source, node, self.uses, self.size, self.deepest)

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


def not_a_function(name: str, tables: Iterable[str] = ()) -> str:
    """What to say of a name before a bracket that is neither a function nor one of the `tables`."""
    if name in _INSTEAD:
        return f"'{name}' is not available; {_INSTEAD[name]}"
    return (
        f"'{name}' is not a function or a table: for a product type {name}*(...), and for a quantity just {name}. "
        f"As a function, {nearest(name, (*tables, *CALLABLE))}"
    )


def comma_advice(number: str) -> str:
    """What to type for a number written with a decimal comma or thousands marks."""
    readings = []
    if number.count(",") == 1 and "." not in number:
        readings.append(number.replace(",", "."))
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?", number):
        readings.append(number.replace(",", ""))
    return f"a number cannot have a comma; for {number} type " + (" or ".join(readings) or "digits and a point only")
