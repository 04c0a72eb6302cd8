"""What each bound and constraint comes to between two breaks: a plain number, nothing at all, or a true condition.

A formula is tried at a few times and a few random values of the states, controls and decisions. If none of them moves
it, it is a number there. The referee, which reads the formulas as typed, would catch a wrong call.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..formulas.expressions import parse
from ..formulas.indexed import text_of
from .breaks import ARRAYS, SAME_TIME, Array, Timetable
from .extras import Extras, StandardForm
from .parts import Condition, Formula
from .problem import Problem


def with_idle_times(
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
            (name, tuple(plain[0, pieces].tolist()), tuple(plain[1, pieces].tolist()))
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


def pinned(problem: Problem) -> dict[str, np.float64]:
    """The decisions whose bounds meet."""
    bounds = {name: problem.bounds(name) for name in problem.decisions}
    return {name: np.float64(low) for name, (low, high) in bounds.items() if low == high}


def _probed(problem: Problem, formulas: Sequence[Formula], t: Array, given: Mapping[str, Array] | None = None) -> Array:
    """Formulas at some times, for each of a few random states, controls and decisions: those are the last axis."""
    random = np.random.default_rng(0)
    starts = {name: problem.number(s.initial) for name, s in problem.states.items() if not problem.varies(s.initial)}
    names = [*problem.states, *problem.controls, *problem.decisions]
    values = {name: (starts.get(name) or 1) * random.uniform(0.3, 0.9, 3) for name in names}
    scope = problem.scope({"t": t[..., None], **values, **pinned(problem), **(given or {})}, ARRAYS)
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


def tightenings(problem: Problem, timetable: Timetable, condition: Condition) -> Array | None:
    """The breaks at which a state constraint becomes tighter. The states cannot jump, so it must hold by then."""
    if not problem.variables_in(condition.slack).isdisjoint(problem.controls) or not timetable.breaks.size:
        return None
    offsets = SAME_TIME * timetable.horizon * np.array([[-0.5], [-0.05], [0.05], [0.5]])
    earlier, before, following, later = _probed(problem, [condition.slack], timetable.breaks + offsets)[0]
    # Across a corner, a tenth of the time brings a tenth of the fall. Across a jump it brings all of it.
    tighter: Array = ((following < before) & (before - following >= (earlier - later) / 2)).any(axis=-1)
    return tighter if tighter.any() else None


def periods_with_varying_bounds(problem: Problem) -> list[float]:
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
