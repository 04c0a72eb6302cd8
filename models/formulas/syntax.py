"""What a formula is made of: its functions, names and tree, and advice on what cannot be typed."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import nearest

MAX_NESTING = 100
MAX_NODES = 100_000

FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
PIECEWISE = {"abs": "abs(a)", "min": "min(a, b, ...)", "max": "max(a, b, ...)", "mod": "mod(a, b)", "floor": "floor(a)"}
"""The functions with corners or jumps, and how each is typed."""
CALLABLE = (*FUNCTIONS, "ln", *PIECEWISE, "if", "sum")
CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf}
RESERVED = frozenset({"t", "ln", "exp", "log", "sqrt", "sin", "cos", "tanh", *CONSTANTS})
"""What no quantity may be called. Any other function's name is that function only before a bracket."""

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
NAME = r"[^\W\d]\w*"
SUBSCRIPTS = r"\[(?:0|[1-9][0-9]*)(?:,(?:0|[1-9][0-9]*))*\]"
"""How the name of a member of a family ends: `x[3]`, `m[1,2]`."""
_MEMBER = re.compile(f"{NAME}(?:{SUBSCRIPTS})?")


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


def nodes_of(node: Node) -> Iterator[Node]:
    """A tree's nodes, each before those under it."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending += reversed(node.args)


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
