"""The mesh of a script in continuous time: equal elements where they will do, and else a list of their edges."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...models import FreeHorizon, Problem
from ...models.problem.breaks import Timetable
from ...models.problem.validation import MAX_ELEMENTS
from ...models.theory.derivation.written_mesh import timed_switches
from .code import PyomoCode, literal
from .plan import DISCOUNTED_AWAY, ContinuousPlan, cut, ending_at
from .sections import listing, says

FEWEST_ELEMENTS, MOST_ELEMENTS = 200, 1000
GRADED_ELEMENTS = 400
PER_SEASON = 20
FEWEST_CYCLES, MOST_CYCLES, SETTLED = 8, 50, 15.0
"""Cycles are solved until `SETTLED` times the states' time of response has passed."""

_CLOCK = '''last = len(times) - 1
m.mesh = ContinuousSet(initialize=range(last + 1))


def dt(j):
    """The length of the element that point j is in."""
    return times[math.ceil(j)] - times[math.ceil(j) - 1]


def time(j):
    """The time of point j. At an edge it is a hair early, so that a formula that jumps there has not yet done so."""
    return times[math.ceil(j)] - (math.ceil(j) - j + 1e-7) * dt(j)
'''


@dataclass(frozen=True)
class Edges:
    """About `elements` elements. Equal ones are `even`; others are cut at the `breaks`, or grow in a cut horizon."""

    elements: int
    even: bool
    breaks: tuple[float, ...] = ()
    cycles: int = 0
    """With `period`, how many are solved."""


def edges_for(problem: Problem, plan: ContinuousPlan, asked: int | None) -> Edges:
    """Unless the number of elements is `asked` for, it is fitted to the problem's pace, seasons and periods."""
    free = isinstance(problem.objective.horizon, FreeHorizon)
    horizon, cycles = plan.horizon if free else cut(problem), 0
    if period := problem.period:
        settled = min(SETTLED / plan.pace, horizon / 2) / period
        cycles = int(np.clip(math.ceil(settled), FEWEST_CYCLES, MOST_CYCLES))
        horizon = cycles * period
    elif math.isinf(problem.horizon_range[1]):
        return Edges(asked or GRADED_ELEMENTS, even=False)
    wanted = asked or int(
        np.clip(horizon * (4 * plan.pace + PER_SEASON * plan.seasons), FEWEST_ELEMENTS, MOST_ELEMENTS)
    )
    steps = [problem.number(control.step) for control in problem.controls.values() if control.step is not None]
    shares = [Fraction(step / horizon).limit_denominator(MAX_ELEMENTS) for step in steps if step < horizon]
    multiple = math.lcm(*(share.denominator for share in shares))
    switches = [] if free else timed_switches(problem)
    if not (switches or period) and multiple <= max(wanted, 4 * horizon / min(steps, default=horizon)):
        return Edges(multiple * math.ceil(wanted / multiple), even=True)
    ends = [time for step in filter(None, [*steps, period]) for time in np.arange(0, horizon, step).tolist()]
    return Edges(wanted, False, tuple(Timetable(ending_at(problem, horizon), switches, ends).breaks.tolist()), cycles)


def mesh(code: PyomoCode, plan: ContinuousPlan, edges: Edges) -> Iterator[str]:
    """The lines that make `m.mesh`, `horizon` and `dt`; and on an uneven mesh `times`, `last` and `time`."""
    objective = code.problem.objective
    counts = "Pyomo rounds a ContinuousSet to six decimals, so this one counts elements"
    if edges.even:
        yield from says(f"{counts}: point j is at time j*dt.")
        yield "m.mesh = ContinuousSet(initialize=range(ELEMENTS + 1))"
    if isinstance(objective.horizon, FreeHorizon):
        limits, start = f"({code(objective.horizon.min)}, {code(objective.horizon.max)})", literal(plan.horizon)
        yield f"m.horizon = pyo.Var(bounds={limits}, initialize={start})  # the final time is chosen too"
        yield "dt = m.horizon / ELEMENTS"
    elif edges.even:
        yield from (f"horizon = {code.horizon}", "dt = horizon / ELEMENTS")
    else:
        yield from _times(code, edges)
        yield from (*says(f"{counts}."), _CLOCK)


def _times(code: PyomoCode, edges: Edges) -> Iterator[str]:
    problem, objective = code.problem, code.problem.objective
    if objective.period is not None:
        yield from says(f"The first {edges.cycles} periods are solved, and the last of them is repeated for ever.")
        yield from (f"period = {code(objective.period)}", f"horizon = {edges.cycles} * period")
    elif math.isinf(problem.horizon_range[1]):
        yield from says(
            "The horizon is cut where discounting leaves a millionth. Elements are short early on, and long later."
        )
        yield f"horizon = {literal(DISCOUNTED_AWAY)} / {code.operand(objective.discount)}"
        yield "times = [horizon * (k / ELEMENTS) ** 3 for k in range(ELEMENTS + 1)]"
        return
    else:
        yield from ("", f"horizon = {code.horizon}")
    yield from says(
        "An element ends wherever a formula jumps or bends, or a period ends. If you move those, move these."
    )
    yield from listing("breaks", [*map(literal, edges.breaks), "horizon"])
    yield "times = [0.0]"
    yield "for end in breaks:"
    yield "    count = math.ceil(ELEMENTS * (end - times[-1]) / horizon)"
    yield "    times += np.linspace(times[-1], end, count + 1)[1:].tolist()"
