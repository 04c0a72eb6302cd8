"""The form in which both methods see a problem.

    a decision k                     one more state, with dk/dt = 0 and an initial value that is free
    a formula that switches in time  a smooth formula in signals (`breaks.py`)
    a control's bound that varies    a plain bound between two breaks where it is a number there; else a path condition
    a bound that holds by itself     a path condition that is always idle (`intervals.py`)

Most problems have none of these, and are their own standard form. The referee never sees it.
"""

import math
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formulas.expressions import split_inequality
from ..formulas.indexed import text_of
from .breaks import SAME_TIME, SWITCHES, Array, Signal, Timetable
from .extras import StandardForm, extras_of
from .intervals import needless_bounds
from .parts import Condition, Formula, FreeHorizon, State, keys_of
from .problem import Problem
from .seasonal_limits import periods_with_varying_bounds, pinned, tightenings, with_idle_times

NUDGE = 1e-7


@np.errstate(all="ignore")
def standard_form(problem: Problem) -> Problem:
    """For a problem in continuous time with no kink in anything but `t`. Raises `InputError`."""
    if isinstance(problem, StandardForm):
        return problem
    if "_standard_form" not in vars(problem):  # Kept on the problem, as a cached property would be.
        vars(problem)["_standard_form"] = _if_different(problem, needless_bounds(problem))
    return vars(problem)["_standard_form"] or problem


@np.errstate(all="ignore")
def with_every_bound(problem: Problem) -> Problem:
    """The standard form with the needless bounds imposed too, for a model that a user may go on to change."""
    return _if_different(problem, []) or StandardForm(**_fields(problem))


def _fields(problem: Problem) -> dict[str, Any]:
    return {item.name: getattr(problem, item.name) for item in fields(Problem) if item.init}


def _if_different(problem: Problem, needless: list[str]) -> StandardForm | None:
    formulas = [*problem.definitions.values(), *_formulas(problem)]
    if not (needless or problem.decisions or any(node.op in SWITCHES for node in problem.nodes_in(formulas))):
        return None
    form = _with_decisions_as_states(_with_signals(problem))
    idle = dict(form.extras.idle) | dict.fromkeys(needless, "1")
    return replace(form, extras=replace(form.extras, idle=tuple(idle.items())))


def stretch_of(problem: Problem, start: float, length: float) -> Problem:
    """A standard form with its breaks counted from `start`. If that is not 0, the decisions have been made."""
    if not isinstance(problem, StandardForm):
        return problem
    extras, breaks = problem.extras, np.array(problem.extras.breaks)
    first, last = np.searchsorted(breaks, [start + SAME_TIME * length, start + (1 - SAME_TIME) * length])
    moved = {time: time - start for time in breaks[first:last].tolist()}
    moved |= {np.nextafter(time, 0): float(np.nextafter(shifted, 0)) for time, shifted in moved.items()}
    signals = tuple(
        (
            name,
            Signal(
                tuple(moved.get(time, math.copysign(math.inf, time - start - length / 2)) for time in s.breaks),
                s.values,
            ),
        )
        for name, s in extras.signals
    )
    limits = tuple((name, low[first : last + 1], high[first : last + 1]) for name, low, high in extras.limits)
    extras = replace(extras, breaks=tuple((breaks[first:last] - start).tolist()), signals=signals, limits=limits)
    if start:
        extras = replace(extras, decisions=(), initial=(), opening=())
    return replace(problem, extras=extras)


def break_shifts(problem: Problem) -> dict[str, Array]:
    """∂(the time of each break)/∂parameter, for those that may move one. NaN where a nudge adds or drops a break."""
    switches = (node for node in problem.nodes_in(_formulas(problem)) if node.op in SWITCHES)
    timed = (node for node in switches if problem.variables_in(node))
    deciding = (text_of(part) for node in timed for part in (node.args[0].args if node.op == "if" else node.args))
    breaks, shifts = np.array(extras_of(standard_form(problem)).breaks), {}
    for name in problem.names_in(deciding) & problem.parameters.keys():
        shifts[name], value = np.full(len(breaks), np.nan), problem.values[name]
        for step in NUDGE * (abs(value) or 1) * np.array([1, -1]):
            with suppress(InputError):
                nudged = replace(problem, parameters={**problem.parameters, name: value + step})
                if len(moved := extras_of(standard_form(nudged)).breaks) == len(breaks):
                    shifts[name] = (moved - breaks) / step
                    break
    return shifts


def _formula_keys(part: Any) -> list[str]:
    given = (item.name for item in keys_of(part) if item.name not in ("label", "unit"))
    return [key for key in given if isinstance(getattr(part, key), str)]


def _formulas(problem: Problem) -> list[Formula]:
    """Those of the states, controls, decisions, objective and constraints."""
    parts = [*problem.states.values(), *problem.controls.values(), *problem.decisions.values(), problem.objective]
    if isinstance(problem.objective.horizon, FreeHorizon):
        parts.append(problem.objective.horizon)
    sides = [side for text in problem.constraints.values() for side in split_inequality(text)[::2]]
    return [*(getattr(part, key) for part in parts for key in _formula_keys(part)), *sides]


def _with_signals(problem: Problem) -> StandardForm:
    shortest, longest = problem.horizon_range
    timetable = Timetable(problem, _formulas(problem), periods_with_varying_bounds(problem))
    given = {"t", *pinned(problem)}
    timed = [c for c in problem.path_conditions if not given.isdisjoint(problem.variables_in(c.slack))]
    early = {condition.name: tightenings(problem, timetable, condition) for condition in timed}

    def smooth(part: Any, name: str = "") -> Any:
        changes = {}
        for key in _formula_keys(part):
            at_the_end = key == "terminal" or key.startswith("final")
            at = longest if at_the_end and shortest == longest else None
            changes[key] = timetable.smooth(getattr(part, key), at, early.get(f"{name}.{key}"))
        return replace(part, **changes)

    def constraint(name: str, text: str) -> str:
        left, relation, right = split_inequality(text)
        sides = (timetable.smooth(side, early=early.get(f"constraints.{name}")) for side in (left, right))
        return f" {relation} ".join(map(str, sides))

    used, horizon = problem.names_in(_formulas(problem)), problem.objective.horizon
    changes: dict[str, Any] = {
        "definitions": {name: timetable.smooth(text) for name, text in problem.definitions.items() if name in used},
        "states": {name: smooth(state, f"states.{name}") for name, state in problem.states.items()},
        "controls": {name: smooth(control) for name, control in problem.controls.items()},
        "decisions": {name: smooth(decision) for name, decision in problem.decisions.items()},
        "constraints": {name: constraint(name, text) for name, text in problem.constraints.items()},
        "objective": smooth(problem.objective),
        "harvest": problem.harvest if problem.harvest in {*used, *problem.controls} else "",
    }
    if isinstance(horizon, FreeHorizon):
        changes["objective"] = replace(changes["objective"], horizon=smooth(horizon))
    form = StandardForm(**_fields(problem) | changes)
    return with_idle_times(problem, form, timetable, timed, early)


def _with_decisions_as_states(form: StandardForm) -> StandardForm:
    if not form.decisions:
        return form
    nominal = {name: _nominal(form, name) for name in form.decisions}
    initial = {name: state.initial for name, state in form.states.items() if form.varies(state.initial)}
    closing = [condition for condition in form.end_conditions if form.varies(condition.right)]
    states = {**form.states, **{name: State(value, 0) for name, value in nominal.items()}}
    for name, formula in initial.items():
        states[name] = replace(states[name], initial=float(form.evaluate(formula, nominal)))
    for name, state in form.states.items():
        varying: dict[str, Any] = {
            key: None for key in ("final", "final_min", "final_max", "guess") if form.varies(getattr(state, key))
        }
        states[name] = replace(states[name], **varying)
    bounds = [
        Condition(f"decisions.{name}.{key}", name, relation, getattr(decision, key))
        for name, decision in form.decisions.items()
        for key, relation in ([("min", "==")] if name in pinned(form) else [("min", ">="), ("max", "<=")])
        if form.is_limit(getattr(decision, key))
    ]
    signals = dict(form.extras.signals)
    among = [
        condition
        for condition in form.path_conditions
        if set() < form.variables_in(condition.slack) <= form.decisions.keys()
        and form.names_in([condition.slack]).isdisjoint(signals)
    ]
    extras = replace(
        form.extras,
        decisions=tuple(form.decisions.items()),
        initial=tuple(initial.items()),
        opening=(*bounds, *among),
        closing=tuple(closing),
        idle=(*form.extras.idle, *((condition.name, "1") for condition in among)),
    )
    controls = {name: replace(c, guess=None) if form.varies(c.guess) else c for name, c in form.controls.items()}
    return replace(form, states=states, controls=controls, decisions={}, extras=extras)


def _nominal(problem: Problem, name: str) -> float:
    """A value to start from: the guess, or else one that is clear of the bounds."""
    (low, high), guess = problem.bounds(name), problem.decisions[name].guess
    if guess is not None and not problem.varies(guess):
        return min(max(problem.number(guess), low), high)
    if math.isfinite(high - low):
        return 0.45 * low + 0.55 * high
    if low < 1 < high:
        return 1.0
    return low + max(abs(low), 1) if math.isfinite(low) else high - max(abs(high), 1)
