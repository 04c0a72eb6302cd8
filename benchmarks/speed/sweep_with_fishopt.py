"""The quota variants through `sweep`, as a contender for `timing`."""

import tempfile
from typing import Any

from fishopt.data import load_problem
from fishopt.solve.sweep import InProcess, sweep

from .with_fishopt import references
from .works import Work

__all__ = ["references"]


def grid_of(work: Work) -> dict[str, list[float]]:
    """The variants are every pair of these starting stocks and quotas."""
    return {
        name: sorted(set(values)) for name, values in zip(("x0", "B"), zip(*work.variants, strict=True), strict=True)
    }


def solve(work: Work) -> dict[str, Any]:
    """All that the command does between its imports and its report, the journal included."""
    with tempfile.TemporaryDirectory() as folder:
        problem = load_problem(work.problem, work.scenario)
        result = sweep(problem, grid_of(work), method="direct", executor=InProcess(), folder=folder)
    assert result.counts.keys() == {"solved"}, result.counts
    return {"objectives": [outcome.objective for outcome in result.outcomes]}
