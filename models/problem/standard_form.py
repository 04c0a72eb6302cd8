"""The form in which both methods see a problem.

    a decision k                     one more state, with dk/dt = 0 and an initial value that is free
    a formula that switches in time  a smooth formula in signals (`breaks.py`)
    a control's bound that varies    a plain bound between two breaks where it is a number there; else a path condition

Most problems have none of these, and are their own standard form. The referee never sees it.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..formulas.expressions import Arithmetic, parse, split_inequality
from ..formulas.indexed import text_of
from .breaks import ARRAYS, SAME_TIME, SWITCHES, Array, Signal, Timetable
from .parts import Condition, Decision, Formula, FreeHorizon, State, keys_of
from .problem import Problem

IDLE = 1e30
"""The slack of a path condition at the times when it asks for nothing."""
NUDGE = 1e-7


@dataclass(frozen=True)
class PartTime(Condition):
    """A path condition that is idle wherever the formula `idle` is above zero."""

    idle: str

    @property
    def slack(self) -> str:
        return repr(IDLE) if self.idle == "1" else f"if({self.idle} > 0, {IDLE!r}, {super().slack})"


@dataclass(frozen=True)
class Extras:
    """What a standard form has besides a problem's fields. All of it can be hashed."""

    decisions: tuple[tuple[str, Decision], ...] = ()
    initial: tuple[tuple[str, Formula], ...] = ()
    """The states whose initial values depend on decisions."""
    opening: tuple[Condition, ...] = ()
    """The decisions' bounds, and the constraints on them alone."""
    closing: tuple[Condition, ...] = ()
    """The end conditions that depend on decisions."""
    breaks: tuple[float, ...] = ()
    signals: tuple[tuple[str, Signal], ...] = ()
    idle: tuple[tuple[str, str], ...] = ()
    """For a path condition's name, the formula that says when it is idle."""
    limits: tuple[tuple[str, tuple[float, ...], tuple[float, ...]], ...] = ()
    """For each control, the plain lower and upper bound on each piece between two breaks."""


@dataclass(frozen=True, kw_only=True)
class StandardForm(Problem):
    """It comes from a problem that has been checked, and is not checked again."""

    extras: Extras = field(default_factory=Extras)

    def __post_init__(self) -> None:
        pass

    def scope(self, values: Mapping[str, Any], arithmetic: Arithmetic) -> dict[str, Any]:
        """The signals are looked up by `t`, unless they are among the `values`."""
        missing = (pair for pair in self.extras.signals if "t" in values and pair[0] not in values)
        return super().scope({**{name: signal(values["t"]) for name, signal in missing}, **values}, arithmetic)

    def varies(self, formula: Formula | None) -> bool:
        return super().varies(formula) or not self.names_in([formula]).isdisjoint(dict(self.extras.signals))

    @property
    def autonomous(self) -> bool:
        return not self.extras.breaks and super().autonomous

    def bounds(self, name: str) -> tuple[float, float]:
        """For a control, the widest that its plain bounds ever are."""
        for control, lower, upper in self.extras.limits:
            if control == name:
                return min(lower), max(upper)
        item = self.states.get(name) or self.controls.get(name) or self.decisions[name]
        low, high = (None if self.varies(bound) else bound for bound in (item.min, item.max))
        return self.number(low, -math.inf), self.number(high, math.inf)

    @cached_property
    def path_conditions(self) -> tuple[Condition, ...]:
        idle = dict(self.extras.idle)
        return tuple(
            PartTime(c.name, c.left, c.relation, c.right, idle[c.name]) if c.name in idle else c
            for c in super().path_conditions
        )


def extras_of(problem: Problem) -> Extras:
    return problem.extras if isinstance(problem, StandardForm) else Extras()


@np.errstate(all="ignore")
def standard_form(problem: Problem) -> Problem:
    """For a problem in continuous time with no kink in anything but `t`. Raises `InputError`."""
    if "_standard_form" not in vars(problem):  # Kept on the problem, as a cached property would be.
        formulas = [*problem.definitions.values(), *_formulas(problem)]
        switches = any(node.op in SWITCHES for node in problem.nodes_in(formulas))
        needed = (switches or problem.decisions) and not isinstance(problem, StandardForm)
        vars(problem)["_standard_form"] = _with_decisions_as_states(_with_signals(problem)) if needed else None
    return vars(problem)["_standard_form"] or problem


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
    timetable = Timetable(problem, _formulas(problem), _periods_with_varying_bounds(problem))
    given = {"t", *_pinned(problem)}
    timed = [c for c in problem.path_conditions if not given.isdisjoint(problem.variables_in(c.slack))]
    early = {condition.name: _tightenings(problem, timetable, condition) for condition in timed}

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
    form = StandardForm(**{item.name: getattr(problem, item.name) for item in fields(Problem) if item.init} | changes)
    return _with_idle_times(problem, form, timetable, timed, early)


def _with_idle_times(
    problem: Problem, form: StandardForm, timetable: Timetable, timed: list[Condition], early: dict[str, Array | None]
) -> StandardForm:
    """Find where each path condition asks for nothing, and each control's bound is a plain number."""
    count, idle = len(timetable.middles), {}
    limits = {name: np.tile(problem.bounds(name), (count, 1)).T for name in problem.controls}
    for condition in timed:
        table, _, key = condition.name.partition(".")
        if table == "controls":
            values = _where_constant(problem, timetable, condition.right, in_time=True)
            limits[condition.left][int(key.endswith("max")), ~np.isnan(values)] = values[~np.isnan(values)]
        else:
            values = _where_constant(problem, timetable, condition.slack, in_time=False)
            broken = (values < 0) | ((values > 0) & (condition.relation == "=="))
            if broken.any():
                start = timetable.edges[np.argmax(broken)]
                raise problem.error(f"{condition.name}: from t = {start:.6g} it cannot hold, whatever is chosen")
        if not np.isnan(values).all():
            idle[condition.name] = text_of(timetable.signal(~np.isnan(values), early[condition.name]))
    tight = {name: _by_period(problem, timetable, name, plain) for name, plain in limits.items()}
    for name, control in problem.controls.items():
        if count > 1 and control.step is None:
            tight[name] = _rested(problem, timetable, name, tight[name])
    changing = {time for signal in timetable.signals for time in signal.breaks}
    kept = np.array([not changing.isdisjoint((b, np.nextafter(b, 0))) for b in timetable.breaks], bool)
    for plain in tight.values():
        kept |= (plain[:, 1:] != plain[:, :-1]).any(axis=0)
    if kept.any() and problem.horizon_range[0] < problem.horizon_range[1]:
        raise problem.error(
            f"objective.horizon: a free final time needs formulas that do not switch with t, and these do, first at "
            f"t = {timetable.breaks[kept][0]:.6g}; make the horizon a parameter and sweep it"
        )
    pieces, moving = np.append(True, kept), {condition.left for condition in timed}
    extras = Extras(
        breaks=tuple(timetable.breaks[kept].tolist()),
        signals=tuple((name, signal) for signal, name in timetable.signals.items()),
        idle=tuple(idle.items()),
        limits=tuple(
            (name, *map(tuple, plain[:, pieces].tolist()))
            for name, plain in tight.items()
            if count > 1 or name in moving
        ),
    )
    # A bound that switched only beyond the horizon has become a constant, and would lose its row.
    still = {c.name for c in replace(form, extras=extras).path_conditions}
    controls, states = dict(form.controls), dict(form.states)
    for condition in (condition for condition in timed if condition.name not in still):
        parts: dict[str, Any] = controls if condition.left in controls else states
        part, key = parts[condition.left], condition.name.rpartition(".")[2]
        parts[condition.left] = replace(part, **{key: f"{getattr(part, key)} + 0*t"})
    return replace(form, controls=controls, states=states, extras=extras)


def _pinned(problem: Problem) -> dict[str, np.float64]:
    """The decisions whose bounds meet."""
    bounds = {name: problem.bounds(name) for name in problem.decisions}
    return {name: np.float64(low) for name, (low, high) in bounds.items() if low == high}


def _probed(problem: Problem, formulas: list[Formula], t: Array, given: Mapping[str, Array] | None = None) -> Array:
    """Formulas at some times, for each of a few random states, controls and decisions: those are the last axis."""
    random = np.random.default_rng(0)
    starts = {name: problem.number(s.initial) for name, s in problem.states.items() if not problem.varies(s.initial)}
    names = [*problem.states, *problem.controls, *problem.decisions]
    values = {name: (starts.get(name) or 1) * random.uniform(0.3, 0.9, 3) for name in names}
    scope = problem.scope({"t": t[..., None], **values, **_pinned(problem), **(given or {})}, ARRAYS)
    return np.array([np.broadcast_to(parse(f).evaluate(scope, ARRAYS), (*t.shape, 3)) for f in formulas])


def _inside(timetable: Timetable) -> Array:
    """A few times within each piece."""
    times: Array = timetable.edges[:-1, None] + np.diff(timetable.edges)[:, None] * np.array([0.13, 0.47, 0.89])
    return times


def _rested(problem: Problem, timetable: Timetable, name: str, plain: Array) -> Array:
    """Bounds that hold a control as near zero as it may be where it has no effect, as out of season."""
    own = [c.slack for c in problem.path_conditions if c.name.startswith(f"controls.{name}.")]
    others, t = [formula for formula in problem.running_formulas if formula not in own], _inside(timetable)
    rest = np.clip(0, *plain)
    resting = {name: rest[:, None, None]}
    unused = (_probed(problem, others, t) == _probed(problem, others, t, resting)).all(axis=(0, 2, 3))
    if own:
        unused &= (_probed(problem, own, t, resting) >= 0).all(axis=(0, 2, 3))
    return np.where(unused, rest, plain)


def _where_constant(problem: Problem, timetable: Timetable, formula: Formula, in_time: bool) -> Array:
    """Its value on each piece where no state, control or decision moves it, nor `t` if `in_time`; else NaN."""
    values = _probed(problem, [formula], _inside(timetable))[0]
    same = values == (values[:, :1, :1] if in_time else values[:, :, :1])
    return np.where(same.all(axis=(1, 2)), values.min(axis=(1, 2)), np.nan)


def _tightenings(problem: Problem, timetable: Timetable, condition: Condition) -> Array | None:
    """The breaks at which a state constraint becomes tighter. The states cannot jump, so it must hold by then."""
    if not problem.variables_in(condition.slack).isdisjoint(problem.controls) or not timetable.breaks.size:
        return None
    offsets = SAME_TIME * timetable.horizon * np.array([[-0.5], [-0.05], [0.05], [0.5]])
    earlier, before, following, later = _probed(problem, [condition.slack], timetable.breaks + offsets)[0]
    # Across a corner, a tenth of the time brings a tenth of the fall. Across a jump it brings all of it.
    tighter: Array = ((following < before) & (before - following >= (earlier - later) / 2)).any(axis=-1)
    return tighter if tighter.any() else None


def _periods_with_varying_bounds(problem: Problem) -> list[float]:
    starts: list[float] = []
    for control in problem.controls.values():
        if control.step is not None and "t" in problem.variables_in(control.min) | problem.variables_in(control.max):
            starts += np.arange(0, problem.horizon_range[1], problem.number(control.step)).tolist()
    return starts


def _by_period(problem: Problem, timetable: Timetable, name: str, plain: Array) -> Array:
    """A stepped control keeps all through a period to the tightest bounds that it meets in it."""
    if (step := problem.controls[name].step) is not None:
        _, firsts, periods = np.unique(timetable.middles // problem.number(step), True, True)
        plain = np.array([np.maximum.reduceat(plain[0], firsts), np.minimum.reduceat(plain[1], firsts)])[:, periods]
    if (crossed := plain[0] > plain[1]).any():
        j = int(np.argmax(crossed))
        raise problem.error(
            f"controls.{name}: crossed bounds from t = {timetable.edges[j]:.6g}: "
            f"min ({plain[0, j]:.10g}) is above max ({plain[1, j]:.10g})"
        )
    return plain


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
        for key, relation in ([("min", "==")] if name in _pinned(form) else [("min", ">="), ("max", "<=")])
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
