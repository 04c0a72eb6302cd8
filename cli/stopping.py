"""Ending at once on Ctrl-C or SIGTERM."""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..data.files import WRITING

UNWIND_SECONDS = 0.5


@contextmanager
def stoppable(last_words: Callable[[], int]) -> Iterator[None]:
    """Either signal raises `KeyboardInterrupt`, so that the work unwinds and a half-written set of files is undone.

    IPOPT and other native code can hold that exception back, or swallow it. If the work is still going after
    `UNWIND_SECONDS`, a thread calls `last_words` and ends the process with the exit code that it returns.
    """
    alarm, heard = socket.socketpair()
    alarm.setblocking(False)
    unwound = threading.Event()

    def enforce() -> None:
        with heard:
            while (number := heard.recv(1)) and number[0] not in (signal.SIGINT, signal.SIGTERM):
                pass
        unwound.wait(UNWIND_SECONDS)
        with WRITING:
            if not unwound.is_set():
                os._exit(last_words())

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.set_wakeup_fd(alarm.fileno())
    threading.Thread(target=enforce, daemon=True).start()
    try:
        yield
    finally:
        unwound.set()
        signal.set_wakeup_fd(-1)
        alarm.close()
