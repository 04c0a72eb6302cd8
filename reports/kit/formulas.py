"""A user's formulas as MathML, which browsers typeset with no script, font download or network.

The markup follows the parse tree, so the symbols and the order of terms are the user's own.
"""

import math
import re
import unicodedata
from itertools import pairwise
from typing import Any

from markupsafe import Markup

from ...models.formulas.expressions import Node
from ...models.formulas.indexed import parse_indexed
from ...models.problem.problem import Formula

_LETTERS = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi
chi psi omega"""
_GREEK = {
    spelling: unicodedata.lookup(f"greek {size} letter {name.replace('lambda', 'lamda')}")
    for name in _LETTERS.split()
    for spelling, size in ((name, "small"), (name.capitalize(), "capital"))
}
_RELATIONS = {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "-": "−"}
_FENCES = {"abs": "||", "floor": "⌊⌋"}
_THIN_SPACE = Markup('<mspace width="0.17em"></mspace>')
_GAP = Markup('<mspace width="0.2em"></mspace>')
_COMMA = Markup("<mo>,</mo>")
ELLIPSIS = Markup("<mi>…</mi>")
LONGEST_LIST = 20


def equation(*parts: Markup, block: bool = False) -> Markup:
    """A whole `<math>` element from the pieces that the other functions here return."""
    opening = '<math display="block">' if block else '<math displaystyle="true">'
    return Markup(opening) + tag("mrow", *parts) + Markup("</math>")


def typeset(formula: Formula | list[Any]) -> Markup:
    """One formula, name or list as a whole `<math>` element."""
    return equation(listing(formula))


def listing(value: Formula | list[Any]) -> Markup:
    """A formula, or a list of them in brackets. A long list shows its two ends."""
    if not isinstance(value, list):
        return expression(value)
    longest = LONGEST_LIST // 4 if isinstance(value[0], list) else LONGEST_LIST
    if len(value) <= longest:
        return brackets(_COMMA.join(map(listing, value)))
    return brackets(_COMMA.join([*map(listing, value[: longest - 2]), ELLIPSIS, listing(value[-1])]))


def tag(name: str, *children: str) -> Markup:
    """A MathML element. Children that are plain text are escaped."""
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(children))


def operator(text: str) -> Markup:
    """An operator or relation; `<=`, `>=` and `==` become ≤, ≥ and =."""
    return tag("mo", _RELATIONS.get(text, text))


def brackets(*parts: Markup) -> Markup:
    return tag("mrow", operator("("), *parts, operator(")"))


def fenced(pair: str, *parts: Markup) -> Markup:
    """Between the two characters of `pair`, such as `[]` or `||`."""
    return tag("mrow", operator(pair[0]), *parts, operator(pair[1]))


def words(text: str) -> Markup:
    """Plain words within an equation. Spaces at their ends are kept."""
    return tag("mtext", text.replace(" ", "\u00a0"))


def symbol(name: str) -> Markup:
    """A name as a paper would print it: `delta` is δ, and `x0`, `Emax`, `q_prey` and `x[3]` have subscripts."""
    if "[" in name and (member := parse_indexed(name).root).op == "member":
        return _node(member)
    family, _, numbers = name.partition("[")
    return _subscripted(family, [tag("mn", number) for number in numbers[:-1].split(",") if number])


def _subscripted(name: str, subscripts: list[Markup]) -> Markup:
    """A name with any subscript of its own, and then these."""
    parts = re.fullmatch(r"([^_]+)_(.+)", name) or re.fullmatch(r"(\D+)(\d+)", name)
    parts = parts or re.fullmatch(r"(.)(max|min|msy|mey|lim|MSY|MEY)", name)
    pieces = parts.groups() if parts else [name]
    base, *own = (tag("mn" if word.isdigit() else "mi", _GREEK.get(word, word)) for word in pieces)
    if not (below := [*own, *subscripts]):
        return base
    return tag("msub", base, below[0] if len(below) == 1 else tag("mrow", _COMMA.join(below)))


def expression(formula: Formula, factor: bool = False) -> Markup:
    """A formula as one MathML element. As a `factor` of a product, a sum or negative gets brackets."""
    root = parse_indexed(formula).root
    return _factor(root) if factor else _node(root)


def _node(node: Node) -> Markup:
    if node.op == "name":
        return symbol(node.value)
    if node.op == "number":
        return _number(node.value)
    if node.op == "+":
        return tag("mrow", _node(node.args[0]), *map(_later_term, node.args[1:]))
    if node.op == "*":
        return _product(node.args)
    if node.op in ("member", "sum"):
        return _indexed(node)
    if node.op == "if":
        return _cases(node)
    first = node.args[0]
    if node.op == "negate":
        return tag("mrow", operator("-"), _factor(first))
    if node.op == "^":
        base = _node(first)
        simple = first.op in ("name", "member", "if", "abs", "floor", "mod") or base.startswith(("<mn>", "<mi>"))
        return tag("msup", base if simple else brackets(base), _node(node.args[1]))
    if node.op == "sqrt":
        return tag("msqrt", _node(first))
    if node.op in _FENCES:
        return fenced(_FENCES[node.op], _node(first))
    if node.op == "mod":
        return brackets(_factor(first), _GAP, tag("mi", "mod"), _GAP, _factor(node.args[1]))
    name = symbol(node.value) if node.op == "table" else tag("mi", "ln" if node.op == "log" else node.op)
    return tag("mrow", name, brackets(_COMMA.join(map(_node, node.args))))


def _indexed(node: Node) -> Markup:
    if node.op == "member":
        return _subscripted(node.value, [_node(subscript) for subscript in node.args])
    return tag("mrow", tag("msub", operator("∑"), symbol(node.value)), _GAP, _factor(node.args[0]))


def _cases(node: Node) -> Markup:
    """(a if t < 1, else b). An `if` in the last branch carries on within the same brackets."""
    parts = []
    while node.op == "if":
        test, yes, node = node.args
        comparisons = (operator(sign) + _node(side) for sign, side in zip(test.value, test.args[1:], strict=True))
        parts += [_node(yes), words(" if "), tag("mrow", _node(test.args[0]), *comparisons), words(", else ")]
    return brackets(*parts, _node(node))


def _later_term(node: Node) -> Markup:
    return operator("-") + _factor(node.args[0]) if node.op == "negate" else operator("+") + _factor(node)


def _is_negative(node: Node) -> bool:
    if node.op == "*":
        return _is_negative(node.args[0])
    return node.op == "negate" or (node.op == "number" and node.value < 0)


def _factor(node: Node) -> Markup:
    return brackets(_node(node)) if node.op == "+" or _is_negative(node) else _node(node)


def _product(factors: tuple[Node, ...]) -> Markup:
    """Each run of divisors goes under the factors before it, so c/2*E^2 is a half of c, times E squared."""
    if factors[0].op == "negate":
        return tag("mrow", operator("-"), _factor(Node("*", (factors[0].args[0], *factors[1:]))))
    groups: list[tuple[list[Node], list[Node]]] = []
    for factor in factors:
        if factor.op == "divide":
            groups[-1][1].append(factor.args[0])
        elif groups and not groups[-1][1]:
            groups[-1][0].append(factor)
        else:
            groups.append(([factor], []))
    pieces = []
    for above, below in groups:
        if below:
            pieces.append(tag("mfrac", *(_node(n[0]) if len(n) == 1 else _product(tuple(n)) for n in (above, below))))
        else:
            # Without brackets, a sum would seem to take in the factors after it.
            pieces += [brackets(_node(n)) if n.op == "sum" and n is not factors[-1] else _factor(n) for n in above]
    return tag("mrow", pieces[0], *(_times(before, piece) + piece for before, piece in pairwise(pieces)))


def _times(before: Markup, piece: Markup) -> Markup:
    """Side by side means times, except where 2 3 would read as 23, or `price h` as one word."""
    digit_follows = re.match(r"(<mrow>|<msup>|<mfrac>)*<mn>", piece)
    beside_a_word = any(re.match(r"(<msub>|<msup>)*<mi>[^\W\d]{2,}</mi>", side) for side in (before, piece))
    return operator("·") if digit_follows or beside_a_word else _THIN_SPACE


def _number(value: float) -> Markup:
    if value < 0:
        return tag("mrow", operator("-"), _number(-value))
    if value in (math.pi, math.inf):
        return tag("mi", "π" if value == math.pi else "∞")
    mantissa, _, exponent = format(value, ",.12g" if value >= 1e4 else ".12g").partition("e")
    if not exponent:
        return tag("mn", mantissa)
    power = tag("msup", tag("mn", "10"), _number(int(exponent)))
    return tag("mrow", power) if mantissa == "1" else tag("mrow", tag("mn", mantissa), operator("×"), power)
