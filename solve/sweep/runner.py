"""Run a sweep: share out the cases that are not finished yet, and keep each outcome as it arrives."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ...models.problem.problem import Problem
from ..results import Options
from .cases import Ranges, Table, make_cases
from .cluster import DaskCluster
from .executors import Executor, Lost
from .journal import Journal
from .local import LocalProcesses
from .results import Outcome, Sweep
from .sketches import select
from .solving import Chunk, Finished, in_stacks

USUAL_CHUNKS, LONGEST_CHUNK = 8, 50
TRIAL_CHUNK = 1000
"""Cases that may be solved in stacks go first in chunks this long: a stack is over before a worker has started."""


def sweep(
    problem: Problem,
    vary: Ranges | None = None,
    cases: "Table | None" = None,
    *,
    method: str = "both",
    tolerance: float = 1e-8,
    elements: int | None = None,
    degree: int | None = None,
    starts: int = 1,
    time_limit: float | None = None,
    search: bool | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    executor: Executor | None = None,
    folder: str | Path | None = None,
    fresh: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Cross-check `problem` at each point of the grid `vary`, for each row of `cases`.

    `vary` maps parameters to their values, or to text such as "0.05:0.2:4". `cases` is a file, a DataFrame or a list of
    dictionaries. The work runs on `jobs` local processes, on the Dask `scheduler` (an address or a client), or on an
    `executor`. Finished cases are kept in `folder`, where a rerun finds them unless it is `fresh`. `progress` is called
    with the number of finished cases and the total, at the start and after each case. `time_limit` is in
    seconds for each case. A decision that is varied is held at each value, and not chosen. With randomness, every
    case draws its futures from the same `seed`. Each case looks for a better optimum if `search` is true; by default it
    does unless `method` is `direct`, which is the one to choose for speed.
    """
    search = method != "direct" if search is None else search
    options = Options(method, tolerance, elements, degree, starts, time_limit, search, seed=seed)
    executor = _executor(jobs, scheduler, executor)
    wanted = make_cases(problem, vary, cases)
    journal = None if folder is None else Journal(folder, problem, options, fresh)
    outcomes = {k: found for k, case in enumerate(wanted) if journal and (found := journal.find(case.values))}
    resumed = len(outcomes)
    report = progress or (lambda done, total: None)
    report(resumed, len(wanted))

    waiting = {k: case.values for k, case in enumerate(wanted) if k not in outcomes}
    whole, length = Chunk(problem, options, waiting, frozenset(select(wanted).numbers)), chunk_length(len(wanted))
    chunks = _cut(replace(whole, on_trial=True), TRIAL_CHUNK) if in_stacks(problem, options) else _cut(whole, length)
    with closing(_finish(executor, chunks, length)) as finished:
        for event in finished:
            if journal and not (event.outcome.accident or event.outcome.timed_out):
                journal.add(wanted[event.number].values, event.outcome)
            outcomes[event.number] = event.outcome
            report(len(outcomes), len(wanted))
    ordered = [outcomes[k] for k in range(len(wanted))]
    return Sweep(problem=problem, options=options, cases=wanted, outcomes=ordered, resumed=resumed)


def chunk_length(count: int) -> int:
    """Long chunks save cold starts, and many chunks keep many workers busy.

    The workers have no say in it, or their number would decide which case starts from which, and so the last digits.
    """
    return min(math.ceil(max(math.sqrt(count), count / USUAL_CHUNKS)), LONGEST_CHUNK)


def _cut(chunk: Chunk, length: int) -> list[Chunk]:
    """Into chunks that end at multiples of `length`, whichever cases have been finished before."""
    groups = groupby(chunk.cases.items(), lambda item: item[0] // length)
    return [replace(chunk, cases=dict(group)) for _, group in groups]


def _executor(jobs: int | None, scheduler: Any, executor: Executor | None) -> Executor:
    if sum(choice is not None for choice in (jobs, scheduler, executor)) > 1:
        raise InputError("choose one place to run: --jobs for this machine, --scheduler for a cluster, or an executor")
    return executor or (LocalProcesses(jobs) if scheduler is None else DaskCluster(scheduler))


def _finish(executor: Executor, chunks: Sequence[Chunk], length: int) -> Generator[Finished, None, None]:
    """Every case exactly once, whatever happens to the workers. What a chunk on trial leaves is cut to `length`."""
    done: set[int] = set()
    while chunks:
        lost = []
        with closing(executor.run(chunks)) as events:
            for event in events:
                if isinstance(event, Lost):
                    lost.append(event)
                elif event.number not in done:
                    done.add(event.number)
                    yield event
        given_up = {number for loss in lost for number in loss.chunk.cases}
        trials, chunks = [chunk for chunk in chunks if chunk.on_trial and given_up.isdisjoint(chunk.cases)], []
        for chunk in trials:
            rest = {number: values for number, values in chunk.cases.items() if number not in done}
            chunks += _cut(replace(chunk, cases=rest, on_trial=False), length)
        for loss in lost:
            left = [(number, values) for number, values in loss.chunk.cases.items() if number not in done]
            if len(loss.chunk.cases) > 1:
                # The first unfinished case is the suspect. It gets a cold start alone, and the others go on without it.
                chunks += [replace(loss.chunk, cases=dict(part)) for part in (left[:1], left[1:]) if part]
            elif left:
                message = f"Each worker that tried this case died ({loss.reason}); it may have run out of memory."
                yield Finished(left[0][0], Outcome("failed", message, accident=True))
