"""Workers on a Dask cluster. The scheduler itself starts a dead worker's chunk again on another.

Dask cannot stop a task that is running. So each of its workers solves in a child process, which it can end.
"""

import logging
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from queue import Empty, SimpleQueue
from typing import Any

from ...data.version import VERSION
from ...models.errors import InputError
from ..results import SolveError
from ..worker import Worker
from .executors import Events, Lost, see_through
from .results import Outcome
from .solving import Chunk, Finished

CONNECT_SECONDS = 10
POLL_SECONDS = 1.0
_DISCONNECTED = "the Dask scheduler went away, or cancelled the work"
IDLE_SECONDS = 2.0
"""How long a child process waits for another chunk."""
_CHILD = Worker()
_ONE_AT_A_TIME = threading.Lock()
"""A Dask worker may have many threads, and has one child."""


@dataclass(frozen=True)
class DaskCluster:
    """`scheduler` is an address, or a `distributed.Client`. The sweep stops after `patience` seconds with no worker."""

    scheduler: Any
    patience: float = 60.0

    def run(self, chunks: Sequence[Chunk]) -> Events:
        with self._client() as client:
            topic = f"fishopt-{uuid.uuid4().hex}"
            events: SimpleQueue[Any] = SimpleQueue()
            client.subscribe_topic(topic, lambda event: events.put(_decoded(event[1])))
            keys = [f"{topic}-{k}" for k in range(len(chunks))]
            futures = client.map(_work, chunks, key=keys, topic=topic, release=VERSION)
            running = dict(zip(keys, chunks, strict=True))
            try:
                for future in futures:
                    future.add_done_callback(events.put)
                while running:
                    event = self._next(events, client)
                    yield from [event] if isinstance(event, Finished) else _ending(event, running.pop(event.key))
            finally:
                if client.status == "running":
                    client.cancel(futures)
                    client.unsubscribe_topic(topic)

    @contextmanager
    def _client(self) -> Iterator[Any]:
        if not isinstance(self.scheduler, str):
            yield self.scheduler
            return
        try:
            from distributed import Client
            from distributed.comm import get_address_host_port
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'fishopt[cluster]'") from None
        option = f"--scheduler {self.scheduler[:100]}"
        try:
            # A client that fails on its address hangs when it is collected.
            host, port = get_address_host_port(self.scheduler)
        except (ValueError, NotImplementedError):
            host, port = "", 0
        if not (host and 0 < port < 2**16):
            raise InputError(f"{option}: is not an address; give one such as tcp://HOST:8786")
        with _without_logs():
            try:
                client = Client(self.scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(f"{option}: no Dask scheduler answers: {error}") from None
            with client:
                yield client

    def _next(self, events: SimpleQueue[Any], client: Any) -> Any:
        """A finished case or a finished future."""
        last_seen = time.monotonic()
        while True:
            try:
                return events.get(timeout=POLL_SECONDS)
            except Empty:
                if client.status != "running":
                    raise SolveError(_DISCONNECTED) from None
                if client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > self.patience:
                    raise SolveError(f"the Dask scheduler has had no worker for {self.patience:g} s") from None


@contextmanager
def _without_logs() -> Iterator[None]:
    """A client that loses its scheduler logs tracebacks, and the sweep's own error says it better."""
    logger = logging.getLogger("distributed.client")
    disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = disabled


def _ending(future: Any, chunk: Chunk) -> Sequence[Finished | Lost]:
    from distributed import KilledWorker

    try:
        return list(future.result())
    except KilledWorker:
        return [Lost(chunk, "see the Dask workers' logs")]
    except CancelledError:
        raise SolveError(_DISCONNECTED) from None
    except Exception as error:
        raise SolveError(
            f"the cluster could not run the cases ({type(error).__name__}: {str(error)[:300]}); "
            "the scheduler and every worker need this version of fishopt"
        ) from None


def _work(chunk: Chunk, topic: str, release: str) -> list[Finished | Lost]:
    """Runs on a worker. Each case is announced at once; the list makes up for announcements that went astray."""
    from distributed import Reschedule, get_worker

    if release != VERSION:
        raise SolveError(f"a worker has fishopt {VERSION}, not {release}")
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def abandoned() -> bool:
        """The scheduler cancels a sweep's tasks when its client goes away, however it goes."""
        return task.state == "cancelled" or worker.status.name in ("closing", "closed")

    events = []
    with _ONE_AT_A_TIME:
        for event in see_through(chunk, _CHILD, abandoned):
            if isinstance(event, Finished):
                worker.log_event(topic, asdict(event))
            events.append(event)
    timer = threading.Timer(IDLE_SECONDS, _dismiss_if_idle)
    timer.daemon = True
    timer.start()
    if abandoned():
        raise Reschedule  # Should the task be wanted again after all, half a chunk must not pass for the whole.
    return events


def _dismiss_if_idle() -> None:
    if _ONE_AT_A_TIME.acquire(blocking=False):
        try:
            _CHILD.stop()
        finally:
            _ONE_AT_A_TIME.release()


def _decoded(message: dict[str, Any]) -> Finished:
    return Finished(message["number"], Outcome(**message["outcome"]))
