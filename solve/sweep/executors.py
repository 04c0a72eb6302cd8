"""What a sweep asks of the place where it runs."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from ..worker import Send, Worker, WorkerDied
from .solving import Chunk, Finished, solve_chunk

ATTEMPTS = 2


@dataclass(frozen=True)
class Lost:
    """A chunk that was given up because workers kept dying on it."""

    chunk: Chunk
    reason: str


Events = Generator[Finished | Lost, None, None]


class Executor(Protocol):
    def run(self, chunks: Sequence[Chunk]) -> Events:
        """Work through `solve_chunk` for each chunk, and pass on each case as soon as it is finished.

        A chunk whose worker dies is started again from its first case, so that its outcomes stay the same; a case may
        therefore come twice. If that keeps happening the chunk is `Lost`. One that is `on_trial` may end before its
        last case. Closing the generator stops the work.
        """


class InProcess:
    """No workers: for debugging and profiling. A crash in IPOPT takes the caller with it, and a hang is not ended."""

    def run(self, chunks: Sequence[Chunk]) -> Events:
        for chunk in chunks:
            yield from solve_chunk(chunk)


def see_through(chunk: Chunk, worker: Worker, abandoned: Callable[[], bool]) -> Events:
    """A chunk's cases from a worker process. When one has to be ended by force, the rest go on in a new process."""
    left, deaths = dict(chunk.cases), 0
    while left and not abandoned():
        try:
            for finished in worker.run(partial(_task, replace(chunk, cases=dict(left))), abandoned):
                yield finished
                # After a case that timed out the next starts cold, so a new process can take over from there.
                if finished.outcome.timed_out or finished.number == max(left):
                    left = {number: values for number, values in left.items() if number > finished.number}
            if chunk.on_trial:
                return
        except WorkerDied as death:
            deaths += 1
            if deaths == ATTEMPTS:
                yield Lost(chunk, str(death))
                return


def _task(chunk: Chunk, send: Send) -> None:
    for finished in solve_chunk(chunk, send):
        send(finished)
