"""Stand-ins for a problem, for the steps that cannot take it as it is."""

import math
from collections.abc import Iterable
from dataclasses import fields, replace

from ...problem.problem import Problem

UNDISCOUNTED_CUT = 10.0


def truncated(problem: Problem) -> Problem:
    """With an infinite horizon cut at about 1/δ."""
    if math.isfinite(problem.horizon_range[1]):
        return problem
    cut = float(f"{1 / problem.discount:.1g}") if problem.discount > 0 else UNDISCOUNTED_CUT
    return replace(problem, objective=replace(problem.objective, horizon=cut))


class _Unexpanded(Problem):
    """A checked problem in which some definitions pass for parameters, so that `derive` keeps them as symbols."""

    def __post_init__(self) -> None:
        pass


def keeping(problem: Problem, names: Iterable[str]) -> Problem:
    """With these definitions left as symbols by `derive`."""
    kept = {name: problem.definitions[name] for name in names}
    tables = {item.name: getattr(problem, item.name) for item in fields(problem) if item.init}
    tables["parameters"] = {**problem.parameters, **kept}
    tables["definitions"] = {name: text for name, text in problem.definitions.items() if name not in kept}
    return _Unexpanded(**tables)
