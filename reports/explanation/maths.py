"""The notation of calculus, as MathML. A plain string among the parts of an equation is a formula or a relation."""

from collections.abc import Iterator, Mapping
from math import isfinite
from xml.etree.ElementTree import Element, fromstring, tostring

from markupsafe import Markup

from ...models import Problem
from ...models.formulas.expressions import parse
from ..kit.formulas import brackets, equation, expression, operator, symbol, tag
from ..solution.statement import final_time

LONGEST_FORMULA = 700
"""In characters. A longer one is left to the JSON."""

_OPERATORS = frozenset({"=", "==", "<=", ">=", "<", ">", "+", "-", "·", "→"})
GAP = Markup('<mspace width="0.2em"></mspace>')


def math(*parts: str, symbols: Mapping[str, Markup] | None = None, longest: int = LONGEST_FORMULA) -> Markup:
    """A whole `<math>` element. `symbols` gives some names a look of their own."""
    return equation(*(_part(part, symbols or {}, longest) for part in parts))


def _part(part: str, symbols: Mapping[str, Markup], longest: int) -> Markup:
    if isinstance(part, Markup):
        return part
    if part in _OPERATORS:
        return operator(part)
    if len(part) > longest:
        return tag("mtext", f"(a formula of {len(part):,} characters, given in the JSON)")
    markup = expression(part)
    for name in parse(part).uses.keys() & symbols.keys():
        markup = markup.replace(symbol(name), symbols[name])
    return markup


def piece(formula: str, factor: bool = False) -> Markup:
    """A formula as part of an equation. As a `factor`, a sum gets brackets."""
    return expression(formula, factor) if len(formula) <= LONGEST_FORMULA else _part(formula, {}, LONGEST_FORMULA)


def is_zero(formula: str | float) -> bool:
    return bool(parse(formula).root.value == 0)


def square(*parts: Markup) -> Markup:
    return tag("mrow", operator("["), *parts, operator("]"))


def expected(*parts: Markup) -> Markup:
    return tag("mi", "𝔼") + square(*parts)


def added_up(problem: Problem, body: Markup) -> Markup:
    """The integral or the sum over the whole horizon."""
    end = final_time(problem)
    if not problem.discrete:
        return tag("msubsup", operator("∫"), tag("mn", "0"), end) + body + GAP + symbol("d") + symbol("t")
    last = tag("mrow", end, operator("-"), tag("mn", "1")) if isfinite(problem.horizon_range[1]) else end
    return tag("msubsup", operator("∑"), tag("mrow", symbol("t"), operator("="), tag("mn", "0")), last) + GAP + body


def discount_factor(problem: Problem, factor: str | None, time: Markup) -> Markup:
    """e^(−δ·time), or the yearly `factor` to that power, as the first factor of a product."""
    if is_zero(discount := problem.objective.discount):
        return Markup()
    if factor:
        return tag("msup", symbol(factor), time) + GAP
    times = Markup() if time == symbol("t") else operator("·")
    return tag("msup", tag("mi", "e"), tag("mrow", expression(f"-({discount})"), times, time)) + GAP


def _ratio(mark: str, top: str, bottom: str, order: int) -> Markup:
    def raised(base: Markup) -> Markup:
        return base if order == 1 else tag("msup", base, Markup('<mn class="order">{}</mn>').format(order))

    sign = tag("mi", mark)
    return tag("mfrac", tag("mrow", raised(sign), symbol(top)), tag("mrow", sign, raised(symbol(bottom))))


def rate(name: str, order: int = 1) -> Markup:
    """dx/dt or d²x/dt²; at order 0, x itself."""
    return _ratio("d", name, "t", order) if order else symbol(name)


def partial(top: str, bottom: str, order: int = 1) -> Markup:
    return _ratio("∂", top, bottom, order)


def at(name: str, time: Markup) -> Markup:
    """x(T)."""
    return symbol(name) + brackets(time)


def discounted(discount: str | float, sign: str = "-") -> Markup:
    """e^(−δt) as the first factor of a product, or nothing where δ is 0."""
    if is_zero(discount):
        return Markup()
    return tag("msup", tag("mi", "e"), expression(f"{sign}({discount})*t")) + GAP


def flattened(element: Element) -> Iterator[Element]:
    """What stands side by side on an element's own line, with brackets as items of their own."""
    if element.tag in ("math", "mrow"):
        for child in element:
            yield from flattened(child)
    else:
        yield element


def _children(element: Element) -> Iterator[Element]:
    """The items of a line, with each bracket left whole."""
    for child in element:
        if child.tag == "mrow" and len(child) and child[0].text not in ("(", "[", "|", "⌊"):
            yield from _children(child)
        else:
            yield child


def breakable(whole: Markup, shortest: int = 45) -> list[Markup]:
    """A long equation in pieces that start at its + and − signs. Browsers never break a line inside `<math>`."""
    root = fromstring(whole)
    if len("".join(root.itertext())) <= shortest:
        return [whole]
    pieces: list[list[Element]] = [[]]
    for item in _children(root):
        if item.tag == "mo" and item.text in ("+", "−") and pieces[-1] and pieces[-1][-1].tag != "mo":
            item.set("form", "infix")
            pieces.append([])
        pieces[-1].append(item)
    return [equation(*(Markup(tostring(i, "unicode", short_empty_elements=False)) for i in piece)) for piece in pieces]
