"""Timings that carry nothing over: each runs in a new fork of a process that has imported and never solved."""

import gc
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

MEGABYTES = 1e-6 if sys.platform == "darwin" else 1024e-6
"""In one unit of `ru_maxrss`."""
_FORK = multiprocessing.get_context("fork")


class Failed(RuntimeError):
    """A contender is not installed, or a call raised, crashed or ran out of time."""


@dataclass(frozen=True)
class Timing:
    """Seconds of CPU and of the clock; the process's peak memory in MB, and how much of it the call added."""

    cpu: float
    wall: float
    peak: float
    growth: float
    answer: Any


class Contender:
    """One module in a process of its own, as two builds of IPOPT cannot share one."""

    def __init__(self, module: str) -> None:
        self._pipe, far_end = _FORK.Pipe()
        self._process = _FORK.Process(target=_serve, args=(module, far_end, self._pipe))
        self._process.start()
        far_end.close()
        self.import_seconds = 0.0
        self.families = self._receive()

    def time(self, function: str, *arguments: Any, limit: int = 1800) -> Timing:
        """One call of a function of the module, given up after `limit` seconds."""
        self._pipe.send((function, arguments, limit))
        return self._receive()

    def _receive(self) -> Any:
        self.import_seconds, answer = self._pipe.recv()
        if isinstance(answer, Failed):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.join()


def interleaved(calls: Mapping[Any, Callable[[], Timing]], repeats: int) -> dict[Any, Timing]:
    """Each call's median timing. They take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [{name: call() for name, call in calls.items()} for _ in range(repeats)]
    return {name: sorted((found[name] for found in rounds), key=lambda t: t.cpu)[repeats // 2] for name in calls}


def _serve(name: str, pipe: Connection, parents_end: Connection) -> None:
    parents_end.close()  # Or this process would wait for ever on a parent that was killed.
    began = time.process_time()
    try:
        module = import_module(name)
    except ImportError as error:
        pipe.send((0.0, Failed(str(error))))
        return
    seconds, seen = time.process_time() - began, set(sys.modules)
    pipe.send((seconds, getattr(module, "FAMILIES", [])))
    with suppress(EOFError, KeyboardInterrupt):
        while True:
            function, arguments, limit = pipe.recv()
            while True:
                answer, loaded = _in_fork(getattr(module, function), arguments, limit)
                late = [name for name in loaded if name not in seen]
                if not late:
                    break
                # The call imported something on first use. That is import time too, so it is timed again without.
                seconds += _import_all(late)
                seen.update(late)
            pipe.send((seconds, answer))


def _import_all(names: Iterable[str]) -> float:
    began = time.process_time()
    for name in names:
        with suppress(ImportError):  # Some entries of sys.modules are made up by their packages.
            import_module(name)
    return time.process_time() - began


def _in_fork(function: Callable[..., Any], arguments: tuple[Any, ...], limit: int) -> tuple[Timing | Failed, list[str]]:
    near_end, far_end = _FORK.Pipe(duplex=False)
    # Otherwise the fork's first collection would copy every page that holds an object.
    gc.freeze()
    child = _FORK.Process(target=_measure, args=(function, arguments, limit, far_end))
    child.start()
    far_end.close()
    try:
        return near_end.recv()
    except EOFError:
        child.join()
        return Failed(f"over {limit} s" if child.exitcode == -signal.SIGALRM else f"exit code {child.exitcode}"), []
    finally:
        near_end.close()
        child.join()


def _measure(function: Callable[..., Any], arguments: tuple[Any, ...], limit: int, pipe: Connection) -> None:
    os.dup2(2, 1)  # Stdout is for the tables.
    signal.alarm(limit)
    before = _peak()
    cpu, wall = time.process_time(), time.perf_counter()
    try:
        answer = function(*arguments)
        timing = Timing(time.process_time() - cpu, time.perf_counter() - wall, _peak(), _peak() - before, answer)
        pipe.send((timing, list(sys.modules)))
    except Exception as error:
        pipe.send((Failed(f"{type(error).__name__}: {str(error)[:300]}"), []))


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MEGABYTES
