"""Put a decision's less common uses in terms that every solver knows."""

from dataclasses import replace
from typing import Any

from ..formulas.indexed import family_of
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
