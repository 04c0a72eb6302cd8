"""Finished cases on disk, so that a rerun need not solve them again.

A journal's file is named after a digest of the problem, the options, fishopt's version and an outcome's fields, so two
sweeps that differ in any of them never share one. Each case is one line, appended as it arrives; one that a crash cut
short is skipped.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path

from ...data.version import VERSION
from ...models.errors import InputError
from ...models.problem.problem import Problem
from ...models.problem.tables import to_tables
from ..results import Options
from .results import Outcome

FOLDER = "finished"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _key(values: Mapping[str, float]) -> str:
    return json.dumps(values, sort_keys=True)


class Journal:
    """With `fresh`, what the journal holds is first thrown away."""

    def __init__(self, folder: str | Path, problem: Problem, options: Options, fresh: bool = False) -> None:
        # Only cases that finished in time are kept, and they are the same under any limit.
        settings = asdict(replace(options, time_limit=None))
        layout = [item.name for item in fields(Outcome)]
        self._identity = _digest(json.dumps([VERSION, to_tables(problem), settings, layout]))
        self.path = Path(folder, FOLDER, f"{self._identity}.log")
        self._outcomes: dict[str, Outcome] = {}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("w+b" if fresh else "a+b") as file:
                file.seek(0)
                for line in file:
                    self._read(line.decode(errors="replace").strip())
        except OSError as error:
            raise InputError(f"{self.path.parent}: cannot be written: {error.strerror}") from None

    def _read(self, line: str) -> None:
        seal, _, text = line.partition(" ")
        if seal == _digest(self._identity + text):
            values, outcome = json.loads(text)
            self._outcomes[_key(values)] = Outcome(**outcome)

    def find(self, values: Mapping[str, float]) -> Outcome | None:
        """What an earlier run found for these parameter values."""
        return self._outcomes.get(_key(values))

    def add(self, values: Mapping[str, float], outcome: Outcome) -> None:
        text = json.dumps([values, vars(outcome)])
        with self.path.open("ab", buffering=0) as file:
            # The newline comes first, to close a line that was cut short.
            file.write(f"\n{_digest(self._identity + text)} {text}".encode())
