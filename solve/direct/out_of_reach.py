"""Name the condition that cannot be met, and the nearest value that can, by optimising that condition alone."""

from dataclasses import replace

import numpy as np

from ...models.problem.easing import least_easing, without_conditions
from ...models.problem.extras import extras_of
from ...models.problem.first_guess import Guess, first_guesses
from ...models.problem.numeric import Numeric
from ...models.problem.problem import Condition, Objective, Problem
from ..results import InfeasibleError, Options, Shortfall
from .adaptive import BUDGET, on_plain_mesh, solve_adaptive
from .arc_search import guess_from
from .constant_plans import stretched
from .feasibility import plainly, unit_of
from .mesh_nlp import NotSolved, WorkDone
from .polynomial_path import PolynomialPath
from .survey import setup_for, survey

OUT_OF_REACH = 1e-7
"""An end condition missed by more than this, relative to the state's size, cannot be met."""
CANNOT_HOLD = 1e-4
"""The same for a path condition, whose nearest value comes from a plain mesh."""
STARTS = 3
MAX_CONDITIONS = 12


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
            unit, label = unit_of(problem, condition), problem.states[name].label
            if moving:
                gap = plainly(abs(nearest))
                outcome = f"and{proviso} the two end at least {gap}{unit} apart"
                message = f"{condition.name} cannot be met: it asks for {condition}, {outcome}"
                raise InfeasibleError(message, Shortfall(condition.name, required, nearest))
            nearest = nearest if abs(nearest) > 1e-9 * size else 0.0
            raise InfeasibleError(
                f"{condition.name} cannot be met: it asks for {name}{f' ({label})' if label else ''} to end at "
                f"{plainly(required)}{unit}, and the {'most' if sign > 0 else 'least'} that can be reached{proviso} "
                f"is {plainly(nearest)}{unit}",
                Shortfall(condition.name, required, nearest),
            )
        paths.append((sign * (nearest - required), path))
    return [path for _, path in sorted(paths, key=lambda item: item[0])]


def _test_path(problem: Problem, condition: Condition, size: float, spent: WorkDone) -> list[PolynomialPath]:
    """Find the least amount by which the condition must be eased."""
    eased = least_easing(problem, condition, size)
    path = _best(eased, spent, CANNOT_HOLD, exact=False) if eased else None
    if path is None or path.objective <= CANNOT_HOLD:
        return []
    shortfall, unit = path.objective * size, unit_of(problem, condition)
    switching = not problem.names_in([condition.slack]).isdisjoint(dict(extras_of(problem).signals))
    if switching or condition.relation == "==":
        message = (
            f"{condition.name} cannot be met at all times: at best it is missed by about {plainly(shortfall, 4)}{unit}"
        )
        raise InfeasibleError(message, Shortfall(condition.name, 0.0, -shortfall))
    constant = problem.names_in([condition.right]) <= problem.constants.keys()
    required = problem.number(condition.right) if constant else 0.0
    nearest = required + (-shortfall if condition.relation == ">=" else shortfall)
    limit = plainly(float(np.format_float_scientific(nearest, 3)), 4)
    asked, instead = condition.right, f"the two sides must cross by about {limit.lstrip('-')}"
    if constant:
        asked, instead = f"{plainly(required)}{unit}", f"the nearest limit that can be kept is about {limit}{unit}"
    raise InfeasibleError(
        f"{condition.name} cannot be met at all times: it asks for {condition.left} {condition.relation} {asked}, "
        f"and {instead}",
        Shortfall(condition.name, required, nearest),
    )
