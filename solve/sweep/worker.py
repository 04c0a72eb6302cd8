"""A local worker: pickled chunks come in on stdin, and each one's cases go out on stdout, followed by None."""

import os
import pickle
import signal
import sys
from contextlib import suppress

from ..results import SolveError
from .solving import solve_chunk


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What a library prints must not get among the pickles.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    # Either pipe closes when the sweep ends, however it ends.
    with suppress(EOFError, OSError), answers:
        while True:
            chunk = pickle.load(sys.stdin.buffer)
            try:
                for finished in solve_chunk(chunk):
                    send(finished)
            except Exception as error:
                send(SolveError(f"a worker cannot run: {type(error).__name__}: {error}"))
            send(None)
