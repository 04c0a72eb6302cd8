"""Solve the yearly and random problems here, or those named: the status, the CPU time and the true error.

python benchmarks/random_models.py [NAME ...]
"""

import sys
import time
import tomllib
from pathlib import Path

import fishopt.solve.pipeline
import fishopt.solve.stochastic.solver
import fishopt.solve.yearly.solver  # noqa: F401  (imports are not timed)
from fishopt.models.problem.tables import from_tables
from fishopt.solve import cross_check
from random_closed_forms import PROBLEMS

for file in ("random_problems.toml", "random_literature.toml"):
    for name, tables in tomllib.loads(Path(__file__).with_name(file).read_text()).items():
        PROBLEMS[name] = tables, tables.pop("known", None)

if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        tables, known = PROBLEMS[name]
        start = time.process_time()
        result = cross_check(from_tables(tables))
        seconds, states = time.process_time() - start, len(result.problem.states)
        error = f"error {abs(result.objective / known - 1):.0e}" if known else ""
        failed = ", ".join(check.name for check in result.checks if not check.passed)
        kind = result.solution.method if result.solution else "none"
        figures = f"{seconds:5.1f} s {result.objective:15.8g} {error}"
        print(f"{name:24} {kind:19} {states} {result.status:10} {figures} {failed}", flush=True)
