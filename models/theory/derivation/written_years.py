"""The NLP of a problem in discrete time over a few periods, as `transcribe_yearly` builds it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...problem.problem import Problem
from ...transcription.yearly import transcribe_yearly
from .written_nlp import Row, WrittenNlp

_KINDS = {"initial": "initial", "step": "dynamics", "limit": "path", "kink": "kink"}


def first_periods(problem: Problem, count: int) -> Problem:
    """The problem over at most this many periods."""
    if problem.horizon_range[0] == problem.horizon_range[1] <= count:
        return problem
    horizon = min(count, problem.horizon_range[1])
    return replace(problem, objective=replace(problem.objective, horizon=horizon, period=None))


class WrittenYears(WrittenNlp):
    """Point t is the date t. A row of the dynamics belongs to the date of the state that it sets."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, transcribe_yearly(problem), round(problem.horizon_range[1]), 1)

    def _unknowns(self) -> Iterator[tuple[Any, str, str, int]]:
        model, problem = self.model, self.problem
        yield from ((variable, "decision", name, 0) for name, variable in model.decision.items())
        for t in model.t:
            yield from ((model.state[name, t], "state", name, t) for name in problem.states)
            yield from ((model.control[name, t], "control", name, t) for name in problem.controls if t < self.elements)
        for side in (model.above, model.below):
            yield from ((variable, "part", side.name, number) for number, variable in side.items())

    def _described(self, constraint: Any) -> tuple[str, str, int]:
        kind, index = _KINDS[constraint.parent_component().name], constraint.index()
        if not isinstance(index, tuple):
            return (kind, index, 0) if kind == "initial" else (kind, "", self.elements)
        key, t = index
        if any(key == condition.name for condition in self.problem.end_conditions):
            return "final", key, self.elements
        if kind == "path" and all(key != condition.name for condition in self.problem.path_conditions):
            kind = "held" if key.endswith(".step") else "change"
        return ("decisions", key, 0) if t < 0 else (kind, key, t + (kind == "dynamics"))

    def times(self) -> list[float]:
        return [float(t) for t in self.model.t]

    def factor(self, row: Row) -> float:
        """A unit at date t counts for (1 + δ)^−t in the objective."""
        return float((1 + self.problem.discount) ** row.point) * (-1 if row.kind == "path" else 1)
