"""A user's formulas as MathML, which browsers typeset with no script, font download or network.

The markup follows the parse tree, so the symbols and the order of terms are the user's own.
"""

import math
import re
import unicodedata

from markupsafe import Markup

from ...models.formulas.expressions import Node, parse
from ...models.problem.problem import Formula

_LETTERS = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi
chi psi omega"""
_GREEK = {
    spelling: unicodedata.lookup(f"greek {size} letter {name.replace('lambda', 'lamda')}")
    for name in _LETTERS.split()
    for spelling, size in ((name, "small"), (name.capitalize(), "capital"))
}
_RELATIONS = {"<=": "≤", ">=": "≥", "==": "=", "-": "−"}
_THIN_SPACE = Markup('<mspace width="0.17em"></mspace>')


def equation(*parts: Markup, block: bool = False) -> Markup:
    """A whole `<math>` element from the pieces that the other functions here return."""
    opening = '<math display="block">' if block else '<math displaystyle="true">'
    return Markup(opening) + tag("mrow", *parts) + Markup("</math>")


def typeset(formula: Formula) -> Markup:
    """One formula or name as a whole `<math>` element."""
    return equation(expression(formula))


def tag(name: str, *children: str) -> Markup:
    """A MathML element. Children that are plain text are escaped."""
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(children))


def operator(text: str) -> Markup:
    """An operator or relation; `<=`, `>=` and `==` become ≤, ≥ and =."""
    return tag("mo", _RELATIONS.get(text, text))


def brackets(*parts: Markup) -> Markup:
    return tag("mrow", operator("("), *parts, operator(")"))


def symbol(name: str) -> Markup:
    """A name as a paper would print it: `delta` is δ, and `x0`, `Emax` and `q_prey` have subscripts."""
    parts = re.fullmatch(r"([^_]+)_(.+)", name) or re.fullmatch(r"(\D+)(\d+)", name)
    parts = parts or re.fullmatch(r"(.)(max|min|msy|mey|lim|MSY|MEY)", name)
    if parts is None:
        return tag("mi", _GREEK.get(name, name))
    return tag("msub", *(tag("mn" if part.isdigit() else "mi", _GREEK.get(part, part)) for part in parts.groups()))


def expression(formula: Formula, factor: bool = False) -> Markup:
    """A formula as one MathML element. As a `factor` of a product, a sum or negative gets brackets."""
    root = parse(formula).root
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
    first = node.args[0]
    if node.op == "negate":
        return tag("mrow", operator("-"), _factor(first))
    if node.op == "^":
        base = _node(first)
        simple = first.op == "name" or base.startswith(("<mn>", "<mi>"))
        return tag("msup", base if simple else brackets(base), _node(node.args[1]))
    if node.op == "sqrt":
        return tag("msqrt", _node(first))
    return tag("mrow", tag("mi", "ln" if node.op == "log" else node.op), brackets(_node(first)))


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
            pieces += map(_factor, above)
    return tag("mrow", pieces[0], *(_times(piece) + piece for piece in pieces[1:]))


def _times(piece: Markup) -> Markup:
    """Side by side means times, except before a digit, where 2 3 would read as 23."""
    return operator("·") if re.match(r"(<mrow>|<msup>|<mfrac>)*<mn>", piece) else _THIN_SPACE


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
