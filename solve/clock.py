"""The time limit and the progress of one solve. With no `Watch` running, every function here does nothing."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any


class OutOfTime(BaseException):
    """The time limit has passed. Like Ctrl-C it is no `Exception`, so nothing takes it for a failure to work round."""


@dataclass(frozen=True)
class Watch:
    """`deadline` is on `time.monotonic`. The functions are told of each stage and of each solution."""

    deadline: float = math.inf
    on_stage: Callable[[str], None] | None = None
    on_solution: tuple[Callable[[Any], None], ...] = ()


_UNWATCHED = Watch()
_running: ContextVar[Watch] = ContextVar("watch", default=_UNWATCHED)


@contextmanager
def watching(**changes: Any) -> Iterator[None]:
    """Run under the present watch, with some of its fields changed."""
    token = _running.set(replace(_running.get(), **changes))
    try:
        yield
    finally:
        _running.reset(token)


def hearing(listener: Callable[[Any], None]) -> AbstractContextManager[None]:
    """Run with one more function that is told of each solution."""
    return watching(on_solution=(*_running.get().on_solution, listener))


def expired() -> bool:
    return time.monotonic() > _running.get().deadline


def check() -> None:
    """Raise `OutOfTime` once the limit has passed. Every long loop calls this."""
    if expired():
        raise OutOfTime


def stage(name: str) -> None:
    """Say what the solver is about to do, in words for the terminal."""
    check()
    if listener := _running.get().on_stage:
        listener(name)


def keep(solution: Any) -> None:
    """Note an `NlpSolution`, `Optimum` or `Result`. It may be of a simpler problem, or not yet admissible."""
    for listener in _running.get().on_solution:
        listener(solution)
