"""What the document says of the value function: Bellman's equation, its form under noise, and the Euler equation."""

from collections.abc import Iterable, Iterator
from math import isfinite

from markupsafe import Markup

from ...models import FreeHorizon, Problem
from ...models.theory.derivation.conditions import Derivation
from ...models.theory.derivation.euler import Euler
from ..kit.formulas import ELLIPSIS, brackets, expression, operator, symbol, tag
from ..solution.statement import final_time
from .blocks import Block, Heading, display, say
from .maths import GAP, at, expected, is_zero, math, partial, piece, square

LONGEST_LIST = 3


def _listed(items: Iterable[Markup]) -> Markup:
    found = list(items)
    return operator(",").join(found if len(found) <= LONGEST_LIST else [found[0], ELLIPSIS, found[-1]])


def _stationary(problem: Problem) -> bool:
    return problem.autonomous and not isfinite(problem.horizon_range[1])


def _value(problem: Problem, derivation: Derivation, time: Markup, states: Iterable[Markup] | None = None) -> Markup:
    """V(t, x), or V(x) where time makes no difference."""
    arguments = [time] * (not _stationary(problem)) + [_listed(states or map(symbol, problem.states))]
    return symbol(derivation.notation.value) + brackets(operator(",").join(arguments))


def _best(problem: Problem, body: Markup) -> Markup:
    """max over the controls, if there are any."""
    if not problem.controls:
        return body
    word = tag("mi", "max" if problem.objective.sense > 0 else "min")
    return tag("msub", word, tag("mrow", _listed(map(symbol, problem.controls)))) + GAP + body


def _meaning(problem: Problem, derivation: Derivation) -> Block:
    kind = "best " * bool(problem.controls) + "expected " * problem.random
    return say(
        "Let {} be the {}objective from then on, valued at that time{}.",
        *(math(_value(problem, derivation, symbol("t"))), kind, ", given the decisions" * bool(problem.decisions)),
    )


def _boundary(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    objective, now = problem.objective, _value(problem, derivation, symbol("t"))
    if isinstance(objective.horizon, FreeHorizon):
        yield say("The final time is free, so the plan stops as soon as going on is worth no more than stopping:")
        yield display(math(now, "=", expression(objective.terminal or 0)))
    elif isfinite(problem.horizon_range[1]):
        yield say(
            "It is solved backwards from the end, where{}",
            " the end conditions hold and" * bool(problem.end_conditions),
        )
        yield display(math(_value(problem, derivation, final_time(problem)), "=", expression(objective.terminal or 0)))
    elif objective.period is not None and not _stationary(problem):
        yield say("There is no end. Instead the value repeats with the seasons:")
        yield display(math(_value(problem, derivation, expression(f"t + ({objective.period})")), "=", now))
    else:
        yield say("There is no end, and nothing depends on the date, so the same function stands on both sides.")


def bellman(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    """In discrete time."""
    notation, following = derivation.notation, expression("t + 1")
    yield Heading(("Bellman's equation",))
    yield _meaning(problem, derivation)
    yield say("It is this period's {} plus next period's value:", "payoff" if problem.objective.sense > 0 else "cost")
    written = len(problem.states) < LONGEST_LIST
    states = [piece(str(x.next)) if written else at(name, following) for name, x in problem.states.items()]
    body = (symbol(notation.factor) + GAP if notation.factor else Markup()) + _value(
        problem, derivation, following, states
    )
    if not is_zero(problem.objective.payoff):
        body = piece(str(problem.objective.payoff)) + operator("+") + body
    body = expected(body) if problem.shocks else square(body) if problem.controls else body
    yield display(math(_value(problem, derivation, symbol("t")), "=", _best(problem, body)))
    if notation.factor:
        yield say("The discount factor is {}.", math(notation.factor, "=", f"1/(1 + ({problem.objective.discount}))"))
    if problem.shocks:
        order = " The controls are chosen before they are drawn." * bool(problem.controls)
        yield say("The expectation is over this period's shocks.{}", order)
    yield from _boundary(problem, derivation)


def hamilton_jacobi_bellman(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation, discount = derivation.notation, problem.objective.discount
    yield Heading(("The Hamilton-Jacobi-Bellman equation",))
    yield _meaning(problem, derivation)
    yield say(
        "By Itô's lemma its expected change has a term for each state's drift, and one for each variance. With the "
        "running {}, they make the Hamiltonian:",
        "payoff" if problem.objective.sense > 0 else "cost",
    )
    yield display(math(notation.hamiltonian, "=", derivation.hamiltonian))
    yield say("The slope of the value is the shadow price, and its curvature prices the risk. At every state,")
    left: list[str] = [] if is_zero(discount) else [f"({discount})*{notation.value}"]
    left += [] if _stationary(problem) else ["-", partial(notation.value, "t")]
    yield display(math(*(left or ["0"]), "=", _best(problem, symbol(notation.hamiltonian))))
    yield from _boundary(problem, derivation)


def euler_equation(problem: Problem, derivation: Derivation, euler: Euler) -> Iterator[Block]:
    notation, (state,), (control,) = derivation.notation, problem.states, problem.controls
    costate, switching = notation.costates[state], symbol(notation.switching[control])
    yield Heading(("The Euler equation",), 2)
    zero = math(expected(switching) if problem.shocks else switching, "=", "0")
    yield say("In a period in which no bound or constraint binds, {} takes the next costate out of its equation:", zero)
    yield display(math(costate, "=", expected(piece(euler.costate)) if euler.random else euler.costate))
    yield say(
        "If none binds in the next period either, the same formula there gives {}. Put into {}, it ties one period's "
        "choice to the next with no costate left.",
        *(math(notation.next_costates[state]), zero),
    )
    if euler.golden_rule:
        yield say("At a steady state the two costates are equal, which leaves the golden rule:")
        yield display(math(f"1 + ({problem.objective.discount})" if notation.factor else "1", "=", euler.golden_rule))
