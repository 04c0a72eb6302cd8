"""Workers on this machine."""

import os
import threading
from collections import deque
from collections.abc import Sequence
from queue import Empty, SimpleQueue
from typing import Any

from ...models.errors import InputError
from ..worker import POLL_SECONDS, Worker
from .executors import Events, see_through
from .solving import Chunk


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalProcesses:
    """`jobs` worker processes, by default one for each core, and never more than that. One that dies is replaced."""

    def __init__(self, jobs: int | None = None) -> None:
        if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
            raise InputError(f"jobs: must be a whole number, 1 or more, not {jobs!r}")
        self.jobs = min(jobs or available_cores(), available_cores())

    def run(self, chunks: Sequence[Chunk]) -> Events:
        waiting, dismissed = deque(chunks), threading.Event()
        events: SimpleQueue[Any] = SimpleQueue()
        keepers = [
            threading.Thread(target=_keep_busy, args=(waiting, events, dismissed), daemon=True)
            for _ in range(min(self.jobs, len(chunks)))
        ]
        try:
            for keeper in keepers:
                keeper.start()
            working = len(keepers)
            while working:
                try:
                    event = events.get(timeout=POLL_SECONDS)
                except Empty:
                    continue
                if isinstance(event, Exception):
                    raise event
                if event is None:
                    working -= 1
                else:
                    yield event
        finally:
            dismissed.set()
            for keeper in keepers:
                if keeper.is_alive():
                    keeper.join()


def _keep_busy(waiting: deque[Chunk], events: SimpleQueue[Any], dismissed: threading.Event) -> None:
    """Feed one worker with chunks, and put what comes back in `events`; None when there are no more."""
    worker = Worker()
    try:
        while not dismissed.is_set():
            try:
                chunk = waiting.popleft()
            except IndexError:
                break
            for event in see_through(chunk, worker, dismissed.is_set):
                events.put(event)
    except Exception as error:
        events.put(error)
    finally:
        worker.stop()
        events.put(None)
