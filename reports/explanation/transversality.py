"""What the document says of the end: a final time, a free one, no end at all, or seasons for ever."""

from collections.abc import Iterator
from math import isinf

from markupsafe import Markup

from ...models import FreeHorizon, Problem
from ...models.theory.derivation.conditions import Derivation
from ..kit.formulas import expression, symbol
from ..solution.statement import final_time
from .blocks import Block, Heading, Text, display, first_few, listed, say, text, the_rest
from .maths import at, discount_factor, expected, math


def _for_ever(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation = derivation.notation
    yield say("There is no final time. The usual condition in its place is that nothing of value is left for ever:")
    products = [expression(f"{costate}*{name}") for name, costate in first_few(notation.costates.items())]
    fade, limit = discount_factor(problem, notation.factor, symbol("t")), math("t", "→", "inf")
    values = map(expected, products) if problem.shocks else products
    yield display(*(text("{} as {}", math(fade, value, "→", "0"), limit) for value in values))
    if problem.objective.period is None or problem.shocks:
        return
    yield say(
        "With seasons, the path tends to a cycle in place of a steady state. On the cycle the stocks repeat, and so "
        "do their current-value costates, which meets that condition. These fix both ends of one period:"
    )
    later, stocks = (
        expression(f"t + ({problem.objective.period})"),
        [x for x in problem.states if x not in problem.accumulators],
    )
    pairs = ((name, notation.costates[name]) for name in first_few(stocks))
    yield display(*(listed((math(at(x, later), "=", at(x, symbol("t"))) for x in pair), ",   ") for pair in pairs))
    yield say("The way to the cycle starts from the initial states, with the costates that make it arrive there.")


def transversality(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, end = derivation.notation, final_time(problem)
    yield Heading(("Transversality",), 2)
    if isinf(problem.horizon_range[1]):
        yield from _for_ever(problem, derivation)
        return
    worth = "what the terminal payoff gives for it" if problem.objective.terminal is not None else "nothing"
    yield say(
        "A state that is free at the end is then worth {}. One that must meet a condition has whatever price makes it "
        "do so. Everything here is taken at {}.",
        *(worth, math("t", "=", end)),
    )
    yield display(*(_at_the_end(problem, derivation, name, end) for name in first_few(problem.states)))
    yield from the_rest(len(problem.states))
    if isinstance(problem.objective.horizon, FreeHorizon) and derivation.final_hamiltonian:
        yield say("The final time is chosen too. Unless it is on one of its limits, waiting longer gains nothing:")
        yield display(math(at(notation.hamiltonian, end), "=", derivation.final_hamiltonian))


def _at_the_end(problem: Problem, derivation: Derivation, name: str, end: Markup) -> Text:
    price, state, worth = at(derivation.notation.costates[name], end), at(name, end), derivation.transversality[name]
    conditions = [c for c in (*problem.end_conditions, *problem.path_conditions) if c.left == name]
    limits = [c for c in conditions if c.name.startswith("states.")]
    if fixed := [c for c in limits if c.relation == "=="]:
        return text("{} is free, since {}", math(price), math(state, "=", expression(fixed[0].right)))
    line = text("{}", math(price, "=", worth))
    for condition in limits:
        relation = ">=" if (condition.relation == ">=") == (problem.objective.sense > 0) else "<="
        line = text(
            "{}, or {} if {}", line, math(price, relation, worth), math(state, "=", expression(condition.right))
        )
    return line
