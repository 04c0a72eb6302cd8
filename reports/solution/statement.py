"""A problem in typeset mathematics, laid out as a paper would state it."""

from collections.abc import Iterator

from markupsafe import Markup

from ...models import Control, FreeHorizon, Problem, Shock, State, Table
from ...models.formulas.indexed import parse_indexed, split_range
from ...models.problem.parts import DISTRIBUTIONS
from ...models.problem.problem import Formula
from ...models.problem.statement import Statement
from ..kit.formulas import ELLIPSIS, brackets, equation, expression, fenced, listing, operator, symbol, tag, words

_GAP = Markup('<mspace width="0.2em"></mspace>')
_LAWS = {
    "normal": (" is normal with mean ", " and standard deviation "),
    "lognormal": (" is lognormal with mean ", " and coefficient of variation "),
    "uniform": (" is uniform between ", " and "),
}
_BETWEEN = {"step": "in steps", "linear": "joined by straight lines", "spline": "joined by a cubic spline"}


def statement(problem: Problem) -> list[tuple[str, list[Markup]]]:
    """Lines of equations, each with its lead-in: `maximise`, `choosing once`, `subject to`, `where`, `for`, or none."""
    typed = problem.typed or problem
    conditions = [*_dynamics(typed), *_limits(typed)]
    definitions = [[_relation(symbol(name), "=", formula)] for name, formula in typed.definitions.items()]
    definitions += [_table(name, table) for name, table in typed.tables.items()]
    definitions += [_shock(name, shock) for name, shock in typed.shocks.items()]
    chosen = [[_between(item.min, symbol(name), item.max)] for name, item in typed.decisions.items()]
    ranges = [[_range(index, text) for index, text in typed.indices.items()]] if typed.indices else []
    aim = "maximise" if typed.objective.sense > 0 else "minimise"
    lines = [(aim if typed.controls or typed.decisions else "evaluate", [_objective(typed)])]
    if typed.objective.period is not None:
        lines[0][1].append(equation(words("where the formulas have period "), expression(typed.objective.period)))
    for lead, group in (("choosing once", chosen), ("subject to", conditions), ("where", definitions), ("for", ranges)):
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
    taken = {*problem.parameters, *problem.definitions, *problem.states, *problem.controls, *problem.decisions}
    return symbol("t_final" if "T" in taken else "T")


def _is_zero(formula: Formula | None) -> bool:
    return formula is None or parse_indexed(formula).root.value == 0


def _objective(problem: Statement) -> Markup:
    objective, end = problem.objective, final_time(problem)
    terms = []
    if not _is_zero(objective.payoff) or objective.terminal is None:
        payoff = _weight(problem, symbol("t")) + _GAP + expression(objective.payoff, factor=True)
        if problem.discrete:
            start = tag("mrow", symbol("t"), operator("="), tag("mn", "0"))
            terms.append(tag("msubsup", operator("∑"), start, _last_period(problem)) + payoff)
        else:
            terms.append(tag("msubsup", operator("∫"), tag("mn", "0"), end) + payoff + _GAP + _differential("t"))
    if objective.terminal is not None:
        at_end = tag("mrow", symbol("t"), operator("="), end)
        terms.append(_weight(problem, end) + tag("msub", fenced("[]", expression(objective.terminal)), at_end))
    total = operator("+").join(terms)
    if problem.random:
        total = tag("mi", "𝔼") + fenced("[]", total)
    return equation(total if objective.upfront is None else expression(objective.upfront) + operator("+") + total)


def _weight(problem: Statement, time: Markup) -> Markup:
    """e^(−δt), or (1 + δ)^(−t) in discrete time; nothing where there is no discounting."""
    if _is_zero(problem.objective.discount):
        return Markup()
    rate = expression(problem.objective.discount, factor=True)
    time = brackets(time) if "<mo>+" in time or "<mo>−" in time else time
    if problem.discrete:
        return tag("msup", brackets(tag("mn", "1"), operator("+"), rate), tag("mrow", operator("-"), time))
    times = Markup() if time == symbol("t") else operator("·")
    return tag("msup", symbol("e"), tag("mrow", operator("-"), rate, times, time))


def _last_period(problem: Statement) -> Markup:
    horizon = problem.objective.horizon
    if not isinstance(horizon, FreeHorizon) and (root := parse_indexed(horizon).root).op == "number":
        return expression(root.value - 1)
    return tag("mrow", final_time(problem), operator("-"), tag("mn", "1"))


def _differential(name: str) -> Markup:
    return tag("mrow", symbol("d"), symbol(name))


def _relation(left: Markup, relation: str, right: Formula) -> Markup:
    return equation(left, operator(relation), expression(right))


def _dynamics(problem: Statement) -> Iterator[list[Markup]]:
    for name, state in problem.states.items():
        line = [_motion(name, state), _relation(symbol(name) + brackets(expression(0)), "=", state.initial)]
        at_end = symbol(name) + brackets(final_time(problem))
        yield line + [_relation(at_end, c.relation, c.right) for c in problem.end_conditions if c.left == name]


def _motion(name: str, state: State) -> Markup:
    if state.next is not None:
        return _relation(symbol(name) + brackets(expression("t + 1")), "=", state.next)
    if state.noise is None:
        return _relation(tag("mfrac", _differential(name), _differential("t")), "=", state.rate)
    drift = expression(state.rate, factor=True) + _GAP + _differential("t")
    noise = expression(state.noise, factor=True) + _GAP + symbol("d") + tag("msub", symbol("W"), symbol(name))
    return equation(_differential(name), operator("="), drift, operator("+"), noise)


def _table(name: str, table: Table) -> list[Markup]:
    line = [equation(symbol(name), words(" takes the values "), listing(list(table.values)))]
    line += [equation(words("at "), listing(list(table.at)))] if table.at else []
    manner = words("evenly spaced, " * (not table.at) + _BETWEEN[table.between])
    if table.repeat is not None:
        manner += words(", with period ") + expression(table.repeat)
    return [*line, equation(manner)] + [equation(words(f"from {table.file}"))] * bool(table.file)


def _shock(name: str, shock: Shock) -> list[Markup]:
    if shock.distribution == "discrete":
        values, chances = (listing(list(entries or ())) for entries in (shock.values, shock.probabilities))
        law = words(" is one of ") + values + words(" with probabilities ") + chances
    else:
        first, second = (getattr(shock, key) for key in DISTRIBUTIONS[shock.distribution])
        lead, link = _LAWS[shock.distribution]
        law = words(lead) + expression(first) + words(link) + expression(second)
    return [equation(symbol(name), law), equation(words("drawn afresh each period"))]


def _between(low: Formula | None, middle: Markup, high: Formula | None) -> Markup:
    if high is None:
        return equation(middle) if low is None else _relation(middle, ">=", low)
    below = Markup() if low is None else expression(low) + operator("<=")
    return _relation(below + middle, "<=", high)


def _limits(problem: Statement) -> Iterator[list[Markup]]:
    for name, control in problem.controls.items():
        bounded = control.min is not None or control.max is not None
        if line := [_between(control.min, symbol(name), control.max)] * bounded + list(_steps(name, control)):
            yield line
    for condition in problem.path_conditions:
        if not condition.name.startswith("controls."):
            yield [_relation(expression(condition.left), condition.relation, condition.right)]
    if isinstance(horizon := problem.objective.horizon, FreeHorizon):
        yield [_between(horizon.min, final_time(problem), horizon.max)]


def _steps(name: str, control: Control) -> Iterator[Markup]:
    if control.step is not None:
        yield equation(words("constant over periods of "), expression(control.step))
    if control.max_change is not None:
        yield equation(words("changing by at most a fraction "), expression(control.max_change))
    if control.previous is not None:
        yield _relation(tag("msub", symbol(name), tag("mtext", "before")), "=", control.previous)
