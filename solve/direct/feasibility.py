"""Name the condition that cannot be met, and the nearest value that can, by optimising that condition alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.problem.first_guess import Guess, first_guesses
from ...models.problem.numeric import Numeric
from ...models.problem.problem import Condition, Control, Objective, Problem
from ..results import InfeasibleError, Options, Shortfall
from .adaptive import BUDGET, on_plain_mesh, solve_adaptive
from .arc_search import guess_from
from .constant_plans import stretched
from .mesh_nlp import NotSolved, WorkDone
from .polynomial_path import PolynomialPath
from .survey import setup_for, survey

OUT_OF_REACH = 1e-7
"""An end condition missed by more than this, relative to the state's size, cannot be met."""
CANNOT_HOLD = 1e-4
"""The same for a path condition, whose nearest value comes from a plain mesh."""
STARTS = 3
MAX_CONDITIONS = 12


def _number(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _unit(problem: Problem, condition: Condition) -> str:
    unit = problem.states[condition.left].unit if condition.left in problem.states else ""
    return f" {unit}" if unit else ""


def check_start(numeric: Numeric) -> None:
    """Raise `InfeasibleError` if the initial state already breaks a state constraint."""
    problem = numeric.problem
    for condition, mixed in zip(problem.path_conditions, numeric.mixed, strict=True):
        if not mixed:
            start = (
                {"t": 0.0}
                | dict.fromkeys(problem.controls, 0.0)
                | dict(zip(problem.states, numeric.initial, strict=True))
            )
            left, right = (float(problem.evaluate(side, start)) for side in (condition.left, condition.right))
            if (left - right) * (1 if condition.relation == ">=" else -1) < -1e-9 * max(abs(left), abs(right)):
                unit = _unit(problem, condition)
                raise InfeasibleError(
                    f"{condition.name} cannot be met: it asks for {condition.left} {condition.relation} "
                    f"{_number(right)}{unit} at all times, and at the start {condition.left} is "
                    f"{_number(left)}{unit}, which is the nearest limit that could hold",
                    Shortfall(condition.name, right, left),
                )


def explain_infeasibility(numeric: Numeric, guess: Guess, spent: WorkDone) -> list[Guess]:
    """Raise `InfeasibleError` if one condition is out of reach, with the others or even without them.

    Otherwise give any path found on the way that meets them all, to start again from.
    """
    problem, feasible = numeric.problem, []
    conditions = [*problem.end_conditions, *problem.path_conditions][:MAX_CONDITIONS]
    for alone in (False, True) if len(conditions) > 1 else (False,):
        for condition in conditions:
            rest = without_conditions(problem, conditions if alone else [condition])
            if condition in problem.end_conditions:
                paths = _test_end(
                    rest, condition, spent, "" if alone or len(conditions) == 1 else " while the other conditions hold"
                )
            else:
                paths = _test_path(
                    rest, condition, float(guess.scales.slacks[problem.path_conditions.index(condition)]), spent
                )
            if paths and not alone:
                feasible += [guess_from(paths[0], guess)]
        if feasible:
            break
    return feasible[:1]


def without_conditions(problem: Problem, conditions: list[Condition]) -> Problem:
    states, constraints = dict(problem.states), dict(problem.constraints)
    for condition in conditions:
        table, _, rest = condition.name.partition(".")
        if table == "constraints":
            del constraints[rest]
        else:
            removed: dict[str, Any] = {rest.rpartition(".")[2]: None}
            states[condition.left] = replace(states[condition.left], **removed)
    return replace(problem, states=states, constraints=constraints)


def _best(problem: Problem, spent: WorkDone, enough: float, exact: bool) -> PolynomialPath | None:
    """A path whose objective is clearly `enough`; or else the best of a few starts, refined.

    A claim that something cannot be done should not rest on one start or a coarse mesh.
    """
    numeric, found = Numeric(problem), []
    guesses, (shortest, longest) = first_guesses(numeric, STARTS), problem.horizon_range
    for guess in guesses[:STARTS] + [stretched(guess, longest) for guess in guesses[:2] if shortest < longest]:
        setup = setup_for(numeric, guess, Options(tolerance=OUT_OF_REACH if exact else CANNOT_HOLD / 10), spent)
        try:
            found.append(survey(setup, guess))
        except NotSolved:
            if not found:
                return None
        path = found[-1].path
        if numeric.sense * (path.objective - enough) > 10 * path.error * path.sizes.objective:
            return path
    best = max(found, key=lambda solved: numeric.sense * solved.path.objective)
    setup = replace(best.setup, budget=spent.work + BUDGET / 6)
    return (solve_adaptive(setup, best) if exact else on_plain_mesh(setup, best, best.path)).path


def _test_end(problem: Problem, condition: Condition, spent: WorkDone, proviso: str) -> list[PolynomialPath]:
    name, required, paths = condition.left, problem.number(condition.right), []
    for sign in {"==": (1, -1), ">=": (1,), "<=": (-1,)}[condition.relation]:
        objective = Objective(problem.objective.horizon, maximize=0, terminal=name if sign > 0 else f"-{name}")
        path = _best(replace(problem, objective=objective), spent, sign * required, exact=True)
        if path is None:
            continue
        nearest = sign * path.objective + 0.0
        size = max(abs(required), path.scales.states[list(problem.states).index(name)])
        if sign * (required - nearest) > max(OUT_OF_REACH, path.error) * size:
            unit, label = _unit(problem, condition), problem.states[name].label
            nearest = nearest if abs(nearest) > 1e-9 * size else 0.0
            raise InfeasibleError(
                f"{condition.name} cannot be met: it asks for {name}{f' ({label})' if label else ''} to end at "
                f"{_number(required)}{unit}, and the {'most' if sign > 0 else 'least'} that can be reached{proviso} "
                f"is {_number(nearest)}{unit}",
                Shortfall(condition.name, required, nearest),
            )
        paths.append((sign * (nearest - required), path))
    return [path for _, path in sorted(paths, key=lambda item: item[0])]


def _test_path(problem: Problem, condition: Condition, size: float, spent: WorkDone) -> list[PolynomialPath]:
    """Find the least amount by which the condition must be eased: a control held over the whole horizon."""
    shortest, longest = problem.horizon_range
    if shortest < longest:
        # The shortest horizon is the easiest to keep it over, but may be too short for the end conditions.
        problem = without_conditions(problem, list(problem.end_conditions))
    horizon = shortest or longest / 100
    names = [*problem.parameters, *problem.definitions, *problem.states, *problem.controls]
    ease = "_" * max(map(len, names)) + "ease"
    try:
        eased = replace(
            problem,
            controls={**problem.controls, ease: Control(min=0, guess=1, step=horizon)},
            constraints={**problem.constraints, ease: f"{condition.slack} + {size!r}*{ease} >= 0"},
            objective=Objective(horizon, minimize=f"{ease}/{horizon!r}"),
        )
    except InputError:
        return []
    path = _best(eased, spent, CANNOT_HOLD, exact=False)
    if path is None or path.objective <= CANNOT_HOLD:
        return []
    shortfall, unit = path.objective * size, _unit(problem, condition)
    constant = problem.names_in([condition.right]) <= problem.constants.keys()
    required = problem.number(condition.right) if constant else 0.0
    nearest = required + (-shortfall if condition.relation == ">=" else shortfall)
    limit = _number(float(np.format_float_scientific(nearest, 3)), 4)
    asked, instead = condition.right, f"the two sides must cross by about {limit.lstrip('-')}"
    if constant:
        asked, instead = f"{_number(required)}{unit}", f"the nearest limit that can be kept is about {limit}{unit}"
    raise InfeasibleError(
        f"{condition.name} cannot be met at all times: it asks for {condition.left} {condition.relation} {asked}, "
        f"and {instead}",
        Shortfall(condition.name, required, nearest),
    )
