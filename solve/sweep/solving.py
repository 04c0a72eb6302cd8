"""The work that a worker does: a chunk of cases, each solved from the solution of the one before."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from ...models.errors import InputError
from ...models.problem.problem import Problem
from ..kinds import kind_of
from ..results import Options, Result
from ..worker import Send
from .results import Outcome
from .sketches import sketch


@dataclass(frozen=True, eq=False)
class Chunk:
    """Parameter values under each case's number. Unless time runs out, the outcomes depend on nothing else."""

    problem: Problem
    options: Options
    cases: Mapping[int, Mapping[str, float]]
    drawn: frozenset[int] = frozenset()
    """The cases whose outcomes keep their paths."""


@dataclass(frozen=True)
class Finished:
    """The outcome of the case with this number."""

    number: int
    outcome: Outcome


def solve_chunk(chunk: Chunk, send: Send | None = None) -> Iterator[Finished]:
    """Each case as it is finished. Whatever goes wrong in one case is its outcome, and the rest go on."""
    # Only workers load the solvers, and they do so before the first case's time starts to run.
    from .. import pipeline  # noqa: F401
    from ..time_limit import within_limit

    series = _Series(chunk)
    for number, values in chunk.cases.items():
        try:
            problem = chunk.problem.with_parameters(values)
        except InputError as error:
            yield Finished(number, _refusal(chunk.problem, error))
            continue
        work, instead = partial(series.solve, number, problem), partial(series.finished, number)
        finished = within_limit(problem, chunk.options, work, instead, send)
        if finished.outcome.timed_out:
            series.start_cold()
        yield finished


class _Series:
    """The solver that a chunk's cases share, and whether it has a solution to start from."""

    def __init__(self, chunk: Chunk) -> None:
        self._chunk = chunk
        self.start_cold()

    def start_cold(self) -> None:
        from ..direct_alone import DirectSolver

        options = self._chunk.options
        self._warm = False
        self._solver = DirectSolver(
            tolerance=options.tolerance, elements=options.elements, degree=options.degree, starts=options.starts
        )

    def solve(self, number: int, problem: Problem) -> Finished:
        finished = self._attempt(number, problem)
        if self._warm and (finished.outcome.accident or finished.outcome.status == "unverified"):
            # A warm start must not leave a case worse off than a solve of its own.
            self.start_cold()
            finished = self._attempt(number, problem)
        # The kinds of problem that have a solver of their own always start cold.
        self._warm = self._warm or (finished.outcome.has_solution and not kind_of(problem))
        return finished

    def finished(self, number: int, result: Result) -> Finished:
        values = self._chunk.cases[number]
        held = {name: values[name] for name in self._chunk.problem.decisions if name in values}
        outcome = _outcome(result, values, held)
        if result.solution and number in self._chunk.drawn:
            outcome = replace(outcome, path=sketch(result.solution, result.problem.discrete))
        return Finished(number, outcome)

    def _attempt(self, number: int, problem: Problem) -> Finished:
        from ..crosscheck import cross_check

        options = self._chunk.options
        try:
            result = cross_check(
                problem, method=options.method, search=options.search, seed=options.seed, solver=self._solver
            )
            return self.finished(number, result)
        except InputError as error:
            return Finished(number, _refusal(problem, error))
        except Exception as error:
            message = f"Unexpected {type(error).__name__}: {str(error)[:500]}"
            return Finished(number, Outcome("failed", message, accident=True))


def _refusal(problem: Problem, error: InputError) -> Outcome:
    return Outcome("invalid", str(error).removeprefix(f"{problem.origin}: "))


def _outcome(result: Result, values: Mapping[str, float], held: Mapping[str, float]) -> Outcome:
    path, message = result.solution, " ".join(result.messages)
    if path is None:
        return Outcome(result.status, message, timed_out=result.timed_out)
    ends = {name: float(series[-1]) for name, series in path.states.items()}
    if math.isinf(path.horizon):
        # A tally such as the catch to date has no long-run value, nor has a state that grows or cycles.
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
        timed_out=result.timed_out,
        exact_arcs=result.exact_arcs,
        optimality=result.optimality or "",
        optimality_evidence=result.optimality_evidence,
        decisions={name: float(value) for name, value in {**path.decisions, **held}.items()},
        initial_controls=result.initial_controls,
        standard_error=None if path.standard_error is None else float(path.standard_error),
    )
