"""Name the limit that cannot be met, and the nearest value that can: ease it by a decision, and minimise that."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.problem.parts import Decision
from ...models.problem.problem import Condition, Objective, Problem
from ...models.yearly.guess import Start, sizes_along
from ..direct.out_of_reach import MAX_CONDITIONS, OUT_OF_REACH
from ..results import InfeasibleError, Shortfall, SolveError
from .direct import Direct, DirectSolution
from .tail import NoFiniteValue


def check_start(problem: Problem) -> None:
    """Raise `InfeasibleError` if the initial state already breaks a limit on the states."""
    given = {name: problem.number(s.initial) for name, s in problem.states.items() if not problem.varies(s.initial)}
    for condition in problem.path_conditions:
        if problem.variables_in(condition.slack) <= {"t", *given}:
            left, right = (
                float(problem.evaluate(side, given | {"t": 0})) for side in (condition.left, condition.right)
            )
            if condition.breach(left, right) > 1e-9 * max(abs(left), abs(right)):
                raise InfeasibleError(
                    f"{condition.name} cannot be met: it asks for {condition.left} {condition.relation} {right:,.6g} "
                    f"in every period, and at the start {condition.left} is {left:,.6g}, which is the nearest limit "
                    "that could hold",
                    Shortfall(condition.name, right, left),
                )


def first_feasible(direct: Direct) -> DirectSolution:
    """The first solution. Raises `InfeasibleError` if one limit is out of reach, and else `SolveError`."""
    check_start(direct.problem)
    try:
        return direct.first()
    except NoFiniteValue:
        raise
    except SolveError:
        start = _explain(direct, direct.longest)
        if start is None:
            raise
    return direct.solve(start)


def _explain(direct: Direct, periods: int) -> Start | None:
    """Raise `InfeasibleError`, or give a path that meets every limit if one turns up."""
    problem = direct.problem
    conditions = list(_conditions(problem))[:MAX_CONDITIONS]
    sizes = sizes_along(direct.recursion, direct.guesses[0]).slacks
    for alone in (False, True) if len(conditions) > 1 else (False,):
        for condition in conditions:
            others = [c for c in conditions if alone and c is not condition and not c.name.startswith("controls.")]
            size = sizes.get(condition.name, 1.0)
            found = _least_easing(_eased(problem, condition, others, size, periods), direct)
            if found is None:
                continue
            if found.objective > OUT_OF_REACH:
                proviso = " while the other conditions hold" if len(conditions) > 1 and not alone else ""
                raise _infeasible(problem, condition, found, found.objective * size, proviso)
            if not alone:
                kept = np.arange(len(found.plan.y)) != found.plan.recursion.decision_rows.stop - 1
                return direct.guesses[0].at(found.plan.y[kept], found.plan.u)
    return None


def _conditions(problem: Problem) -> Iterator[Condition]:
    """Those most likely to be a target come first. A bound of zero is more often a law of nature."""
    demands = [
        Condition(f"controls.{name}.min", name, ">=", control.min)
        for name, control in problem.controls.items()
        if control.min is not None and problem.bounds(name)[0] > 0
    ]
    conditions = [*problem.end_conditions, *problem.path_conditions, *demands]

    def is_natural(condition: Condition) -> bool:
        if condition.name.startswith("constraints.") or condition in problem.end_conditions:
            return False
        if problem.varies(condition.right):
            return condition.name.startswith("controls.") and condition.relation == "<="
        return problem.number(condition.right) == 0

    yield from sorted(conditions, key=is_natural)


def _eased(problem: Problem, condition: Condition, dropped: list[Condition], size: float, periods: int) -> Problem:
    """The problem of the least easing, in units of `size`, over a finite horizon."""
    ease = "_" * max(map(len, [*problem.order, *problem.states, *problem.controls, *problem.decisions])) + "ease"
    tables: dict[str, Any] = {table: dict(getattr(problem, table)) for table in ("states", "controls", "constraints")}
    for other in (*dropped, condition):
        table, _, rest = other.name.partition(".")
        if table == "constraints":
            del tables[table][rest]
        else:
            tables[table][other.left] = replace(tables[table][other.left], **{rest.rpartition(".")[2]: None})
    table, _, rest = condition.name.partition(".")
    for side, relation, sign in (("min", ">=", "-"), ("max", "<=", "+")):
        if condition.relation in (relation, "=="):
            limit = f"({condition.right}) {sign} {size!r}*{ease}"
            if table == "states":
                key = f"final_{side}" if condition in problem.end_conditions else side
                tables[table][condition.left] = replace(tables[table][condition.left], **{key: limit})
            else:
                tables["constraints"][f"{ease}_{side}"] = f"{condition.left} {relation} {limit}"
    if table == "controls" and condition.relation == ">=":
        tables[table][condition.left] = replace(tables[table][condition.left], min=0)
    decisions = {**problem.decisions, ease: Decision(min=0, guess=2)}
    return replace(problem, **tables, decisions=decisions, objective=Objective(periods, minimize=0, upfront=ease))


def _least_easing(eased: Problem, like: Direct) -> DirectSolution | None:
    """A claim that something cannot be done should not rest on one start."""
    direct, found = Direct(eased, like.tolerance, like.spent), []
    for guess in direct.guesses:
        try:
            found.append(direct.solve(guess))
        except (SolveError, InputError):
            continue
        if found[-1].objective <= OUT_OF_REACH:
            break
    return min(found, key=lambda solution: solution.objective, default=None)


def _infeasible(problem: Problem, condition: Condition, found: DirectSolution, ease: float, proviso: str) -> SolveError:
    name, state = condition.left, problem.states.get(condition.left)
    unit = f" {state.unit}" if state and state.unit else ""
    constant = not problem.varies(condition.right)
    required = problem.number(condition.right) if constant else 0.0
    nearest = required + (ease if condition.relation == "<=" else -ease)
    if condition in problem.end_conditions and constant:
        nearest = float(found.plan.y[list(problem.states).index(name), -1])
        nearest = nearest if abs(nearest) > 1e-9 * max(abs(required), ease) else 0.0
        message = (
            f"{condition.name} cannot be met: it asks for {name} to end at {required:,.6g}{unit}, and the "
            f"{'most' if nearest < required else 'least'} that can be reached{proviso} is {nearest:,.6g}{unit}"
        )
    elif constant and condition.relation != "==":
        over = f" for {found.plan.recursion.periods} periods" if math.isinf(problem.horizon_range[1]) else ""
        message = (
            f"{condition.name} cannot be met in every period: it asks for {name} {condition.relation} "
            f"{required:,.6g}{unit}, and the nearest limit that can be kept{over}{proviso} is {nearest:,.6g}{unit}"
        )
    else:
        message = f"{condition.name} cannot be met: it asks for {condition}, and must be eased by {ease:,.6g}{unit}"
    return InfeasibleError(message, Shortfall(condition.name, required, nearest))
