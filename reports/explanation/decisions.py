"""What the document says of the numbers that are chosen once."""

from collections.abc import Iterator
from math import isfinite

from markupsafe import Markup

from ...models import Problem
from ...models.formulas.expressions import parse
from ...models.theory.derivation.conditions import Choice, Derivation
from ..kit.formulas import expression, operator, symbol, tag
from ..solution.statement import final_time
from .blocks import Block, Heading, display, first_few, say, text, the_rest
from .control import MAX_SECTIONS, state_constraints
from .maths import added_up, discount_factor, expected, math, piece, square


def decisions(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    for name, choice in first_few(derivation.decisions.items(), MAX_SECTIONS):
        yield Heading(text("The decision {}", math(name)), 2)
        yield say(
            "{} is chosen once, so what it adds at the start, along the way and at the end is added up. With the "
            "states at their shadow prices, one more unit of it is worth",
            math(name),
        )
        total = _total(problem, derivation, choice)
        yield display(math(expected(total) if problem.random else total))
        yield from _limits(problem, name)
    yield from the_rest(len(derivation.decisions), MAX_SECTIONS)
    moved = problem.names_in(condition.slack for condition in state_constraints(problem))
    if not (problem.discrete or moved.isdisjoint(derivation.decisions)):
        yield say("Where a costate jumps at a constraint, the multiplier has a lump, which counts in the integral too.")


def _at(problem: Problem, formula: str, time: Markup) -> Markup:
    """The formula with its date, unless it is the same at all times."""
    if parse(formula).uses.keys() <= {*problem.constants, *problem.decisions}:
        return piece(formula, factor=time != expression(0))
    return tag("msub", square(piece(formula)), tag("mrow", symbol("t"), operator("="), time))


def _total(problem: Problem, derivation: Derivation, choice: Choice) -> Markup:
    factor, end, terms = derivation.notation.factor, final_time(problem), []
    if choice.start != "0":
        terms.append(_at(problem, choice.start, expression(0)))
    if choice.running != "0":
        body = discount_factor(problem, factor, symbol("t")) + piece(choice.running, factor=True)
        terms.append(added_up(problem, body))
    if choice.end != "0":
        terms.append(discount_factor(problem, factor, end) + _at(problem, choice.end, end))
    return operator("+").join(terms) or expression(0)


def _limits(problem: Problem, name: str) -> Iterator[Block]:
    decision, signs = problem.decisions[name], ("negative", "positive")[:: problem.objective.sense]
    limits = zip((decision.min, decision.max), problem.bounds(name), signs, strict=True)
    cases = [
        text(" It may be {} if {}.", sign, math(name, "=", expression(formula)))
        for formula, bound, sign in limits
        if formula is not None and isfinite(bound)
    ]
    yield say("At the optimum that is zero: the decision's transversality condition.{}", sum(cases, ()))
