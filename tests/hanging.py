"""A problem that hangs in native code, for workers to import."""

import ctypes
import os
from dataclasses import fields
from pathlib import Path

from fishopt.data import load_problem
from fishopt.models import Problem
from fishopt.solve import clock

FATAL_QUOTA = 300_000
_stage = clock.stage


def _hang_before_verifying(name):
    if name == "verifying":
        Path(os.environ["HUNG_PROCESSES"], str(os.getpid())).touch()
        ctypes.PyDLL(None).sleep(600)  # It holds the interpreter's lock, so no Python code can step in.
    _stage(name)


class Hanging(Problem):
    def with_parameters(self, overrides):
        clock.stage = _hang_before_verifying if overrides["B"] == FATAL_QUOTA else _stage
        return super().with_parameters(overrides)


def hanging_quota():
    quota = load_problem("sardinella-quota")
    return Hanging(**{field.name: getattr(quota, field.name) for field in fields(quota) if field.init})
