"""The speed benchmarks' peers solve the same problems as fishopt, and their timings share nothing."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks fork")


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_row_runs_and_both_solvers_reach_the_reference():
    printed = python("-m", "benchmarks.speed", "quota", "--peers", "CasADi", "--repeats", "1")
    rows = [line.strip("| ").split(" | ") for line in printed.splitlines() if line.startswith("| quota |")]
    assert {row[1]: float(row[-1]) <= 1e-8 for row in rows} == {"fishopt": True, "CasADi": True}


def test_a_timing_leaves_nothing_for_the_next():
    code = (
        "from benchmarks.speed.timing import Contender; module = Contender('decimal')\n"
        "import decimal; module.time('setcontext', decimal.Context(prec=3))\n"
        "print(module.time('getcontext').answer.prec)"
    )
    assert python("-c", code) == "28\n"
