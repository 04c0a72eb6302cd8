"""The first half of the document: the problem and Pontryagin's conditions."""

from collections.abc import Iterator

from ...models import Problem
from ...models.theory.derivation.conditions import Derivation
from ..kit.formulas import expression, listing, operator, symbol, tag
from ..solution.statement import statement
from .bellman import bellman, euler_equation, hamilton_jacobi_bellman
from .blocks import Block, Equations, Heading, Table, display, first_few, listed, restyled, say, text, the_rest
from .control import constrained_arcs, controls
from .corners import breaks, kinks, sitting_on_kinks, tables
from .decisions import decisions
from .maths import at, expected, is_zero, math, partial, piece, rate
from .transversality import transversality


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
    rows = [
        [(math(symbol(name)),), (role,), (item.label,), (item.unit,)]
        for role in ("state", "control", "decision", "shock", "table")
        for name, item in getattr(typed, f"{role}s").items()
        if item.label or item.unit
    ]
    if rows:
        heads = [("Symbol",), ("Role",), ("Meaning",), *[("Unit",)] * any(unit for *_, (unit,) in rows)]
        yield Table(heads, [row[: len(heads)] for row in first_few(rows)], words=len(heads))


def the_conditions(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, following = derivation.notation, expression("t + 1")
    looks = {
        symbol(name): tag("mrow", at(notation.costates[x], following)) for x, name in notation.next_costates.items()
    }
    if notation.curvatures:
        looks |= {symbol(name): partial(notation.value, x) for x, name in notation.costates.items()}
        looks |= {symbol(name): partial(notation.value, x, 2) for x, name in notation.curvatures.items()}
    return (restyled(block, looks) for block in _conditions(problem, derivation))


def _conditions(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    noisy, derived = bool(derivation.notation.curvatures), bool(derivation.transversality)
    if noisy:
        yield from hamilton_jacobi_bellman(problem, derivation)
    elif problem.discrete:
        yield from bellman(problem, derivation)
        yield Heading(("The discrete maximum principle",))
        yield from _yearly_hamiltonian(problem, derivation)
    else:
        yield Heading(("Pontryagin's conditions",))
        yield from _hamiltonian(problem, derivation)
    yield from _lagrangian(problem, derivation)
    yield from kinks(derivation)
    if not noisy:
        yield from _costates(problem, derivation)
    yield from _named_derivatives(problem, derivation)
    yield from breaks(problem)
    if derived:
        if not noisy:
            yield from transversality(problem, derivation)
        yield from controls(problem, derivation)
        if problem.controls:
            yield from constrained_arcs(problem, derivation)
        yield from sitting_on_kinks(derivation)
        if derivation.euler:
            yield from euler_equation(problem, derivation, derivation.euler)
        yield from decisions(problem, derivation)
    yield _what_they_show(problem)


def _what_they_show(problem: Problem) -> Block:
    if not problem.controls:
        given = "Given the decisions, nothing" if problem.decisions else "Nothing"
        local = " A decision that meets its condition may be only a local optimum." * bool(problem.decisions)
        return say(
            "{} is chosen along the way: the states follow their equations, and these conditions value them.{}",
            given,
            local,
        )
    if problem.discrete:
        return say(
            "These first-order conditions are necessary, and a plan that meets them may be only a local optimum. "
            "Unlike in continuous time, the control need not be the Hamiltonian's best. Bellman's equation compares "
            "every plan."
        )
    if problem.random:
        return say("A smooth solution of this equation that does not grow too fast is the value of the best rule.")
    return say("These conditions are necessary. A path that meets them may be only a local optimum.")


def _hamiltonian(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, (state, costate) = derivation.notation, next(iter(derivation.notation.costates.items()))
    yield Heading(("The Hamiltonian",), 2)
    yield say(
        "Each state has a costate, or shadow price: {} is what one more unit of {} at time {} adds to the objective, "
        "valued at that time. The current-value Hamiltonian is the running {} plus each state's growth at its price:",
        *(math(costate), math(state), math("t"), "payoff" if problem.objective.sense > 0 else "cost"),
    )
    yield display(math(notation.hamiltonian, "=", derivation.hamiltonian))


def _yearly_hamiltonian(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, (state, costate) = derivation.notation, next(iter(derivation.notation.costates.items()))
    yield Heading(("The Hamiltonian",), 2)
    yield say(
        "Differentiating Bellman's equation gives conditions along a path. The costate, or shadow price, {} is what "
        "one more unit of {} in period {} adds to the objective, valued in that period. The Hamiltonian is this "
        "period's {} plus next period's states at next period's prices. Whatever has no date is at {}:",
        math(costate, "=", partial(notation.value, state)),
        *(math(state), math("t"), "payoff" if problem.objective.sense > 0 else "cost", math("t")),
    )
    yield display(math(notation.hamiltonian, "=", derivation.hamiltonian))
    if problem.shocks:
        following = math(notation.next_costates[state])
        yield say("{} depends on where the shocks take the states, so it stays inside every expectation.", following)


def _lagrangian(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, sign = derivation.notation, ">=" if problem.objective.sense > 0 else "<="
    if not derivation.slacks:
        return
    yield say(
        "Each condition that must hold at all times has a multiplier, which is zero unless the condition binds. "
        "Adding them gives the Lagrangian:"
    )
    terms, lines = [], []
    for condition in problem.path_conditions:
        slack, multiplier = derivation.slacks[condition.name], notation.multipliers[condition.name]
        terms.append(f"{multiplier}*({slack})")
        if condition.relation == "==":
            lines.append(text("{},   {} of either sign", math(slack, "=", "0"), math(multiplier)))
        else:
            lines.append(
                listed((math(slack, ">=", "0"), math(multiplier, sign, "0"), math(terms[-1], "=", "0")), ",   ")
            )
    yield display(math(notation.lagrangian, "=", " + ".join([notation.hamiltonian, *terms])))
    yield Equations([("" if k else "with", line) for k, line in enumerate(first_few(lines))])
    yield from the_rest(len(lines))


def _costates(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, discount = derivation.notation, problem.objective.discount
    whole = notation.lagrangian if derivation.slacks else notation.hamiltonian
    yield Heading(("Costate equations",), 2)
    if problem.discrete:
        yield say("A unit of a state is worth what it earns in this period, plus the worth of what it becomes:")
    else:
        yield say("A shadow price grows at the rate of discount, less what a unit of the state earns meanwhile:")
    lines = []
    for name, costate in first_few(notation.costates.items()):
        if problem.discrete:
            sides = [partial(whole, name), *([piece(derivation.costates[name])] if derivation.costates else [])]
            lines.append(math(costate, *(operator("=") + (expected(s) if problem.shocks else s) for s in sides)))
        else:
            interest = [] if is_zero(discount) else [f"({discount})*{costate}"]
            worked = ["=", derivation.costate_rates[name]] if derivation.costate_rates else []
            lines.append(math(rate(costate), "=", *interest, "-", partial(whole, name), *worked))
    yield display(*lines)
    yield from the_rest(len(notation.costates))


def _named_derivatives(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    if not derivation.transversality:
        yield say("This model is too large for its derivatives to be written out.")
    if derivation.partials:
        yield say("Here and below, a definition with a subscript is its derivative:")
        named = first_few(derivation.partials.items())
        yield display(*(math(name, "=", partial(p.of, p.by), "=", p.formula) for name, p in named))
        yield from the_rest(len(derivation.partials))
    yield from tables(problem, derivation)
