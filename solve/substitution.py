"""Solve a problem by way of one with finite slopes at zero, and give the result in the typed terms.

In `models/problem`, `roots.py` substitutes for a control under a root, and `extinction.py` continues a stock's formulas
through zero. Each says why.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..models.problem.extinction import ends_at_zero, fragile_stocks, through_zero
from ..models.problem.problem import Problem
from ..models.problem.roots import without_roots
from ..models.problem.substitution import Substitution
from .checks.substitution import substitution_check
from .checks.verdict import verdict, with_optimality
from .results import Result, Trajectory

Solve = Callable[[Problem], Result]

NEAR_ZERO = 0.02
"""Under this share of the largest w, ∂H/∂u is left out. It is infinite at zero, and near zero mostly noise."""
GONE = 1e-3
"""A stock that falls under this share of its largest value may have been too near zero for its formulas."""


def needs_substitution(problem: Problem) -> bool:
    """Whether a solve of the problem as it stands would be likely to fail."""
    substitution = without_roots(problem)
    return bool(substitution and substitution.needed) or ends_at_zero(problem, fragile_stocks(problem))


def solve_either_way(problem: Problem, solve: Solve) -> Result:
    """As typed and with its roots substituted, the likelier way first, until one passes."""
    substitution = without_roots(problem)
    if not substitution:
        return _through_zero_if_need_be(problem, solve)
    if not substitution.needed and _passes(typed := _through_zero_if_need_be(problem, solve)):
        return typed
    smooth = restored(substitution, _through_zero_if_need_be(substitution.smooth, solve))
    if _passes(smooth):
        return smooth
    return _better(_through_zero_if_need_be(problem, solve) if substitution.needed else typed, smooth)


def _through_zero_if_need_be(problem: Problem, solve: Solve) -> Result:
    stocks = fragile_stocks(problem)
    typed = None if ends_at_zero(problem, stocks) else solve(problem)
    if typed and (_passes(typed) or typed.status == "infeasible"):
        return typed
    if typed and (plan := typed.solution):
        largest = {name: float(plan.states[name].max()) for name in stocks}
        sizes = {name: size for name, size in largest.items() if plan.states[name].min() < GONE * size}
    else:
        starts = {name: problem.states[name].initial for name in stocks}
        sizes = {name: 1.0 if problem.varies(start) else problem.number(start) or 1.0 for name, start in starts.items()}
    substitution = through_zero(problem, sizes) if sizes else None
    if not substitution:
        return typed or solve(problem)
    smooth = restored(substitution, solve(substitution.smooth))
    conditions = {condition.name for condition in (*problem.path_conditions, *problem.end_conditions)}
    if not smooth.solution and not (smooth.shortfall and smooth.shortfall.condition in conditions):
        return typed or solve(problem)  # The substitute's failure may be down to a floor that nobody typed.
    return _better(typed, smooth) if typed else smooth


def _passes(result: Result) -> bool:
    return result.status in ("verified", "solved")


def _better(typed: Result, smooth: Result) -> Result:
    """A tie goes to the typed problem, whose messages are in the user's own terms."""

    def merit(result: Result) -> tuple[bool, bool, int]:
        failed = [check.name for check in result.checks if not check.passed]
        admissible = bool(result.solution) and not any(name.startswith("replayed") for name in failed)
        return admissible, result.status != "failed", -len(failed)

    return max(typed, smooth, key=merit)


@np.errstate(all="ignore")
def restored(substitution: Substitution, found: Result) -> Result:
    """A result of the smooth problem, as one of the problem as it was stated."""
    stated = substitution.stated
    if not found.solution:
        return replace(found, problem=stated)
    direct, indirect = (plan and _trajectory(substitution, plan) for plan in (found.direct, found.indirect))
    differences = dict(found.differences)
    for name in differences.keys() & substitution.exponents.keys():
        assert found.direct and direct
        other = _in_typed(substitution, {name: found.direct.controls[name] - differences[name]})
        differences[name] = direct.controls[name] - other[name]
    shown = direct or indirect
    assert shown
    check = substitution_check(substitution, shown)
    result = replace(
        found,
        problem=stated,
        direct=direct,
        indirect=indirect,
        checks=(*found.checks, check),
        messages=(*found.messages, _remark(substitution)),
        differences=differences,
        rivals=tuple(_trajectory(substitution, rival) for rival in found.rivals),
        rule=found.rule and _rule(substitution, found.rule),
    )
    if check.passed:
        return result
    failure = verdict(stated, found.options, [check], list(result.messages))
    return with_optimality(replace(result, status=failure.status, messages=failure.messages), False, "")


def _remark(substitution: Substitution) -> str:
    if substitution.stocks:
        names = _some(substitution.stocks)
        return f"The formulas have no value below {names} = 0, so the solvers continued them smoothly through zero."
    powers = [f"{name}^{exponent:.4g}" for name, exponent in substitution.exponents.items()]
    return f"A root has no slope at zero, so the solvers chose {_some(powers)} and converted back."


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + ", …" * (len(names) > 3)


def _in_typed(substitution: Substitution, series: Mapping[str, Any]) -> dict[str, Any]:
    """With each w among the values turned back into u."""
    roots = {name: 1 / exponent for name, exponent in substitution.exponents.items() if name in series}
    return dict(series) | {name: np.maximum(series[name], 0) ** power for name, power in roots.items()}


def _trajectory(substitution: Substitution, plan: Trajectory) -> Trajectory:
    controls = _in_typed(substitution, plan.controls)
    typed_conditions = {condition.name for condition in substitution.stated.path_conditions}
    multipliers = {name: values for name, values in plan.multipliers.items() if name in typed_conditions}
    switching = dict(plan.switching)
    for name, exponent in substitution.exponents.items():
        w = plan.controls[name]
        slope = exponent * w / controls[name]  # dw/du
        switching[name] = np.where(w > NEAR_ZERO * w.max(), switching[name] * slope, np.nan)
        if (bound := f"controls.{name}.max") in multipliers:
            multipliers[bound] = np.where(multipliers[bound] == 0, 0, multipliers[bound] * slope)
    return replace(
        plan,
        states={**plan.states, **{name: np.maximum(plan.states[name], 0) for name in substitution.stocks}},
        controls=controls,
        switching=switching,
        multipliers=multipliers,
        sensitivities={name: slope for name, slope in plan.sensitivities.items() if name not in substitution.steep},
        steady_state={name: float(value) for name, value in _in_typed(substitution, plan.steady_state).items()},
        cycle=plan.cycle and replace(plan.cycle, controls=_in_typed(substitution, plan.cycle.controls)),
    )


def _rule(substitution: Substitution, rule: Any) -> Any:
    controls, path = (_in_typed(substitution, series) for series in (rule.controls_over_time, rule.path))
    return replace(rule, problem=substitution.stated, controls_over_time=controls, path=path)
