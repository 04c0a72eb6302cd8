"""What a sweep asks of the place where it runs."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Protocol

from .solving import Chunk, Finished, solve_chunk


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
        therefore come twice. If that keeps happening the chunk is `Lost`. Closing the generator stops the work.
        """


class InProcess:
    """No workers: for debugging and profiling. A crash in IPOPT takes the caller with it."""

    def run(self, chunks: Sequence[Chunk]) -> Events:
        for chunk in chunks:
            yield from solve_chunk(chunk)
