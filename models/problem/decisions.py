"""A decision's less common uses: in parameters, in other decisions' bounds, and held at a value by `--set`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..formulas.indexed import family_of
from .layout import parsed
from .ranges import EXACT
from .statement import Statement


def decisions_sorted_out(problem: Statement) -> dict[str, Any]:
    """The fields that change, if any.

    A parameter that is worked out from a decision becomes a definition. A decision's bound in other decisions becomes
    a constraint. A guess in decisions is dropped, since it is only a hint.
    """
    if not problem.decisions:
        return {}
    derived = {name: formula for name, formula in problem.parameters.items() if problem.varies(formula)}
    gone = set(map(family_of, derived))
    changes: dict[str, Any] = {
        "parameters": {name: formula for name, formula in problem.parameters.items() if name not in derived},
        "definitions": {**derived, **problem.definitions},
        "constraints": dict(problem.constraints),
        "scenarios": {
            scenario: {key: value for key, value in overrides.items() if family_of(key) not in gone}
            for scenario, overrides in problem.scenarios.items()
        },
    }
    for table in ("states", "controls", "decisions"):
        changes[table] = {
            name: replace(part, guess=None) if problem.varies(part.guess) else part
            for name, part in getattr(problem, table).items()
        }
    for name, decision in problem.decisions.items():
        for key, relation in (("min", ">="), ("max", "<=")):
            if problem.varies(bound := getattr(decision, key)):
                changes["constraints"][f"{name}.{key}"] = f"{name} {relation} {bound}"
                changes["decisions"][name] = replace(changes["decisions"][name], **{key: None})
    return {table: content for table, content in changes.items() if content != getattr(problem, table)}


def held_decisions(problem: Statement, given: Mapping[str, Any]) -> dict[str, float]:
    """The values that a user gave some decisions. They must keep to the bounds, and to constraints on them alone."""
    values = {}
    for name, formula in given.items():
        try:
            for used in parsed(formula).uses.keys() - problem.constants.keys():
                raise ValueError(f"'{used[:60]}' is not a parameter")
            values[name] = problem.number(formula)
            low, high = problem.bounds(name)
            if not (low <= values[name] <= high and math.isfinite(values[name])):
                raise ValueError(f"decisions.{name} runs from {low:.10g} to {high:.10g}")
        except (ArithmeticError, ValueError) as error:
            raise problem.error(f"cannot set '{name}' to {str(formula)[:60]!r}: {error}") from None
    for condition in problem.path_conditions:
        if problem.variables_in(condition.slack) - {"t"} <= values.keys():
            if "t" in problem.variables_in(condition.slack):
                raise problem.error(f"cannot set '{name}': {condition.name} would be left with nothing to choose")
            slack, size = (float(problem.evaluate(side, values)) for side in (condition.slack, condition.left))
            if not (-abs(slack) if condition.relation == "==" else slack) >= -EXACT * abs(size):
                raise problem.error(
                    f"cannot set '{name}' to {values[name]:.10g}: it breaks {condition.name}, {condition}"
                )
    return values
