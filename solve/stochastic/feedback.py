"""Solve for the best feedback rule, with any decisions, and test it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from .. import clock
from ..checks.verdict import verdict, with_optimality
from ..results import Check, InfeasibleError, Options, Result, SolveError, Trajectory
from . import checks
from .axes import Grid
from .bellman import Policy, solve_bellman
from .certainty import without_randomness
from .decisions import Box
from .following import Lookup, Run, follow, step_of
from .futures import Futures
from .investing import decide, value_on
from .model import Model
from .outlook import Ignoring, mean_path, uncertainty
from .placement import place
from .refinement import COMFORT, Estimate, estimate
from .rule import rule_of, shown_states
from .sensitivities import sensitivities
from .tolerances import BREACH, GRID_GAP, RUINOUS, RUNAWAY

if TYPE_CHECKING:
    from ..outcome import Inner

_FEW_FUTURES = 200


def solve_feedback(problem: Problem, options: Options, inner: "Inner") -> Result:
    chosen = decide(problem, Box.of(problem), options) if problem.decisions else None
    decided = chosen.values if chosen else {}
    model = Model(problem.with_decisions(decided) if decided else problem)

    def keep(found: Estimate, run: Run) -> None:
        """In case the time limit comes before the end."""
        if math.isfinite(found.value) and run.breach <= BREACH:
            tests = [checks.finer_grid(found), checks.limits_in(run)]
            clock.keep(_result(problem, options, decided, found, run, tests, []))

    clock.stage("dynamic programming")
    placed = place(model, None)
    if options.time_limit is not None:
        keep(Estimate((placed.policy,), 0.0, 0.0), follow(placed.policy, _FEW_FUTURES, (options.seed, 0), brief=True))
    found = estimate(placed.policy)
    _require_admissible(found)
    simulation = checks.simulated(found, options.seed)
    found = simulation.found
    if options.time_limit is not None:
        keep(found, simulation.run)
    calm = Model(without_randomness(model))
    certain = checks.with_randomness_off(found, calm, inner if options.method == "both" else None)
    tests = [*checks.grid_checks(found), *simulation.checks, *certain.checks, *([chosen.check] if chosen else [])]

    clock.stage("the outlook")
    result = _result(
        problem, options, decided, found, simulation.run, tests, _notes(found, placed.assumed) + certain.notes
    )
    assert result.direct
    path = replace(
        result.direct, sensitivities=_sensitivities(problem, found, decided, bool(chosen and chosen.binding))
    )
    outlook = replace(result.uncertainty, ignoring=_ignoring(found, certain.found, _line(path)))
    result = replace(result, direct=path, uncertainty=outlook)
    evidence = f"Dynamic programming covered {found.policy.grid.describe(model)}."
    if chosen:
        return with_optimality(result, False, f"{evidence} {chosen.evidence}")
    return with_optimality(result, True, evidence)


def _result(
    problem: Problem,
    options: Options,
    decided: dict[str, float],
    found: Estimate,
    run: Run,
    tests: list[Check],
    messages: list[str],
) -> Result:
    """The rule, and what its futures show."""
    policy, futures, sense = found.policy, run.futures, problem.objective.sense
    # All futures start alike, and there the controls are optimised and not interpolated.
    futures.u[:, 0] = policy.choice_at(policy.start).controls
    path = mean_path(
        policy.model,
        futures,
        sense * _costates(policy, futures),
        objective=sense * found.value,
        method="dynamic programming",
        error=found.error,
        decisions=decided,
        statistics={"nodes": policy.grid.size, "steps": len(policy.times) - 1, "levels": len(found.policies)},
    )
    outlook = uncertainty(policy.model, futures, options.level, len(run.values), sense * run.values.mean(), run.error)
    rule = rule_of(policy, shown_states(policy), _line(path)) if problem.controls else None
    return verdict(problem, options, tests, messages, direct=path, rule=rule, uncertainty=outlook)


def _line(path: Trajectory) -> dict[str, Array]:
    return {"t": path.t, **path.states, **path.controls}


def _require_admissible(found: Estimate) -> None:
    if not math.isfinite(found.value):
        raise SolveError("dynamic programming did not converge; the objective may be unbounded")
    if found.ruin_error > RUINOUS:
        raise InfeasibleError(f"No rule keeps every future within the problem's limits. {_breach_advice(found)}"[:-1])


def _breach_advice(found: Estimate) -> str:
    return (
        f"Under the safest one found, the discounted chance of breaking one, or of reaching a state where a formula "
        f"has no value, is {min(found.breach, 1):.1g}. A limit must hold whatever the shocks or noise. To stop a stock "
        "at zero, write max(0, ...) in 'next', or let the noise vanish there. To see the chance of a low stock "
        "instead of forbidding it, remove the limit and use --level."
    )


def _notes(found: Estimate, assumed: tuple[int, ...]) -> list[str]:
    policy = found.policy
    problem, layout = policy.model.problem, policy.grid.layout
    notes = [f"{list(problem.states)[i]} has no min, and is taken to stay at or above 0." for i in assumed]
    if found.edge_error > RUNAWAY:
        notes.append("The value depends on where the grid ends, however far out: the objective may be unbounded.")
    if found.ruin_error > GRID_GAP:
        notes.append(f"The limits shape the answer, and no rule is sure to keep them. {_breach_advice(found)}")
    for name, u, size in zip(problem.controls, policy.controls[0], layout.control_sizes, strict=True):
        if (
            not np.isfinite(problem.bounds(name)).all()
            and (np.abs(u[policy.grid.in_core]) >= layout.largest(size)).any()
        ):
            notes.append(f"The best {name} is infinite at some states, as for a pulse. Give it a min and a max.")
    return notes


def _sensitivities(problem: Problem, found: Estimate, decided: dict[str, float], binding: bool) -> dict[str, float]:
    budget = 1.5 * COMFORT[len(problem.states) - 1] / (2 * len(problem.parameters) or 1)
    if not (cheap := found.within(budget / 2) or found.within(2 * budget)):
        return {}
    return sensitivities(problem, decided, binding, lambda changed: problem.objective.sense * value_on(cheap, changed))


def _costates(policy: Policy, futures: Futures) -> Array:
    """The mean of ∂V/∂x, by state and time."""
    x, steps = futures.x[:, :, :_FEW_FUTURES], np.array([step_of(policy, t) for t in futures.t])
    costates = np.empty(x.shape[:2])
    for k in np.unique(steps):
        costates[:, steps == k] = policy.slopes_at(x[:, steps == k], k).mean(axis=-1)
    return costates


def _ignoring(found: Estimate, certain: Estimate, line: dict[str, Array]) -> Ignoring | None:
    """The rule without randomness, valued on the grid under randomness."""
    model, calm = found.policy.model, certain.policy.model.problem
    if not math.isfinite(certain.value):
        return None
    shocks, objective = {name: calm.constants[name] for name in model.shocks}, calm.objective.sense * certain.value
    if not calm.controls:
        return Ignoring(shocks=shocks, objective=objective, cost=0.0, error=0.0)
    best = found.within(COMFORT[len(model.motions) - 1] / 2) or found.policies[0]
    naive = replace(model, imposed=Lookup(certain.policy))
    value = solve_bellman(naive, best.grid, best).value
    cost, error = max(best.value - value, 0.0), abs(best.value - found.value) + found.error * found.size
    if cost > GRID_GAP * found.size:
        harsher = Grid(replace(best.grid.layout, harshness=2 * best.grid.layout.harshness), best.grid.level)
        if (best.grid.walls or model.conditions) and value - solve_bellman(naive, harsher, best).value > cost / 2:
            cost = math.inf
    axes = shown_states(certain.policy)
    return Ignoring(
        shocks=shocks, objective=objective, cost=cost, error=error, rule=rule_of(certain.policy, axes, line)
    )
