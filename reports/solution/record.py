"""A result for programs: the JSON object and the CSV table."""

from typing import Any

import numpy as np

from ...data.problem_files import JSON_FORMAT
from ...models import Problem
from ...models.problem.tables import to_tables
from ...solve.results import Options, Result, Trajectory
from ..kit.text import csv_text, plain
from ..rule.record import rule_record
from ..stochastic import words
from ..stochastic.record import uncertainty_record
from .economics import along, over_cycle, path_values, sensitivities, shadow_prices
from .policy import policy


def result_record(result: Result) -> dict[str, Any]:
    """The content of `result.json`, in plain types. Every key is there whatever the status."""
    problem, path = result.problem, result.solution
    record = {
        "format": JSON_FORMAT,
        "status": result.status,
        "objective": result.objective,
        "horizon": path.horizon if path else None,
        "optimality": result.optimality,
        "optimality_evidence": result.optimality_evidence,
        "initial_controls": result.initial_controls,
        "decisions": result.decisions,
        "standard_error": path.standard_error if path else None,
        "arcs": result.arcs,
        "exact_arcs": result.exact_arcs,
        "timed_out": result.timed_out,
        "policy": words.policy(result) if result.uncertainty else policy(problem, path) if path else {},
        "shadow_prices": {price.key: price.value for price in shadow_prices(problem, path)} if path else {},
        "sensitivities": sensitivities(problem, path) if path else {},
        "steady_state": path.steady_state if path else {},
        "cycle": result.cycle,
        "shortfall": result.shortfall,
        "checks": [plain(check) | {"passed": check.passed} for check in result.checks],
        "messages": result.messages,
        "options": options_record(result.options),
        "problem": to_tables(problem),
        "direct": result.direct,
        "indirect": result.indirect,
        "rivals": result.rivals,
        "uncertainty": result.uncertainty and uncertainty_record(result.uncertainty),
    }
    return {key: plain(value) for key, value in record.items()} | {"rule": result.rule and rule_record(result.rule)}


def options_record(options: Options) -> dict[str, Any]:
    """How a run was made. Options that are seldom used are left out while they have their usual values."""
    usual = {name: getattr(Options(), name) for name in ("time_limit", "search", "rule", "seed", "level")}
    return {name: value for name, value in plain(options).items() if (name, value) not in usual.items()}


def solution_csv(problem: Problem, path: Trajectory) -> str:
    """The columns of `Trajectory.to_frame`, the decisions and the harvest."""
    values = path_values(path)
    columns = [*values.items(), *((f"costate_{name}", costate) for name, costate in path.costates.items())]
    # With randomness the path is a mean, from which the mean harvest cannot be worked out.
    if problem.harvest in problem.definitions and not problem.random:
        columns.append((problem.harvest, along(problem, path, problem.harvest)))
    return csv_text([name for name, _ in columns], np.column_stack([column for _, column in columns]).tolist())


def cycle_csv(problem: Problem, path: Trajectory) -> str:
    """The same columns over one period of the long-run cycle."""
    return solution_csv(problem, over_cycle(path))
