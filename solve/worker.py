"""A process to solve in, which can be ended whatever it is doing, and which ends with the one that started it.

Pickled tasks go in on its stdin, and their messages come out on its stdout. The standard library's process pools do
not serve: one dead worker breaks the whole pool, a task cannot report as it goes, and each worker runs the user's
script again unless it has a `__main__` guard.
"""

import ctypes
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from ..models.errors import InputError
from . import clock
from .loading import load_solvers
from .results import SolveError

GRACE_SECONDS = 1.0
"""How long past its time a task may take to stop by itself, before its process is killed."""
POLL_SECONDS = 0.1
# -P keeps the user's own random.py or numpy.py off the import path.
_COMMAND = (sys.executable, "-P", "-c", f"from {__name__} import serve; serve()")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1

Send = Callable[[Any], None]
Task = Callable[[Send], None]
"""A function that can be pickled. It passes each of its answers to the `Send` that it is given."""


@dataclass(frozen=True)
class Provisional:
    """From a task: the answer that stands if the next real one does not come within `seconds`."""

    answer: Any
    seconds: float


@dataclass(frozen=True)
class _Stage:
    name: str


class WorkerDied(Exception):
    """The message is the signal or the exit code."""


class Worker:
    """Runs one task at a time. Its process starts when it is first needed, and again after it has been ended."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._messages: SimpleQueue[Any] = SimpleQueue()

    def run(self, task: Task, abandoned: Callable[[], bool] = lambda: False) -> Iterator[Any]:
        """The task's answers. If one is overdue, its provisional form is the last. Raises `WorkerDied`.

        The process is ended unless the task comes to its end, and so as soon as the work is `abandoned`.
        """
        finished = False
        try:
            self._hand_over(task)
            provisional, deadline = None, math.inf
            while not (finished or abandoned()):
                try:
                    message = self._messages.get(timeout=POLL_SECONDS)  # On Windows, Ctrl-C cannot break a long wait.
                except Empty:
                    if time.monotonic() < deadline:
                        continue
                    self.stop()
                    yield provisional
                    return
                if message is None:
                    finished = True
                elif isinstance(message, Exception):
                    raise message
                elif isinstance(message, _Stage):
                    clock.stage(message.name)
                elif isinstance(message, Provisional):
                    provisional, deadline = message.answer, time.monotonic() + message.seconds + GRACE_SECONDS
                else:
                    deadline = math.inf
                    yield message
        finally:
            if not finished:
                self.stop()

    def stop(self) -> None:
        """End the process, if there is one."""
        process, self._process = self._process, None
        if process:
            process.kill()
            process.wait()

    def _hand_over(self, task: Task) -> None:
        if self._process is None:
            self._messages = SimpleQueue()
            threading.Thread(target=_listen, args=(self._messages,), daemon=True).start()
            started = self._messages.get()
            if isinstance(started, OSError):
                raise SolveError(f"a worker cannot be started: {started}")
            self._process = started
        assert self._process and self._process.stdin
        content = pickle.dumps(task)
        with suppress(OSError, ValueError):  # It has died, and its last message will say so.
            self._process.stdin.write(content)
            self._process.stdin.flush()


def _listen(messages: SimpleQueue[Any]) -> None:
    """Start a process, and queue it, then all that it sends, then how it died.

    Linux ties a process's life to the thread that started it, and this one lasts as long as the process does.
    """
    try:
        # In a session of its own a worker does not get the terminal's Ctrl-C, even while it is still starting.
        pipe = subprocess.PIPE
        process = subprocess.Popen(
            _COMMAND, stdin=pipe, stdout=pipe, env=os.environ | _ONE_THREAD, start_new_session=True
        )
    except OSError as error:
        messages.put(error)
        return
    messages.put(process)
    assert process.stdout
    with suppress(OSError), process:
        with suppress(Exception):  # The pipe closed, perhaps in the middle of a message.
            while True:
                messages.put(pickle.load(process.stdout))
        process.kill()
    code = process.wait()
    messages.put(WorkerDied(f"signal {-code}" if code < 0 else f"exit code {code}"))


def serve() -> None:
    """The worker's side: run each task, and send None after its last message."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        # Native code that hangs may never let `_receive` run, so the kernel is asked to do the same job.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # What a library prints must not get among the pickles.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    load_solvers()  # Before another thread can import anything.
    tasks: SimpleQueue[Task] = SimpleQueue()
    threading.Thread(target=_receive, args=(tasks,), daemon=True).start()

    def send(message: Any) -> None:
        try:
            answers.write(pickle.dumps(message))
            answers.flush()
        except OSError:
            os._exit(0)

    with clock.watching(on_stage=lambda name: send(_Stage(name))):
        while True:
            try:
                tasks.get()(send)
            except InputError as error:
                send(error)
            except Exception as error:
                send(SolveError(f"a worker cannot run: {type(error).__name__}: {str(error)[:500]}"))
            send(None)


def _receive(tasks: SimpleQueue[Task]) -> None:
    """Queue each task. The pipe closes when the parent ends, however it ends, and this process goes with it."""
    try:
        while True:
            tasks.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(1)
