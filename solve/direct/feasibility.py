"""Name the condition that cannot be met, and the nearest value that can, by optimising that condition alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.problem.extras import PartTime, StandardForm, extras_of
from ...models.problem.first_guess import Guess, first_guesses
from ...models.problem.numeric import Array, Numeric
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
    for k, condition in enumerate(problem.path_conditions):
        if not (numeric.mixed[k] or k in numeric.at_start or numeric.idle(np.zeros(()))[k]):
            start = (
                {"t": 0.0}
                | dict.fromkeys(problem.controls, 0.0)
                | dict(zip(problem.states, numeric.initial, strict=True))
            )
            left, right = (float(problem.evaluate(side, start)) for side in (condition.left, condition.right))
            excess = {">=": right - left, "<=": left - right, "==": abs(left - right)}[condition.relation]
            if excess > 1e-9 * max(abs(left), abs(right)):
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
    asking = np.array(~numeric.idle(np.append(numeric.breaks, guess.t[-1])).all(axis=1))
    along = [c for k, c in enumerate(problem.path_conditions) if asking[k] and k not in numeric.bounding]
    conditions = [*problem.end_conditions, *numeric.extras.closing, *along][:MAX_CONDITIONS]
    for alone in (False, True) if len(conditions) > 1 else (False,):
        for condition in conditions:
            rest = without_conditions(problem, conditions if alone else [condition])
            if condition not in along:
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


def check_decisions(numeric: Numeric, guess: Guess) -> None:
    """Raise `InfeasibleError` if no values of the decisions meet the constraints on them alone."""
    conditions = [condition for condition in numeric.extras.opening if condition.name.startswith("constraints.")]
    if not conditions:
        return
    sizes = guess.scales.states[numeric.decisions]

    def breaches(scaled: Array) -> Array:
        x = numeric.starting_from(scaled * sizes)
        slacks = np.array([numeric.at_one_time(condition.slack, 0.0, x) for condition in conditions])
        return np.where([condition.relation == "==" for condition in conditions], slacks, np.minimum(slacks, 0))

    low, high = numeric.decision_bounds / sizes
    start = np.clip(guess.x[numeric.decisions, 0] / sizes, low, high)
    if np.isfinite(first := breaches(start)).all() and first.any():
        from scipy.optimize import least_squares  # It is slow to load, and seldom needed.

        scale = np.abs(first).max()
        fit = least_squares(lambda scaled: breaches(scaled) / scale, start, bounds=(low, np.nextafter(high, np.inf)))
        worst = int(np.argmax(np.abs(fit.fun)))
        if fit.success and abs(fit.fun[worst]) > CANNOT_HOLD * 10:
            name, miss = conditions[worst].name, float(abs(fit.fun[worst]) * scale)
            message = f"{name} cannot be met within the other limits: at best it is missed by {_number(miss, 4)}"
            raise InfeasibleError(message, Shortfall(name, 0.0, -miss))


def without_conditions(problem: Problem, conditions: list[Condition]) -> Problem:
    states, constraints = dict(problem.states), dict(problem.constraints)
    if isinstance(problem, StandardForm):
        closing = tuple(condition for condition in problem.extras.closing if condition not in conditions)
        problem = replace(problem, extras=replace(problem.extras, closing=closing))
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
    """A target that depends on decisions is tested by the gap to it."""
    name, paths, moving = condition.left, [], problem.varies(condition.right)
    reached, required = (f"{name} - ({condition.right})", 0.0) if moving else (name, problem.number(condition.right))
    for sign in {"==": (1, -1), ">=": (1,), "<=": (-1,)}[condition.relation]:
        objective = Objective(problem.objective.horizon, maximize=0, terminal=reached if sign > 0 else f"-({reached})")
        path = _best(replace(problem, objective=objective), spent, sign * required, exact=True)
        if path is None:
            continue
        nearest = sign * path.objective + 0.0
        size = max(abs(required), path.scales.states[list(problem.states).index(name)])
        if sign * (required - nearest) > max(OUT_OF_REACH, path.error) * size:
            unit, label = _unit(problem, condition), problem.states[name].label
            if moving:
                gap = _number(abs(nearest))
                outcome = f"and{proviso} the two end at least {gap}{unit} apart"
                message = f"{condition.name} cannot be met: it asks for {condition}, {outcome}"
                raise InfeasibleError(message, Shortfall(condition.name, required, nearest))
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
    sides = {ease: f"{condition.slack} + {size!r}*{ease} >= 0"}
    if condition.relation == "==":
        if isinstance(condition, PartTime):
            return []
        sides[f"{ease}_"] = f"{size!r}*{ease} - ({condition.slack}) >= 0"
    if isinstance(problem, StandardForm) and isinstance(condition, PartTime):
        problem = replace(
            problem,
            extras=replace(problem.extras, idle=(*problem.extras.idle, (f"constraints.{ease}", condition.idle))),
        )
    try:
        eased = replace(
            problem,
            controls={**problem.controls, ease: Control(min=0, guess=1, step=horizon)},
            constraints={**problem.constraints, **sides},
            objective=Objective(horizon, minimize=f"{ease}/{horizon!r}"),
        )
    except InputError:
        return []
    path = _best(eased, spent, CANNOT_HOLD, exact=False)
    if path is None or path.objective <= CANNOT_HOLD:
        return []
    shortfall, unit = path.objective * size, _unit(problem, condition)
    switching = not problem.names_in([condition.slack]).isdisjoint(dict(extras_of(problem).signals))
    if switching or condition.relation == "==":
        message = (
            f"{condition.name} cannot be met at all times: at best it is missed by about {_number(shortfall, 4)}{unit}"
        )
        raise InfeasibleError(message, Shortfall(condition.name, 0.0, -shortfall))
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
