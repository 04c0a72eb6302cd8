"""Timings that carry nothing over: each runs in a new process, which imports its solver and then solves once."""

import gc
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections.abc import Callable, Mapping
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
    """One module, only ever imported in processes of its own, as two builds of IPOPT cannot share one.

    A fork of a process that has already imported it would be quicker, but would copy each page that it touches. That
    doubles the time of a short solve in Python.
    """

    def __init__(self, module: str) -> None:
        self._modules = [module]
        self.import_seconds = 0.0
        self.families = self.time("").answer

    def time(self, function: str, *arguments: Any, limit: int = 1800) -> Timing:
        """One call of a function of the module, given up after `limit` seconds."""
        while True:
            near_end, far_end = _FORK.Pipe(duplex=False)
            child = _FORK.Process(target=_measure, args=(self._modules, function, arguments, limit, far_end))
            child.start()
            far_end.close()
            try:
                answer, self.import_seconds, late = near_end.recv()
            except EOFError:
                child.join()
                timed_out = child.exitcode == -signal.SIGALRM
                raise Failed(f"over {limit} s" if timed_out else f"exit code {child.exitcode}") from None
            finally:
                near_end.close()
                child.join()
            if isinstance(answer, Failed):
                raise answer
            if not (late := [name for name in late if name not in self._modules]):
                return answer
            # The call imported something on first use. That is import time too, so it is timed again without.
            self._modules += late


def interleaved(calls: Mapping[Any, Callable[[], Timing]], repeats: int) -> dict[Any, Timing]:
    """Each call's median timing. They take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [{name: call() for name, call in calls.items()} for _ in range(repeats)]
    return {name: sorted((found[name] for found in rounds), key=lambda t: t.cpu)[repeats // 2] for name in calls}


def _measure(modules: list[str], function: str, arguments: tuple[Any, ...], limit: int, pipe: Connection) -> None:
    os.dup2(2, 1)  # Stdout is for the tables.
    try:
        began = time.process_time()
        module = import_module(modules[0])
        for name in modules[1:]:
            with suppress(ImportError):  # Some entries of sys.modules are made up by their packages.
                import_module(name)
        importing, seen, before = time.process_time() - began, set(sys.modules), _peak()
        gc.freeze()  # A collection that the imports brought on would land on whichever solve came next.
        signal.alarm(limit)
        cpu, wall = time.process_time(), time.perf_counter()
        answer = getattr(module, function)(*arguments) if function else getattr(module, "FAMILIES", [])
        timing = Timing(time.process_time() - cpu, time.perf_counter() - wall, _peak(), _peak() - before, answer)
        pipe.send((timing, importing, [name for name in sys.modules if name not in seen]))
    except Exception as error:
        pipe.send((Failed(f"{type(error).__name__}: {str(error)[:300]}"), 0.0, []))


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MEGABYTES
