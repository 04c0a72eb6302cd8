"""What the document says of each control: its switching function, and its formula on each kind of arc."""

from collections.abc import Iterator, Mapping

from markupsafe import Markup

from ...models import Problem
from ...models.problem.problem import Condition
from ...models.theory.derivation.conditions import Derivation, Rule
from ...models.theory.derivation.laws import Law
from ..kit.formulas import expression, operator, symbol, tag
from ..kit.text import number
from .blocks import Block, Equations, Heading, Text, display, first_few, listed, say, text, the_rest
from .maths import GAP, discount_factor, expected, math, partial, rate

MAX_SECTIONS = 12


def controls(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    notation = derivation.notation
    whole = notation.lagrangian if derivation.slacks else notation.hamiltonian
    for name, rule in first_few(derivation.controls.items(), MAX_SECTIONS):
        sigma, stepped = notation.switching[name], problem.controls[name].step is not None
        yield Heading(text("The control {}", math(name)), 2)
        aim = "maximises" if problem.objective.sense > 0 else "minimises"
        when = "Over each period" if stepped else "At each state" if problem.random else "At each moment"
        if problem.discrete:
            yield say("What one more unit of {} adds, in its period's money, is its switching function:", math(name))
        else:
            yield say("{} {} {} the Hamiltonian. Its switching function is", when, math(name), aim)
        yield display(math(sigma, "=", partial(whole, name), "=", rule.switching))
        if rule.switching == "0":
            yield say("It has no effect on anything, so any value will do.")
        elif rule.law is None:
            yield from _stepped(problem, derivation, name)
        elif problem.discrete:
            yield from _yearly(problem, derivation, name, rule.law)
        elif rule.linear:
            yield from _linear(problem, derivation, name, rule, rule.law)
        else:
            yield from _interior(problem, derivation, name, rule, rule.law)
    yield from the_rest(len(derivation.controls), MAX_SECTIONS)


def _bang_bang(problem: Problem, name: str, test: Markup) -> Equations:
    """The bound that each sign of `test` calls for."""
    control, lines = problem.controls[name], []
    signs = (">", "<") if problem.objective.sense > 0 else ("<", ">")
    for bound, sign, way in zip((control.max, control.min), signs, ("rise", "fall"), strict=True):
        if bound is None or not problem.is_limit(bound):
            lines.append(text("{} would {} without limit where {}", math(name), way, math(test, sign, "0")))
        else:
            lines.append(text("{} where {}", math(name, "=", expression(bound)), math(test, sign, "0")))
    return display(*lines)


def _gain(problem: Problem, derivation: Derivation, name: str) -> Markup:
    """The switching function, whose sign picks a bound. A bound that varies has a term in it, which must not count."""
    notation, control = derivation.notation, problem.controls[name]
    gain = symbol(notation.switching[name])
    for key, bound, sign in (("min", control.min, "-"), ("max", control.max, "+")):
        if problem.varies(bound):
            gain += operator(sign) + symbol(notation.multipliers[f"controls.{name}.{key}"])
    return expected(gain) if problem.shocks else gain


def _has_bounds(problem: Problem, name: str) -> bool:
    return problem.is_limit(problem.controls[name].min) or problem.is_limit(problem.controls[name].max)


def _constrained(problem: Problem) -> bool:
    """Whether there are inequalities besides the controls' own bounds."""
    return any(c.relation != "==" and not c.name.startswith("controls.") for c in problem.path_conditions)


def _yearly(problem: Problem, derivation: Derivation, name: str, law: Law) -> Iterator[Block]:
    sigma = symbol(derivation.notation.switching[name])
    zero = math(expected(sigma) if problem.shocks else sigma, "=", "0")
    if law.formula:
        clear = ", and where no constraint binds," if _constrained(problem) else ","
        yield say("Between its bounds{} {} gives", clear, zero)
        yield display(math(name, "=", law.formula))
    else:
        yield say("Between its bounds, {}.", zero)
    if _has_bounds(problem, name):
        yield say("Otherwise the sign picks a bound:")
        yield _bang_bang(problem, name, _gain(problem, derivation, name))


def _stepped(problem: Problem, derivation: Derivation, name: str) -> Iterator[Block]:
    notation = derivation.notation
    total = tag("msub", operator("∑" if problem.discrete else "∫"), tag("mtext", "period")) + GAP * problem.discrete
    total += discount_factor(problem, notation.factor, symbol("t")) + symbol(notation.switching[name])
    total += Markup() if problem.discrete else GAP + symbol("d") + symbol("t")
    total = expected(total) if problem.random else total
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


def _linear(problem: Problem, derivation: Derivation, name: str, rule: Rule, law: Law) -> Iterator[Block]:
    sigma = derivation.notation.switching[name]
    given = text("With {} the", _values(law.given, 1)) if law.given else "The"
    if rule.kinked:
        shape = (
            " between its kinks. So the control moves the way that the sign points, until it meets a kink at which the "
            "sign turns, or a bound. If it meets no such kink:"
        )
    else:
        shape = ", so only the sign matters, and the control is bang-bang."
        shape += " Away from the constraints:" * _constrained(problem)
    yield say("{} Hamiltonian is linear in {}{}", given, math(name), shape)
    yield _bang_bang(problem, name, _gain(problem, derivation, name))
    if problem.random:
        yield say("So the rule is a threshold: the control switches at the states where {}.", math(sigma, "=", "0"))
        return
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
    place = "Between its bounds" + (", and where no constraint binds," if _constrained(problem) else ",")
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
    if _has_bounds(problem, name):
        yield say(
            "If it holds throughout the bounds, and there is no root between them, the sign of {} picks a bound:",
            math(gain := _gain(problem, derivation, name)),
        )
        yield _bang_bang(problem, name, gain)


def state_constraints(problem: Problem) -> list[Condition]:
    """The path conditions in which there is a state and no control."""
    uses = ((condition, problem.variables_in(condition.slack)) for condition in problem.path_conditions)
    return [c for c, names in uses if names.isdisjoint(problem.controls) and not names.isdisjoint(problem.states)]


def holding(derivation: Derivation, law: Law, gap: str, price: str) -> Iterator[Block]:
    """The steps that keep `gap` at zero, where `price` is the word for what the switching function then gives."""
    notation, follows = derivation.notation, f"and the {price} follow" if len(law.steps) > 1 else "follows"
    yield say("With {}, the control {}.{}", math(notation.slack, "=", gap), follows, _assumed(law))
    yield _steps(law, {"slack": notation.slack, "switching": notation.switching[law.control or ""]})


def constrained_arcs(problem: Problem, derivation: Derivation) -> Iterator[Block]:
    moving = [c for c in problem.path_conditions if problem.variables_in(c.slack) - {"t", *problem.decisions}]
    for condition in first_few(moving, MAX_SECTIONS):
        law, stated = (
            derivation.constrained[condition.name],
            math(condition.left, condition.relation, str(condition.right)),
        )
        yield Heading(text("The equality {}" if condition.relation == "==" else "Where {} binds", stated), 2)
        if law.steps:
            yield from holding(derivation, law, derivation.slacks[condition.name], "multiplier")
        else:
            yield say("No formula for the control is derived here: {}.", law.obstacle)
        if not (problem.discrete or problem.random) and (not law.steps or law.steps[0].order):
            yield say("The costates may jump where the path meets or leaves this boundary.")
    yield from the_rest(len(moving), MAX_SECTIONS)
