"""Workers on a Dask cluster. The scheduler itself starts a dead worker's chunk again on another."""

import logging
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import Any

from ...models.errors import InputError
from ..results import SolveError
from .executors import Events, Lost
from .results import Outcome
from .solving import Chunk, Finished, solve_chunk

CONNECT_SECONDS = 10
POLL_SECONDS = 1.0
_DISCONNECTED = "the Dask scheduler went away, or cancelled the work"
_ONE_AT_A_TIME = threading.Lock()
"""IPOPT's linear solver is not thread-safe, and a Dask worker may have many threads."""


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
            futures = client.map(_work, chunks, key=keys, topic=topic, release=version("fishopt"))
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


def _work(chunk: Chunk, topic: str, release: str) -> list[Finished]:
    """Runs on a worker. Each case is announced at once; the list makes up for announcements that went astray."""
    from distributed import get_worker

    if version("fishopt") != release:
        raise SolveError(f"a worker has fishopt {version('fishopt')}, not {release}")
    done = []
    with _ONE_AT_A_TIME:
        for finished in solve_chunk(chunk):
            get_worker().log_event(topic, asdict(finished))
            done.append(finished)
    return done


def _decoded(message: dict[str, Any]) -> Finished:
    return Finished(message["number"], Outcome(**message["outcome"]))
