"""Where the CPU time of a sweep's cases goes: `python -m benchmarks.speed.sweep_profile`. It needs Linux or macOS.

A timer samples the call stack. Unlike cProfile, that does not inflate the stages that make many small calls.
"""

import signal
import time
from types import FrameType
from typing import Any

from fishopt.data import load_problem
from fishopt.solve.sweep import InProcess, sweep

INTERVAL = 0.002
CASES = 100
STAGES = {
    "optima": "Direct solve",
    "by_grid": "Search on a grid",
    "solve_cold": "Indirect solve",
    "direct_checks": "Checks",
    "curvature": "Checks",
    "sufficient_conditions": "Checks",
    "verify": "Checks",
}
"""A sample goes to the innermost of these functions that is running."""
RUNS: dict[str, dict[str, Any]] = {
    "the defaults": {},
    "--no-search": {"search": False},
    "--method direct --search": {"method": "direct", "search": True},
    "--method direct": {"method": "direct"},
}


def stage_of(frame: FrameType | None) -> str:
    while frame and frame.f_code.co_name not in STAGES:
        frame = frame.f_back
    return STAGES[frame.f_code.co_name] if frame else "Other"


def profile(options: dict[str, Any]) -> dict[str, float]:
    """CPU seconds in each stage, once the imports and derivations that a worker does only once are over."""
    problem = load_problem("sardinella-quota")
    sweep(problem, {"B": [2e5, 3e5]}, executor=InProcess(), **options)
    seconds: dict[str, float] = dict.fromkeys([*STAGES.values(), "Other"], 0.0)
    last = time.process_time()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        before, last = last, time.process_time()
        seconds[stage_of(frame)] += last - before

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, INTERVAL, INTERVAL)
    try:
        result = sweep(problem, {"B": f"2e5:5e5:{CASES}"}, executor=InProcess(), **options)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    assert result.counts.keys() <= {"verified", "solved"}, result.counts
    return seconds


def main() -> None:
    profiles = {name: profile(options) for name, options in RUNS.items()}
    usual = profiles["the defaults"]
    print(f"| Options | CPU time, over the defaults | {' | '.join(usual)} |\n|---|{'--:|' * (len(usual) + 1)}")
    for name, seconds in profiles.items():
        total = sum(seconds.values())
        shares = " | ".join(f"{part / total:.0%}" for part in seconds.values())
        print(f"| {name} | {total / sum(usual.values()):.2f} | {shares} |")


if __name__ == "__main__":
    main()
