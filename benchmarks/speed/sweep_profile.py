"""Where the CPU time of a sweep's cases goes: `python -m benchmarks.speed.sweep_profile`. It needs Linux or macOS.

A timer samples the call stack. Unlike cProfile, that does not inflate the stages that make many small calls.
"""

import signal
import tempfile
import time
from collections.abc import Mapping
from types import FrameType
from typing import Any

from fishopt.data import load_problem
from fishopt.models import Problem
from fishopt.solve.sweep import InProcess, sweep

from .sweep_with_fishopt import grid_of
from .tables import markdown, seconds
from .works import WORKS

INTERVAL = 0.001
ONE_AT_A_TIME = {
    "Direct solve": ("optima", "WarmSolver.optima"),
    "Sufficient conditions": ("_sufficient",),
    "Grid": ("_Search.by_grid",),
    "Indirect solve": ("_pairs",),
    "Checks": ("verify", "curvature"),
}
IN_STACKS = {
    "Cases solved alone": ("_Series._attempt",),
    "Newton's method": ("_with_corners_placed",),
    "IPOPT": ("run_ipopt_on",),
    "Second-order test": ("ActiveSet.strict_optima",),
    "Error estimate, arcs, sensitivities": ("_tested", "_keeps_the_active_set"),
    "Replay": ("pass_replay",),
    "Rows, paths, journal": ("_outcomes", "Journal.add"),
}
"""A sample goes to the stage of the innermost of these functions that is running."""

Stages = Mapping[str, tuple[str, ...]]


def profile(problem: Problem, vary: dict[str, Any], method: str, stages: Stages) -> list[str]:
    """The CPU time per case and each stage's share, once the imports and derivations of a first sweep are over."""
    stage_by_function = {name: stage for stage, names in stages.items() for name in names}
    sweep(problem, vary if method == "direct" else {name: [problem.values[name]] for name in vary}, **_options(method))
    spent, last = dict.fromkeys([*stages, "Other"], 0.0), time.process_time()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        while frame and frame.f_code.co_qualname not in stage_by_function:
            frame = frame.f_back
        before, last = last, time.process_time()
        spent[stage_by_function[frame.f_code.co_qualname] if frame else "Other"] += last - before

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, INTERVAL, INTERVAL)
    try:
        with tempfile.TemporaryDirectory() as folder:
            result = sweep(problem, vary, folder=folder, **_options(method))
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    assert result.counts.keys() <= {"verified", "solved"}, result.counts
    total = sum(spent.values())
    return [seconds(total / len(result.cases)), *(f"{part / total:.0%}" for part in spent.values())]


def _options(method: str) -> dict[str, Any]:
    return {"method": method, "executor": InProcess()}


def main() -> None:
    quota, fleet = load_problem("sardinella-quota"), load_problem("sardinella-effort", "large-fleet")
    rows = [
        ["200 quotas", *profile(quota, {"B": "2e5:5e5:200"}, "both", ONE_AT_A_TIME)],
        ["64 costs of `large-fleet`", *profile(fleet, {"c": "170:220:64"}, "both", ONE_AT_A_TIME)],
    ]
    print(markdown(["Verified", "Per case", *ONE_AT_A_TIME, "Other"], rows))
    rows = [
        ["1,000 quota variants", *profile(quota, grid_of(WORKS["variants"]), "direct", IN_STACKS)],
        ["200 costs of `large-fleet`", *profile(fleet, {"c": "170:220:200"}, "direct", IN_STACKS)],
    ]
    print(markdown(["`--method direct`", "Per case", *IN_STACKS, "Other"], rows))


if __name__ == "__main__":
    main()
