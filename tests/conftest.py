"""Fixtures for every test."""

import gc
import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
gc.set_threshold(50_000)  # As the command does. The libraries' many objects make each collection slow.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("repeatable")


def pytest_collection_finish():
    gc.freeze()  # All that has been imported is here to stay.


@dataclass(frozen=True)
class Run:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        """Stdout as one strict JSON object."""
        return json.loads(self.stdout, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def fishopt(tmp_path, monkeypatch, capfd):
    """Run a command line in this process, in an empty folder: `fishopt("list", "--json").json`."""
    from fishopt.cli.main import run

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FISHOPT_DEBUG", "1")

    def call(*arguments):
        capfd.readouterr()
        code = run([str(argument) for argument in arguments])
        return Run(code, *capfd.readouterr())

    return call
