"""A problem in typeset mathematics, laid out as a paper would state it."""

import math
from collections.abc import Iterator

from markupsafe import Markup

from ...models import Control, FreeHorizon, Problem
from ...models.formulas.indexed import parse_indexed, split_range
from ...models.problem.problem import Formula
from ...models.problem.statement import Statement
from ..kit.formulas import ELLIPSIS, brackets, equation, expression, operator, symbol, tag

_GAP = Markup('<mspace width="0.2em"></mspace>')


def statement(problem: Problem) -> list[tuple[str, list[Markup]]]:
    """Lines of equations, each with its lead-in: `maximise`, `subject to`, `where`, `for`, or none."""
    typed = problem.typed or problem
    conditions = [*_dynamics(typed), *_limits(typed)]
    definitions = [[_relation(symbol(name), "=", formula)] for name, formula in typed.definitions.items()]
    ranges = [[_range(index, text) for index, text in typed.indices.items()]] if typed.indices else []
    lines = [("maximise" if typed.objective.sense > 0 else "minimise", [_objective(typed)])]
    for lead, group in (("subject to", conditions), ("where", definitions), ("for", ranges)):
        lines += [("" if k else lead, equations) for k, equations in enumerate(group)]
    return lines


def _range(index: str, text: str) -> Markup:
    first, last = map(expression, split_range(text))
    return equation(symbol(index), operator("="), operator(",").join([first, ELLIPSIS, last]))


def final_time(problem: Statement) -> Markup:
    """The horizon as the user wrote it, or a symbol of its own where it is free."""
    horizon = problem.objective.horizon
    if not isinstance(horizon, FreeHorizon):
        return expression(horizon)
    taken = {*problem.parameters, *problem.definitions, *problem.states, *problem.controls}
    return symbol("t_final" if "T" in taken else "T")


def _is_zero(formula: Formula | None) -> bool:
    return formula is None or parse_indexed(formula).root.value == 0


def _objective(problem: Statement) -> Markup:
    objective, end = problem.objective, final_time(problem)

    def discounted(formula: Formula, time: Markup) -> Markup:
        if _is_zero(objective.discount):
            return expression(formula, factor=True)
        exponent = tag("mrow", operator("-"), expression(objective.discount, factor=True), time)
        return tag("msup", symbol("e"), exponent) + _GAP + expression(formula, factor=True)

    terms = []
    if not _is_zero(objective.payoff) or objective.terminal is None:
        integral = tag("msubsup", operator("∫"), tag("mn", "0"), end)
        terms.append(integral + discounted(objective.payoff, symbol("t")) + _GAP + symbol("d") + symbol("t"))
    if objective.terminal is not None:
        at_end = tag("mrow", symbol("t"), operator("="), end)
        value = tag("msub", tag("mrow", operator("["), expression(objective.terminal), operator("]")), at_end)
        if not _is_zero(objective.discount):
            exponent = tag("mrow", operator("-"), expression(objective.discount, factor=True), operator("·"), end)
            value = tag("msup", symbol("e"), exponent) + value
        terms.append(value)
    return equation(operator("+").join(terms))


def _relation(left: Markup, relation: str, right: Formula) -> Markup:
    return equation(left, operator(relation), expression(right))


def _dynamics(problem: Statement) -> Iterator[list[Markup]]:
    for name, state in problem.states.items():
        rate = tag("mfrac", tag("mrow", symbol("d"), symbol(name)), tag("mrow", symbol("d"), symbol("t")))
        line = [_relation(rate, "=", state.rate), _relation(symbol(name) + brackets(expression(0)), "=", state.initial)]
        at_end = symbol(name) + brackets(final_time(problem))
        yield line + [_relation(at_end, c.relation, c.right) for c in problem.end_conditions if c.left == name]


def _between(low: Formula | None, middle: Markup, high: Formula | None) -> Markup:
    if high is None and low is not None:
        return _relation(middle, ">=", low)
    below = Markup() if low is None else expression(low) + operator("<=")
    return _relation(below + middle, "<=", math.inf if high is None else high)


def _limits(problem: Statement) -> Iterator[list[Markup]]:
    for name, control in problem.controls.items():
        bounded = control.min is not None or control.max is not None
        if line := [_between(control.min, symbol(name), control.max)] * bounded + list(_steps(name, control)):
            yield line
    for condition in problem.path_conditions:
        yield [_relation(expression(condition.left), condition.relation, condition.right)]
    if isinstance(horizon := problem.objective.horizon, FreeHorizon):
        yield [_between(horizon.min, final_time(problem), horizon.max)]


def _steps(name: str, control: Control) -> Iterator[Markup]:
    if control.step is not None:
        yield equation(tag("mtext", "constant over periods of\u00a0"), expression(control.step))
    if control.max_change is not None:
        yield equation(tag("mtext", "changing by at most a fraction\u00a0"), expression(control.max_change))
    if control.previous is not None:
        yield _relation(tag("msub", symbol(name), tag("mtext", "before")), "=", control.previous)
