"""What the document says of each control: its switching function, and its formula on each kind of arc."""

from collections.abc import Iterator, Mapping

from markupsafe import Markup

from ...models import Problem
from ...models.theory.derivation.conditions import Derivation, Rule
from ...models.theory.derivation.laws import Law
from ..kit.formulas import expression, operator, symbol, tag
from ..kit.text import number
from .blocks import Block, Equations, Heading, Text, display, first_few, listed, say, text, the_rest
from .maths import GAP, discounted, math, partial, rate

MAX_SECTIONS = 12


def controls(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation = derivation.notation
    whole = notation.lagrangian if derivation.slacks else notation.hamiltonian
    for name, rule in first_few(derivation.controls.items(), MAX_SECTIONS):
        sigma, stepped = notation.switching[name], problem.controls[name].step is not None
        yield Heading(text("The control {}", math(name)), 2)
        aim = "maximises" if problem.objective.sense > 0 else "minimises"
        when = "Over each period" if stepped else "At each moment"
        yield say("{} {} {} the Hamiltonian. Its switching function is", when, math(name), aim)
        yield display(math(sigma, "=", partial(whole, name), "=", rule.switching))
        if rule.switching == "0":
            yield say("It has no effect on anything, so any value will do.")
        elif rule.law is None:
            yield from _stepped(problem, name, sigma)
        elif rule.linear:
            yield from _linear(problem, derivation, name, rule.law)
        else:
            yield from _interior(problem, derivation, name, rule, rule.law)
    yield from the_rest(len(derivation.controls), MAX_SECTIONS)


def _bang_bang(problem: Problem, name: str, test: Markup) -> Equations:
    """The bound that each sign of `test` calls for."""
    control, lines = problem.controls[name], []
    signs = (">", "<") if problem.objective.sense > 0 else ("<", ">")
    for bound, sign, way in zip((control.max, control.min), signs, ("rise", "fall"), strict=True):
        if bound is None or abs(problem.number(bound)) == float("inf"):
            lines.append(text("{} would {} without limit where {}", math(name), way, math(test, sign, "0")))
        else:
            lines.append(text("{} where {}", math(name, "=", expression(bound)), math(test, sign, "0")))
    return display(*lines)


def _stepped(problem: Problem, name: str, sigma: str) -> Iterator[Block]:
    over = tag("msub", operator("∫"), tag("mtext", "period"))
    total = over + discounted(problem.objective.discount) + symbol(sigma) + GAP + symbol("d") + symbol("t")
    yield say("{} is held for a whole period, so what counts is the total. Between its limits,", math(name))
    yield display(math(total, "=", "0"))
    if problem.controls[name].max_change is not None:
        yield say("Where the cap on change binds, it ties periods together, and their totals are weighed jointly.")
    else:
        yield say("Otherwise it is on the bound that the total's sign points to:")
        yield _bang_bang(problem, name, total)


def _values(values: Mapping[str, float], digits: int) -> Text:
    rounded = ((name, float(number(value, digits).replace(",", ""))) for name, value in values.items())
    return listed((math(name, "=", expression(value)) for name, value in rounded), " and ")


def _steps(law: Law, sources: Mapping[str, str]) -> Equations:
    """Each step after the equation that it comes from."""
    lines = []
    for step in law.steps:
        sides = (step.right, "=", "0") if step.left == "0" else (step.left, "=", step.right)
        lines.append(text("{} gives {}", math(rate(sources[step.source], step.order), "=", "0"), math(*sides)))
    return display(*lines)


def _assumed(law: Law) -> Text:
    """A sentence on the other controls, if the law depends on what they do."""
    held = listed(map(math, first_few(law.held, MAX_SECTIONS)), " and ")
    return text(" This takes {} to be constant meanwhile, as on a bound.", held) if law.held else ()


def _linear(problem: Problem, derivation: Derivation, name: str, law: Law) -> Iterator[Block]:
    sigma = derivation.notation.switching[name]
    given = text("With {} the", _values(law.given, 1)) if law.given else "The"
    clear = " Away from the constraints:" if derivation.slacks else ""
    yield say(
        "{} Hamiltonian is linear in {}, so only the sign matters, and the control is bang-bang.{}",
        given,
        math(name),
        clear,
    )
    yield _bang_bang(problem, name, symbol(sigma))
    yield Heading(text("The singular arc of {}", math(name)), 2)
    yield say(
        "If {} stays at zero for a while, the rule above is silent, but its rates of change must be zero too.{}",
        *(math(sigma), _assumed(law)),
    )
    if law.steps:
        yield _steps(law, {"switching": sigma})
    if law.obstacle:
        yield say("No formula for a singular {} is derived here: {}.", math(name), law.obstacle)
    if law.level:
        low, high = problem.bounds(name)
        beyond = (
            "" if low <= law.level[name] <= high else " That is outside the control's bounds, so it cannot be held."
        )
        yield say("With these parameters the arc is at {}.{}", _values(law.level, 7), beyond)
    if law.legendre:
        yield say("Such an arc can be optimal only where the generalised Legendre-Clebsch condition holds:")
        slope = tag("mfrac", tag("mi", "∂"), tag("mrow", tag("mi", "∂"), symbol(name))) + GAP + rate(sigma, 2)
        yield display(math(slope, "=", law.legendre, ">=" if problem.objective.sense > 0 else "<=", "0"))


def _interior(problem: Problem, derivation: Derivation, name: str, rule: Rule, law: Law) -> Iterator[Block]:
    notation, rising = derivation.notation, problem.objective.sense > 0
    place = "Between its bounds" + (", and where no constraint binds," if derivation.slacks else ",")
    if law.formula:
        yield say("{} {} gives", place, math(notation.switching[name], "=", "0"))
        yield display(math(name, "=", law.formula))
    else:
        yield say(
            "{} {} determines {}, but {}.", place, math(notation.switching[name], "=", "0"), math(name), law.obstacle
        )
    if rule.curvature:
        yield say("That is a {} where the Legendre-Clebsch condition holds:", "maximum" if rising else "minimum")
        yield display(math(partial(notation.hamiltonian, name, 2), "=", rule.curvature, "<=" if rising else ">=", "0"))
    if any(abs(bound) != float("inf") for bound in problem.bounds(name)):
        yield say(
            "If it holds throughout the bounds, and there is no root between them, the sign of {} picks a bound:",
            math(notation.switching[name]),
        )
        yield _bang_bang(problem, name, symbol(notation.switching[name]))


def constrained_arcs(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation = derivation.notation
    for condition in first_few(problem.path_conditions, MAX_SECTIONS):
        law, slack = derivation.constrained[condition.name], derivation.slacks[condition.name]
        yield Heading(text("Where {} binds", math(condition.left, condition.relation, str(condition.right))), 2)
        if law.control and law.steps:
            yield say(
                "With {}, the control and the multiplier follow.{}", math(notation.slack, "=", slack), _assumed(law)
            )
            yield _steps(law, {"slack": notation.slack, "switching": notation.switching[law.control]})
        else:
            yield say("No formula for the control is derived here: {}.", law.obstacle)
        if not law.steps or law.steps[0].order:
            yield say("The costates may jump where the path meets or leaves this boundary.")
    yield from the_rest(len(problem.path_conditions), MAX_SECTIONS)
