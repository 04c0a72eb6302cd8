"""A problem in discrete time as a plain Pyomo script. There is nothing to discretise."""

import math
from collections.abc import Iterator

from ...models import FreeHorizon, Problem
from ...models.problem.problem import Formula
from ...models.problem.validation import MAX_ELEMENTS
from . import sections
from .code import PyomoCode, pyomo_names
from .plan import Plan, cut, yearly_plan
from .sections import says

_SUMMARY = """A model in discrete time as a nonlinear program in Pyomo, written by fishopt export.

Each state and control has one variable for each period. fishopt only hands the model to IPOPT, which finds the
optimum nearest to the starting values: there may be a better one."""


def yearly_script(problem: Problem) -> str:
    if isinstance(problem.objective.horizon, FreeHorizon):
        raise problem.error("objective.horizon: a script in discrete time needs a fixed number of periods")
    if cut(problem) > MAX_ELEMENTS:
        raise problem.error("objective.discount: is too low for a script to cut the horizon short; give a finite one")
    plan = yearly_plan(problem)
    reserved = [*sections.SPLITTING_NAMES * plan.splits, *sections.TABLE_NAMES * bool(problem.tables)]
    names = pyomo_names(problem, ["dates", "periods", "factor", *reserved])
    code = PyomoCode(problem, names, plan.sizes, "t", "t")
    return sections.assembled(
        _SUMMARY,
        sections.numbers(code),
        _time(code),
        sections.kinks(code, plan),
        sections.functions_of_time(code),
        sections.decisions(code, plan),
        *(_unknowns(code, plan), _equations(code), _ends(code), _solution(code, plan)),
    )


def _time(code: PyomoCode) -> Iterator[str]:
    problem = code.problem
    if math.isinf(problem.horizon_range[1]):
        yield from says("The infinite horizon is cut where discounting leaves a millionth.")
        yield f"horizon = {cut(problem)}"
    else:
        horizon = code.horizon
        yield from ("", f"horizon = {horizon if horizon.isdigit() else f'round({horizon})'}")
    yield f"factor = 1 / (1 + {code.factor(problem.objective.discount)})  # what a unit one period later is worth"
    yield from ("", "m = pyo.ConcreteModel()", "m.dates = pyo.RangeSet(0, horizon)")
    yield "m.periods = pyo.RangeSet(0, horizon - 1)  # nothing is chosen at the last date"


def _unknowns(code: PyomoCode, plan: Plan) -> Iterator[str]:
    problem = code.problem
    yield from says("States and controls. The starting values are a first guess, and tell the solver their sizes.")
    for table, index in ((problem.states, "m.dates"), (problem.controls, "m.periods")):
        yield from (sections.variable(code, plan, name, item, index) for name, item in table.items())
    yield from sections.scales(([code.names[name]], start) for name, start in plan.starts.items())


def _rule(kind: str, name: str, index: str, *body: str) -> list[str]:
    return ["", "", f"@m.{kind}({index})", *sections.function(f"{name}(m, t)", *body)[2:]]


def _equations(code: PyomoCode) -> Iterator[str]:
    problem, names = code.problem, code.names
    at_the_end = [
        problem.objective.terminal,
        *(c.slack for c in problem.path_conditions if not _controlled(problem, c.slack)),
    ]
    for name in sections.indexed_definitions(problem):
        index = "m.dates" if name in problem.names_in(at_the_end) else "m.periods"
        yield from _rule("Expression", names[name], index, f"return {code(problem.definitions[name])}")
    for name, state in problem.states.items():
        step = f"return m.{names[name]}[t + 1] == {code(state.next)}"
        yield from _rule("Constraint", names.new(f"{names[name]}_next"), "m.periods", step)
    for condition in sections.indexed_conditions(problem):
        index = "m.periods" if _controlled(problem, condition.slack) else "m.dates"
        yield from _rule("Constraint", sections.name_of(code, condition), index, *sections.returning(code, condition))
    yield from sections.timed_bounds(code, "m.periods")


def _controlled(problem: Problem, formula: Formula) -> bool:
    return not problem.variables_in(formula).isdisjoint(problem.controls)


def _ends(code: PyomoCode) -> Iterator[str]:
    problem, names = code.problem, code.names
    yield from says("The start and the end")
    yield "m.ends = pyo.ConstraintList()"
    yield from (f"m.ends.add(m.{names[name]}[0] == {code(x.initial)})" for name, x in problem.states.items())
    yield from (f"m.ends.add({sections.relation(code.at('horizon', ''), c)})" for c in problem.end_conditions)
    stepped = {name: control for name, control in problem.controls.items() if control.step is not None}
    if stepped:
        yield from ("", "m.held = pyo.ConstraintList()")
    for name, control in stepped.items():
        variable = f"m.{names[name]}"
        yield from says(f"{variable} changes only at these dates.")
        yield f"edges = range(0, horizon, round({code(control.step)}))"
        yield from ("for t in m.periods:", "    if t not in edges:")
        yield f"        m.held.add({variable}[t] == {variable}[t - 1])"
        yield from sections.capped_changes(code, variable, control)


def _solution(code: PyomoCode, plan: Plan) -> Iterator[str]:
    objective = code.problem.objective
    yield from ("", f"payoff = sum(factor**t * {code.factor(objective.payoff)} for t in m.periods)")
    total = "payoff"
    if objective.terminal is not None:
        total += f" + factor**horizon * {code.at('horizon', 'horizon').factor(objective.terminal)}"
    first = code.names[next(iter(code.problem.states))]
    yield from sections.solution(code, plan, total, f"The optimal path is now in pyo.value(m.{first}[t]) and so on.")
