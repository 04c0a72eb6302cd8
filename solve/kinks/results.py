"""From a solution of the smooth problem to a result in the user's own names."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import runs
from .. import clock
from ..checks.admissible import admissible
from ..checks.fields import SAME_TIME
from ..checks.tolerances import OBJECTIVE_GAP
from ..checks.verdict import verdict, with_optimality
from ..results import Arc, Result, Trajectory
from .attempts import Attempt
from .checks import replay_checks, typed_checks
from .choice import ON_KINK
from .forms import Slack
from .reading import Along, values_of

T = TypeVar("T")
BINDING = 1e-4
"""Over an arc, a slack or a lead is zero if its median is within this share of its size. Arcs may be approximate."""
BRIEF = 5
"""A path that is on a kink for no more than this many samples is only crossing it."""
STRAIGHT = 1e-3
"""H is linear in a control if, over this share of the control's size, it bends by no more than rounding."""


def result_of(attempt: Attempt) -> Result:
    """With a verdict on the kinked problem, and as yet no claim to be global."""
    job, found = attempt.job, attempt.result
    messages = _messages(attempt, found.messages)
    if not found.solution:
        shortfall = found.shortfall and replace(found.shortfall, condition=_reworded(found.shortfall.condition))
        return replace(found, problem=job.problem, options=job.options, messages=messages, shortfall=shortfall)
    checks = {check.name: check for check in (*found.checks, *typed_checks(attempt))}
    direct, indirect = (plan and _trajectory(attempt, plan) for plan in (found.direct, found.indirect))
    if direct and direct.error <= job.options.tolerance < attempt.gap <= OBJECTIVE_GAP:
        messages += (f"Rounding the kinks leaves a relative error of about {attempt.gap:.1g}, above the tolerance.",)
    result = verdict(
        job.problem,
        job.options,
        list(checks.values()),
        [message for message in messages if not message.startswith(("Check failed", "Could not be checked"))],
        direct=direct and replace(direct, error=direct.error + attempt.gap),
        indirect=indirect,
        differences={name: values for name, values in found.differences.items() if name not in attempt.helpers},
        rivals=tuple(_trajectory(attempt, rival) for rival in found.rivals),
        exact_arcs=found.exact_arcs,
    )
    return with_optimality(result, False, found.optimality_evidence)


def offer(attempt: Attempt) -> None:
    """Under a time limit, keep a plan that the kinked problem allows, in case time runs out."""
    job = attempt.job
    whole = attempt.result.direct and not attempt.is_cut_short
    if job.options.time_limit and whole and admissible(job.problem, replay_checks(attempt)):
        clock.keep(result_of(attempt))


def _reworded(text: str) -> str:
    """A piece of a split limit goes by the limit's key."""
    return re.sub(r"constraints\.((?:states|controls|constraints)\.[^()]+?) \(\d+\)", r"\1", text)


def _messages(attempt: Attempt, messages: tuple[str, ...]) -> tuple[str, ...]:
    """An added control is taken out of a list of names. A remark that is about it alone is dropped."""
    added = rf"\b{attempt.job.named.prefix}\d+\w*"
    tidied = (re.sub(rf", {added}(?: at \S+?(?=,? ))?", "", _reworded(message)) for message in messages)
    return tuple(message for message in tidied if not re.search(added, message))


def _trajectory(attempt: Attempt, plan: Trajectory) -> Trajectory:
    typed, along, helpers = attempt.job.problem, attempt.along(plan), attempt.helpers

    def own(series: Mapping[str, T]) -> dict[str, T]:
        return {name: values for name, values in series.items() if name not in helpers}

    # The constraints that stand for kinks are part of the kinked H. On a kink this picks one of its slopes.
    added = [f"constraints.{kink.name}" for kink in attempt.forms if kink.name in attempt.problem.constraints]
    switching = own(plan.switching)
    for name in switching if added else ():
        with_them, without = (along.slope(name, plan.controls[name], along.sizes[name], g) for g in (added, []))
        switching[name] = switching[name] + typed.objective.sense * (with_them - without)
    return replace(
        plan,
        controls=own(plan.controls),
        switching=switching,
        multipliers={c.name: _multiplier(attempt, along, c.name) for c in typed.path_conditions},
        arcs={name: _arcs(attempt, along, name) for name in typed.controls},
        sensitivities={name: value for name, value in plan.sensitivities.items() if name in typed.parameters},
        steady_state=own(plan.steady_state),
        cycle=plan.cycle and replace(plan.cycle, controls=own(plan.cycle.controls)),
        messages=_messages(attempt, plan.messages),
    )


def _multiplier(attempt: Attempt, along: Along, condition: str) -> Array:
    """That of a split limit is the sum of its pieces'. A piece that stayed a bound takes up the rest of ∂H/∂u."""
    plan, pieces = along.plan, attempt.job.split.pieces
    if condition not in pieces:
        return plan.multipliers[condition]
    total: Array = sum((plan.multipliers[piece] for piece in pieces[condition]), np.zeros(len(plan.t)))
    if condition.startswith("controls."):
        name, _, key = condition.removeprefix("controls.").rpartition(".")
        values, size = plan.controls[name], along.sizes[name]
        on_bound = np.abs(values - along.problem.bounds(name)[key == "max"]) <= ON_KINK * size
        push = along.slope(name, values, size) * (1 if key == "max" else -1)
        total = total + on_bound * np.maximum(push, 0)
    return total


def _arcs(attempt: Attempt, along: Along, name: str) -> tuple[Arc, ...]:
    """A control's arcs, read afresh between the junctions of all the controls, the added ones too."""
    arcs = along.plan.arcs
    if not attempt.helpers and not attempt.job.split.pieces:
        return arcs[name]
    junctions = _junctions(attempt, along, name)
    found: list[Arc] = []
    for start, end in pairwise([*sorted(time for time in junctions if time < arcs[name][-1].end), arcs[name][-1].end]):
        kind = [arc.kind for arc in arcs[name] if arc.start <= start][-1]
        inside = (start < along.plan.t) & (along.plan.t <= end)
        if kind not in ("min", "max") and inside.any():
            kind = _kind(attempt, along, name, inside, kind)
        found[-1:] = (
            [replace(found[-1], end=end)] if found and found[-1].kind == kind else [*found[-1:], Arc(kind, start, end)]
        )
    return tuple(found)


def _junctions(attempt: Attempt, along: Along, name: str) -> set[float]:
    """The times at which a control may change its kind of arc."""
    plan, step = along.plan, attempt.problem.number(attempt.problem.controls[name].step, 0)
    times = {arc.start for arc in plan.arcs[name]}
    if step:
        starts = np.arange(0, plan.t[-1] * (1 - SAME_TIME), step).tolist()
        return times | {start for start in starts if min(abs(start - time) for time in times) > step / 2}
    times |= {arc.start for arcs in plan.arcs.values() for arc in arcs}
    # Where the states rest on a kink, its slack is zero before and after, and has no junction to show for it.
    slacks = [kink for kink, form in attempt.forms.items() if isinstance(form, Slack)]
    for reading in () if attempt.result.exact_arcs else along.readings(slacks).values():
        rests = [(start, end) for on, start, end in runs(np.abs(reading.lead) < BINDING) if on and end - start > BRIEF]
        times |= {float(plan.t[k]) for start, end in rests for k in (start, end) if k < len(plan.t)}
    return times


def _kind(attempt: Attempt, along: Along, name: str, inside: Array, kind: str) -> str:
    """What holds a control that is off its constant bounds: a bound that varies, a constraint or a kink, or nothing."""
    job, sharp = attempt.job, attempt.job.sharp
    point = {key: values[inside] for key, values in along.inside.items() if key not in attempt.helpers}
    nudged = [{**point, key: point[key] + STRAIGHT * along.sizes[key]} for key in point if key != "t"]

    def is_zero(formula: str) -> bool:
        value = values_of(sharp, [formula], point)[0]
        moves = [values_of(sharp, [formula], other)[0] - value for other in nudged]
        return bool(np.median(np.abs(value)) <= BINDING * np.median(np.abs(moves).sum(axis=0)) / STRAIGHT)

    def is_lever(formula: str) -> bool:
        names = sharp.variables_in(formula)
        rates = [sharp.variables_in(state.rate) for key, state in sharp.states.items() if key in names]
        return name in names or (names.isdisjoint(sharp.controls) and any(name in used for used in rates))

    slacks = {condition.name: condition.slack for condition in sharp.path_conditions}
    for key in ("min", "max"):
        if any(is_zero(slacks[piece]) for piece in job.split.pieces.get(f"controls.{name}.{key}", ())):
            return key
    if not attempt.helpers:
        return kind
    limits = [*slacks.values(), *(kink.lead for kink in attempt.forms if not kink.single)]
    if any(is_lever(formula) and is_zero(formula) for formula in limits):
        return "constrained"
    if sharp.controls[name].step is not None:
        return kind if sharp.controls[name].max_change is not None else "interior"
    plan = replace(along.plan, controls={key: along.plan.controls[key] for key in sharp.controls})
    steps = plan.controls[name] + STRAIGHT * along.sizes[name] * np.c_[[-1, 0, 1]]
    below, at, above = replace(along, problem=sharp, plan=plan).hamiltonian({name: steps}, [])[:, inside]
    flow = along.objective_size / along.weights.sum()
    return (
        "singular" if np.nanmedian(np.abs(below - 2 * at + above)) <= 1e-12 * (flow + np.abs(at).max()) else "interior"
    )
