"""Solve a problem with a control under a root by way of w = u^a, and give the result in u.

`models/problem/roots.py` says why, and makes the problem in w.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..models.problem.problem import Problem
from ..models.problem.roots import Substitution
from .checks.substitution import substitution_check
from .checks.verdict import verdict, with_optimality
from .results import Result, Trajectory

NEAR_ZERO = 0.02
"""Under this share of the largest w, ∂H/∂u is left out. It is infinite at zero, and near zero mostly noise."""


def solve_either_way(substitution: Substitution, solve: Callable[[Problem], Result]) -> Result:
    """In the variables more likely to work, and if that falls short, in the others. A tie goes to the typed ones."""
    ways = {
        "typed": lambda: solve(substitution.stated),
        "smooth": lambda: restored(substitution, solve(substitution.smooth)),
    }
    results = {}
    for way in ("typed", "smooth") if substitution.in_payoff_only else ("smooth", "typed"):
        results[way] = ways[way]()
        if results[way].status in ("verified", "solved"):
            return results[way]
    return max(results["typed"], results["smooth"], key=_merit)


def _merit(result: Result) -> tuple[bool, bool, int]:
    failed = [check.name for check in result.checks if not check.passed]
    admissible = bool(result.solution) and not any(name.startswith("replayed") for name in failed)
    return admissible, result.status != "failed", -len(failed)


@np.errstate(all="ignore")
def restored(substitution: Substitution, found: Result) -> Result:
    """A result of the problem in w, as one of the problem as it was stated."""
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
    named = ", ".join(f"{name}^{exponent:.4g}" for name, exponent in substitution.exponents.items())
    result = replace(
        found,
        problem=stated,
        direct=direct,
        indirect=indirect,
        checks=(*found.checks, check),
        messages=(*found.messages, f"A root has no slope at zero, so the solvers chose {named} and converted back."),
        differences=differences,
        rivals=tuple(_trajectory(substitution, rival) for rival in found.rivals),
        rule=found.rule and _rule(substitution, found.rule),
    )
    if check.passed:
        return result
    failure = verdict(stated, found.options, [check], list(result.messages))
    return with_optimality(replace(result, status=failure.status, messages=failure.messages), False, "")


def _in_typed(substitution: Substitution, series: Mapping[str, Any]) -> dict[str, Any]:
    """With each w among the values turned back into u."""
    roots = {name: 1 / exponent for name, exponent in substitution.exponents.items() if name in series}
    return dict(series) | {name: np.maximum(series[name], 0) ** power for name, power in roots.items()}


def _trajectory(substitution: Substitution, plan: Trajectory) -> Trajectory:
    controls = _in_typed(substitution, plan.controls)
    switching, multipliers = dict(plan.switching), dict(plan.multipliers)
    for name, exponent in substitution.exponents.items():
        w = plan.controls[name]
        slope = exponent * w / controls[name]  # dw/du
        switching[name] = np.where(w > NEAR_ZERO * w.max(), switching[name] * slope, np.nan)
        if (bound := f"controls.{name}.max") in multipliers:
            multipliers[bound] = np.where(multipliers[bound] == 0, 0, multipliers[bound] * slope)
    return replace(
        plan,
        controls=controls,
        switching=switching,
        multipliers=multipliers,
        steady_state={name: float(value) for name, value in _in_typed(substitution, plan.steady_state).items()},
        cycle=plan.cycle and replace(plan.cycle, controls=_in_typed(substitution, plan.cycle.controls)),
    )


def _rule(substitution: Substitution, rule: Any) -> Any:
    controls, path = (_in_typed(substitution, series) for series in (rule.controls_over_time, rule.path))
    return replace(rule, problem=substitution.stated, controls_over_time=controls, path=path)
