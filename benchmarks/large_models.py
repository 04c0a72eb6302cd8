"""What verifying a large model costs, beside its direct solve. It needs Linux.

usage: python benchmarks/large_models.py [MODEL:N ...]      such as patches:200 or ring:100

Each case runs in a fresh process. The times are CPU seconds after the imports, and include the search.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from fishopt.data import load_problem
from fishopt.solve import DirectSolver, cross_check

HERE = Path(__file__).parent
FILES = [HERE / "speed" / "patches.toml", *(HERE.parent / "tests" / "problems" / "large").glob("*.toml")]
CASES = ("patches:20", "patches:200", "ring:200", "floor:100", "grid:10", "price:40", "ages:50", "depleted:30")


class TimedSolver(DirectSolver):
    seconds = 0.0

    def optima(self, problem):
        start = time.process_time()
        found = super().optima(problem)
        self.seconds += time.process_time() - start
        return found


def row(case):
    name, n = case.split(":")
    cross_check(load_problem("stock-floor"), search=False)
    problem = load_problem(str(next(file for file in FILES if file.stem == name)), overrides={"n": int(n)})
    solver, start = TimedSolver(), time.process_time()
    result = cross_check(problem, solver=solver)
    rest = time.process_time() - start - solver.seconds
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"| {name} | {len(problem.states)} | {result.status}, {result.optimality} | {solver.seconds:.1f} | {rest:.1f} "
        f"| {rest / solver.seconds:.1f} | {megabytes:.0f} |"
    )


def main():
    print("| Model | States | Result | Direct solve, s | All the rest, s | Ratio | Peak memory, MB |")
    print("|---|--:|---|--:|--:|--:|--:|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as processes:
        for line in processes.map(row, sys.argv[1:] or CASES):
            print(line, flush=True)


if __name__ == "__main__":
    main()
