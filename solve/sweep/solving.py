"""The work that a worker does: a chunk of cases, each solved from the solution of the one before."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from ...models.errors import InputError
from ...models.problem.problem import Problem
from ..results import Options, Result
from .results import Outcome

if TYPE_CHECKING:
    from ..direct.solver import DirectSolver


@dataclass(frozen=True, eq=False)
class Chunk:
    """Parameter values under each case's number. The outcomes depend on nothing but what is here."""

    problem: Problem
    options: Options
    cases: Mapping[int, Mapping[str, float]]


@dataclass(frozen=True)
class Finished:
    """The outcome of the case with this number."""

    number: int
    outcome: Outcome


def solve_chunk(chunk: Chunk) -> Iterator[Finished]:
    """Each case as it is finished. Whatever goes wrong in one case is its outcome, and the rest go on."""
    # Only workers load the solvers.
    from ..direct.solver import DirectSolver

    settings = {key: value for key, value in asdict(chunk.options).items() if key != "method"}
    solver, warm = DirectSolver(**settings), False
    for number, values in chunk.cases.items():
        outcome = _attempt(chunk, values, solver)
        if warm and (outcome.accident or outcome.status == "unverified"):
            # A warm start must not leave a case worse off than a solve of its own.
            solver = DirectSolver(**settings)
            outcome = _attempt(chunk, values, solver)
        warm = warm or outcome.has_solution
        yield Finished(number, outcome)


def _attempt(chunk: Chunk, values: Mapping[str, float], solver: "DirectSolver") -> Outcome:
    from ..crosscheck import cross_check

    try:
        result = cross_check(chunk.problem.with_parameters(values), method=chunk.options.method, solver=solver)
        return _outcome(result, values)
    except InputError as error:
        return Outcome("invalid", str(error).removeprefix(f"{chunk.problem.origin}: "))
    except Exception as error:
        return Outcome("failed", f"Unexpected {type(error).__name__}: {str(error)[:500]}", accident=True)


def _outcome(result: Result, values: Mapping[str, float]) -> Outcome:
    path, message = result.solution, " ".join(result.messages)
    if path is None:
        return Outcome(result.status, message)
    ends = {name: float(series[-1]) for name, series in path.states.items()}
    if math.isinf(path.horizon):
        # A tally such as the catch to date has no long-run value.
        ends = {name: float(path.steady_state.get(name, math.nan)) for name in ends}
    return Outcome(
        result.status,
        message,
        objective=float(path.objective),
        horizon=float(path.horizon),
        arcs={name: [arc.kind for arc in arcs] for name, arcs in path.arcs.items()},
        switches={name: [float(arc.start) for arc in arcs[1:]] for name, arcs in path.arcs.items()},
        final=ends,
        sensitivities={name: float(slope) for name, slope in path.sensitivities.items() if name in values},
    )
