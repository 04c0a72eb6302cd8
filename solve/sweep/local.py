"""Workers on this machine.

The standard library's process pools do not serve: one dead worker breaks the whole pool, a task cannot report as it
goes, and each worker runs the user's script again unless it has a `__main__` guard.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from ...models.errors import InputError
from .executors import Events, Lost
from .solving import Chunk

ATTEMPTS = 2
POLL_SECONDS = 0.2
# -P keeps the user's own random.py or numpy.py off the import path.
_COMMAND = (sys.executable, "-P", "-c", f"from {__package__}.worker import serve; serve()")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalProcesses:
    """`jobs` worker processes, by default one for each core, and never more than that. One that dies is replaced."""

    def __init__(self, jobs: int | None = None) -> None:
        if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
            raise InputError(f"jobs: must be a whole number, 1 or more, not {jobs!r}")
        self.jobs = min(jobs or available_cores(), available_cores())

    def run(self, chunks: Sequence[Chunk]) -> Events:
        waiting = deque(chunks)
        events: SimpleQueue[Any] = SimpleQueue()
        keepers = [_Keeper(waiting, events) for _ in range(min(self.jobs, len(chunks)))]
        try:
            for keeper in keepers:
                keeper.start()
            working = len(keepers)
            while working:
                try:
                    event = events.get(timeout=POLL_SECONDS)  # On Windows, Ctrl-C cannot break an endless wait.
                except Empty:
                    continue
                if isinstance(event, Exception):
                    raise event
                if event is None:
                    working -= 1
                else:
                    yield event
        finally:
            for keeper in keepers:
                keeper.stop()


class _Keeper(threading.Thread):
    """Feeds one worker process with chunks, and puts what comes back in `events`; None when there are no more."""

    def __init__(self, waiting: deque[Chunk], events: SimpleQueue[Any]) -> None:
        super().__init__(daemon=True)
        self._waiting, self._events = waiting, events
        self._process: subprocess.Popen[bytes] | None = None
        self._guard, self._dismissed = threading.Lock(), False

    def run(self) -> None:
        try:
            with suppress(IndexError):
                while not self._dismissed:
                    self._see_through(self._waiting.popleft())
        except Exception as error:
            self._events.put(error)
        finally:
            self._bury()
            self._events.put(None)

    def stop(self) -> None:
        with self._guard:
            self._dismissed = True
            if self._process:
                self._process.kill()
        if self.is_alive():
            self.join()

    def _see_through(self, chunk: Chunk) -> None:
        for _ in range(ATTEMPTS):
            with self._guard:
                if self._dismissed:
                    return
                process = self._process = self._process or _start_worker()
            assert process.stdin and process.stdout
            try:
                pickle.dump(chunk, process.stdin)
                process.stdin.flush()
                while (event := pickle.load(process.stdout)) is not None:
                    self._events.put(event)
                return
            except (EOFError, OSError, pickle.UnpicklingError):
                code = self._bury()
        self._events.put(Lost(chunk, f"signal {-code}" if code < 0 else f"exit code {code}"))

    def _bury(self) -> int:
        """End the worker, if there is one, and return its exit code."""
        with self._guard:
            process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(OSError), process:
            process.kill()
        return process.wait()


def _start_worker() -> subprocess.Popen[bytes]:
    # In a session of its own a worker does not get the terminal's Ctrl-C, even while it is still starting.
    return subprocess.Popen(
        _COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD, start_new_session=True
    )
