"""Decisions in a steady-state analysis: each is held at a given value, or at the one that solves the problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ...models.problem.problem import Control, Problem
from ..crosscheck import cross_check
from ..results import SolveError
from .scaling import refuse_restless


@dataclass(frozen=True, eq=False)
class Decided:
    """A problem with no decisions left, and the `values` that they were given.

    Where there were no controls, the decisions that act along the path stand in `as_controls`, so that MSY, MEY and
    the diagrams are those of a constant effort or tax. `no_optimum` then says why no steady state is called optimal.
    """

    problem: Problem
    values: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    as_controls: Mapping[str, float] = field(default_factory=dict)
    no_optimum: str = ""


def settle_decisions(problem: Problem, given: Mapping[str, float]) -> Decided:
    """Raises `SolveError` if a decision is not given, and the problem cannot be solved for it."""
    refuse_restless(problem)
    if not problem.decisions:
        return Decided(problem)
    values, notes = dict(given), []
    if open_names := [name for name in problem.decisions if name not in given]:
        result = cross_check(problem.with_decisions(given))
        if result.solution is None:
            raise SolveError(f"the best {open_names[0]} could not be found; give it with --at. {result.messages[0]}")
        values |= result.decisions
        chosen = ", ".join(f"{name} = {values[name]:.6g}" for name in open_names)
        notes.append(f"Held at the best values from the initial state ({result.status}): {chosen}.")
    values = {name: values[name] for name in problem.decisions}
    acting = {name for formula in problem.running_formulas for name in problem.variables_in(formula)}
    levers = {} if problem.controls else {name: value for name, value in values.items() if name in acting}
    held = problem.with_decisions({name: value for name, value in values.items() if name not in levers})
    if not levers:
        return Decided(held, values, tuple(notes))
    reason = "a decision is made once, from the initial state; the steady states under it are shown"
    return Decided(_as_controls(held, levers), values, tuple(notes), levers, reason)


def _as_controls(problem: Problem, values: Mapping[str, float]) -> Problem:
    """A control cannot stand at the start, at the end or in a state's bound, so there a decision keeps its value."""
    at_values, states = problem.with_decisions(values), {}
    for name, state in problem.states.items():
        keys = ("initial", "final", "final_min", "final_max", "min", "max")
        numbers = {key: at_values.number(getattr(state, key)) for key in keys if problem.varies(getattr(state, key))}
        states[name] = replace(state, **numbers)  # type: ignore[arg-type]
    controls = {name: Control(d.min, d.max, d.guess, d.label, d.unit) for name, d in problem.decisions.items()}
    objective = replace(problem.objective, upfront=None, terminal=None)
    return replace(problem, states=states, controls=controls, decisions={}, objective=objective)
