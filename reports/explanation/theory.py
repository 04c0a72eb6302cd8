"""The first half of the document: the problem and Pontryagin's conditions."""

import math as floats
from collections.abc import Iterator

from markupsafe import Markup

from ...models import FreeHorizon, Problem
from ...models.formulas.expressions import parse
from ...models.theory.derivation.conditions import Derivation
from ..kit.formulas import expression, listing, symbol
from ..solution.statement import final_time as final_time
from ..solution.statement import statement
from .blocks import Block, Equations, Heading, Table, Text, display, first_few, listed, say, text, the_rest
from .control import constrained_arcs, controls
from .maths import at, discounted, math, partial, rate


def the_problem(problem: Problem) -> Iterator[Block]:
    yield Heading(("The problem",))
    lines = statement(problem)
    yield Equations([(lead, listed(equations, ",   ")) for lead, equations in first_few(lines)])
    yield from the_rest(len(lines))
    typed = problem.typed or problem
    if parameters := {key: problem.constants.get(key, given) for key, given in typed.parameters.items()}:
        values = (math(symbol(name), "=", listing(value)) for name, value in first_few(parameters.items()))
        yield say("with {}.", listed(values))
        yield from the_rest(len(parameters))
    described = [(n, v) for table in (typed.states, typed.controls) for n, v in table.items() if v.label or v.unit]
    if described:
        rows = [
            [(math(symbol(name)),), ("state" if name in typed.states else "control",), (item.label,), (item.unit,)]
            for name, item in first_few(described)
        ]
        yield Table([("Symbol",), ("Role",), ("Meaning",), ("Unit",)], rows, words=4)


def the_conditions(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    yield Heading(("Pontryagin's conditions",))
    yield from _hamiltonian(problem, derivation)
    yield from _costates(problem, derivation)
    if derivation.controls:
        yield from _transversality(problem, derivation)
        yield from controls(problem, derivation)
        yield from constrained_arcs(problem, derivation)
    yield say("These conditions are necessary. A path that meets them may be only a local optimum.")


def _hamiltonian(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, (state, costate) = derivation.notation, next(iter(derivation.notation.costates.items()))
    yield Heading(("The Hamiltonian",), 2)
    yield say(
        "Each state has a costate, or shadow price: {} is what one more unit of {} at time {} adds to the objective, "
        "valued at that time. The current-value Hamiltonian is the running {} plus each state's growth at its price:",
        *(math(costate), math(state), math("t"), "payoff" if problem.objective.sense > 0 else "cost"),
    )
    yield display(math(notation.hamiltonian, "=", derivation.hamiltonian))
    if derivation.slacks:
        yield say(
            "Each condition that must hold at all times has a multiplier, which is zero unless the condition binds. "
            "Adding them gives the Lagrangian:"
        )
        terms = [f"{notation.multipliers[name]}*({slack})" for name, slack in derivation.slacks.items()]
        sign = ">=" if problem.objective.sense > 0 else "<="
        lines = [
            (
                name,
                listed(
                    (math(slack, ">=", "0"), math(notation.multipliers[name], sign, "0"), math(term, "=", "0")), ",   "
                ),
            )
            for (name, slack), term in zip(derivation.slacks.items(), terms, strict=True)
        ]
        yield display(math(notation.lagrangian, "=", " + ".join([notation.hamiltonian, *terms])))
        yield Equations([("" if k else "with", line) for k, (_, line) in enumerate(first_few(lines))])
        yield from the_rest(len(lines))


def _costates(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, discount = derivation.notation, problem.objective.discount
    whole = notation.lagrangian if derivation.slacks else notation.hamiltonian
    yield Heading(("Costate equations",), 2)
    yield say("A shadow price grows at the rate of discount, less what a unit of the state earns meanwhile:")
    lines = []
    for name, costate in first_few(notation.costates.items()):
        interest = [] if parse(discount).root.value == 0 else [f"({discount})*{costate}"]
        worked = ["=", derivation.costate_rates[name]] if derivation.costate_rates else []
        lines.append(math(rate(costate), "=", *interest, "-", partial(whole, name), *worked))
    yield display(*lines)
    yield from the_rest(len(notation.costates))
    if not derivation.costate_rates:
        yield say("This model is too large for its derivatives to be written out.")
    if derivation.partials:
        yield say("Here and below, a definition with a subscript is its derivative:")
        named = first_few(derivation.partials.items())
        yield display(*(math(name, "=", partial(p.of, p.by), "=", p.formula) for name, p in named))
        yield from the_rest(len(derivation.partials))


def _transversality(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, end = derivation.notation, final_time(problem)
    yield Heading(("Transversality",), 2)
    if floats.isinf(problem.horizon_range[1]):
        yield say("There is no final time. The usual condition in its place is that nothing of value is left for ever:")
        products = (f"{costate}*{name}" for name, costate in first_few(notation.costates.items()))
        fade, limit = discounted(problem.objective.discount), math("t", "→", "inf")
        yield display(*(text("{} as {}", math(fade, product, "→", "0"), limit) for product in products))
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
