"""The work that a worker does: a chunk of cases, each solved from the solution of one before, or many in a stack."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ...models.errors import InputError
from ...models.problem.problem import Problem
from ..kinds import kind_of
from ..results import Options, Result
from ..worker import Send
from .results import Outcome
from .sketches import sketch

if TYPE_CHECKING:
    from ..direct.solver import Optimum

TRIAL_WORK = 4e5
"""When a chunk on trial ends, in variables × iterations: after a second or two. Work is counted, and never timed."""
CASE_WORK, STACKED_WORK, FRUITLESS_WORK = 5e3, 3, 1e5
"""What is counted besides: for a case's checks, for each variable of a stacked case, and for a case with no plan."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """Parameter values under each case's number. Unless time runs out, the outcomes depend on nothing else."""

    problem: Problem
    options: Options
    cases: Mapping[int, Mapping[str, float]]
    drawn: frozenset[int] = frozenset()
    """The cases whose outcomes keep their paths."""
    on_trial: bool = False
    """Whether the chunk ends early if it proves slow, so that the rest can be shared among more workers."""


@dataclass(frozen=True)
class Finished:
    """The outcome of the case with this number."""

    number: int
    outcome: Outcome


def in_stacks(problem: Problem, options: Options) -> bool:
    """Whether a sweep tries to solve many of its cases at once."""
    alone = options.method == "direct" and not (options.search or options.elements) and options.starts == 1
    return alone and not kind_of(problem) and math.isfinite(problem.horizon_range[1])


def solve_chunk(chunk: Chunk, send: Send | None = None) -> Iterator[Finished]:
    """Each case in turn, as it is finished. Whatever goes wrong in one case is its outcome, and the rest go on."""
    # Only workers load the solvers, and they do so before the first case's time starts to run.
    from .. import pipeline  # noqa: F401

    series = _Series(chunk, send)
    for number in chunk.cases:
        if chunk.on_trial and series.work > TRIAL_WORK and number not in series.settled:
            yield from (Finished(*item) for item in sorted(series.settled.items()))
            return
        yield series.finish(number)


class _Series:
    """The solver that a chunk's cases share, the cases that are still waiting, and those that a stack has settled."""

    def __init__(self, chunk: Chunk, send: Send | None) -> None:
        self._chunk, self._send, self._waiting = chunk, send, dict(chunk.cases)
        self.settled: dict[int, Outcome] = {}
        self._stacker, self.work = None, 0.0
        if in_stacks(chunk.problem, chunk.options):
            from .stacking import Stacker

            self._stacker = Stacker(chunk.problem, chunk.drawn)
        self._start_cold()

    def _start_cold(self) -> None:
        from ..direct_alone import DirectSolver

        options = self._chunk.options
        self._warm = False
        self._seed: tuple[Optimum, Mapping[str, float]] | None = None
        self._solver = DirectSolver(
            tolerance=options.tolerance, elements=options.elements, degree=options.degree, starts=options.starts
        )

    def finish(self, number: int) -> Finished:
        from ..time_limit import within_limit

        if number in self.settled:
            return Finished(number, self.settled.pop(number))
        try:
            problem = self._chunk.problem.with_parameters(self._chunk.cases[number])
        except InputError as error:
            del self._waiting[number]
            return Finished(number, _refusal(self._chunk.problem, error))
        options, instead = self._chunk.options, partial(self._finished, number)
        if self._seed:
            # A stack gets the time of one case. If that runs out nothing is lost, and if it hangs, only this case.
            within_limit(problem, options, self._stack, instead, self._send)
            if number in self.settled:
                return self.finish(number)
        del self._waiting[number]
        finished = within_limit(problem, options, partial(self._solve, number, problem), instead, self._send)
        if finished.outcome.timed_out:
            self._start_cold()
            self.work = math.inf
        return finished

    def _stack(self) -> Any:
        assert self._stacker and self._seed
        seed, self._seed = self._seed, None
        with suppress(Exception):  # Each case then has its own solve, which will say what is wrong.
            settled = self._stacker.settle(*seed, self._waiting)
            self.settled |= settled
            self.work += STACKED_WORK * len(settled) * seed[0].solved.mesh_nlp.nlp.n
        self._waiting = {number: case for number, case in self._waiting.items() if number not in self.settled}

    def _solve(self, number: int, problem: Problem) -> Finished:
        finished = self._attempt(number, problem)
        if self._warm and (finished.outcome.accident or finished.outcome.status == "unverified"):
            # A warm start must not leave a case worse off than a solve of its own.
            self._start_cold()
            finished = self._attempt(number, problem)
        # The kinds of problem that have a solver of their own always start cold.
        self._warm = self._warm or (finished.outcome.has_solution and not kind_of(problem))
        return finished

    def _attempt(self, number: int, problem: Problem) -> Finished:
        from ..crosscheck import cross_check

        options = self._chunk.options
        try:
            result = cross_check(
                problem, method=options.method, search=options.search, seed=options.seed, solver=self._solver
            )
            last = self._solver.last
            self.work += CASE_WORK + result.direct.statistics.get("work", 0) if result.direct else FRUITLESS_WORK
            if self._stacker and last and result.status == "solved" and result.direct is last.trajectory:
                self._seed = last, self._chunk.cases[number]
            return self._finished(number, result)
        except InputError as error:
            return Finished(number, _refusal(problem, error))
        except Exception as error:
            message = f"Unexpected {type(error).__name__}: {str(error)[:500]}"
            return Finished(number, Outcome("failed", message, accident=True))

    def _finished(self, number: int, result: Result) -> Finished:
        values, path = self._chunk.cases[number], result.solution
        held = {name: values[name] for name in self._chunk.problem.decisions if name in values}
        outcome = _outcome(result, values, held)
        if path and number in self._chunk.drawn:
            outcome = replace(outcome, path=sketch(path.t, path.states, path.controls, result.problem.discrete))
        return Finished(number, outcome)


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
