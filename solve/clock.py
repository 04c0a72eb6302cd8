"""The time limit and the progress of one solve. With no `Watch` running, every function here does nothing."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


class OutOfTime(Exception):
    """The time limit has passed. It is no `SolveError`, so no solver takes it for a failure to work round."""


@dataclass
class Watch:
    """`deadline` is on `time.monotonic`. `solutions` gathers the direct method's solutions, in case time runs out."""

    deadline: float = math.inf
    on_stage: Callable[[str], None] | None = None
    solutions: list[Any] = field(default_factory=list)


_running: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(watch: Watch) -> Iterator[Watch]:
    token = _running.set(watch)
    try:
        yield watch
    finally:
        _running.reset(token)


def expired() -> bool:
    watch = _running.get()
    return watch is not None and time.monotonic() > watch.deadline


def check() -> None:
    """Raise `OutOfTime` once the limit has passed. Every long loop calls this."""
    if expired():
        raise OutOfTime


def stage(name: str) -> None:
    """Say what the solver is about to do, in words for the terminal."""
    check()
    if (watch := _running.get()) and watch.on_stage:
        watch.on_stage(name)


def keep(solution: Any) -> None:
    """Note a solution, which may be of a helper problem or not yet admissible."""
    if (watch := _running.get()) and math.isfinite(watch.deadline):
        watch.solutions.append(solution)
