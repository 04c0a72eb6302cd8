"""What the document says of kinks in the states and controls, of breaks in time, and of tables."""

from collections.abc import Iterator

from ...models import Problem
from ...models.formulas.expressions import PIECEWISE
from ...models.theory.derivation.conditions import Derivation, Kink
from .blocks import Block, Heading, Text, display, first_few, listed, say, text, the_rest
from .control import MAX_SECTIONS, holding, state_constraints
from .maths import math


def _typed(kink: Kink) -> str:
    return f"abs({kink.sides[0]})" if kink.function == "abs" else f"{kink.function}({', '.join(kink.sides)})"


def _sides(weight: str, kink: Kink) -> Text:
    (a, b), other = kink.sides, "-1" if kink.function == "abs" else "0"
    first, second = ("<", ">") if kink.function == "min" else (">", "<")
    return text(
        "{}, with {} where {}, {} where {}, and {} where {}",
        math(_typed(kink), "=", kink.value),
        *(math(weight, "=", "1"), math(a, first, b), math(weight, "=", other), math(a, second, b)),
        *(math(other, "<=", weight, "<=", "1"), math(a, "=", b)),
    )


def kinks(derivation: Derivation) -> Iterator[Block]:
    if derivation.kinks:
        yield Heading(("Kinks",), 2)
        yield say("A kink has one slope on each side. A weight says which side the path is on:")
        yield display(*(_sides(*pair) for pair in first_few(derivation.kinks.items())))
        yield from the_rest(len(derivation.kinks))
        yield say(
            "The derivatives below are taken with the weights held. Off a kink they are the one-sided slopes. On it, "
            "the conditions need only hold for some weight in its range, so the path may stay there."
        )


def sitting_on_kinks(derivation: Derivation) -> Iterator[Block]:
    held = {weight: kink for weight, kink in derivation.kinks.items() if kink.law.steps}
    for weight, kink in first_few(held.items(), MAX_SECTIONS):
        a, b = kink.sides
        yield Heading(text("On the kink {}", math(a, "=", b)), 2)
        yield from holding(derivation, kink.law, a if b == "0" else f"{a} - ({b})", "weight")
        yield say("The path can stay on the kink only while {} is within its range.", math(weight))
    yield from the_rest(len(held), MAX_SECTIONS)


def tables(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    """A table of t alone is just a number at each time, and `breaks` has all there is to say of it."""
    chosen = {*problem.states, *problem.controls, *problem.decisions}
    nodes = problem.nodes_in(problem.active_formulas)
    steered = {node.value for node in nodes if node.op == "table" and problem.variables_in(node) & chosen}
    named = {
        table: slopes
        for table, slopes in derivation.slopes.items()
        if slopes and (table in steered or not problem.discrete)
    }
    for table, slopes in first_few(named.items()):
        meaning = "is the slope" if len(slopes) == 1 else "are the first three derivatives"
        corner = (
            " At one of its points that is anything between the slopes on the two sides, and the path may stay there."
        )
        yield say(
            "{} {} of the table {}.{}",
            *(listed(map(math, slopes)), meaning, math(table), corner * (table in steered and len(slopes) == 1)),
        )


def breaks(problem: Problem) -> Iterator[Block]:
    nodes = problem.nodes_in(problem.running_formulas)
    timed = (
        node for node in nodes if node.op in (*PIECEWISE, "compare", "table") and problem.variables_in(node) == {"t"}
    )
    if problem.discrete or not any(
        node.op != "table" or problem.tables[node.value].pieces.degree <= 1 for node in timed
    ):
        return
    yield Heading(("Breaks in time",), 2)
    carried = "The value is" if problem.random else "The states and their costates are"
    yield say(
        "Some formulas jump or bend at dates that are known beforehand. The conditions hold between those breaks. "
        "{} continuous across one, since what can be foreseen is already in the price{}. The Hamiltonian{} may jump.",
        carried,
        ", unless a limit on a state binds there" * bool(state_constraints(problem)),
        " and the controls" * bool(problem.controls),
    )
