"""Bellman's recursion, a step at a time, with the controls held over each step (the semi-Lagrangian scheme):

    V(t, x) = max over u of  ∫ e^(−δs)·L ds + V(t + h, X),   where X is the state that u leads to.

V is a present value, interpolated between the nodes. Beside it goes S(t, x), the most slack that can be kept in the
constraints from then on. S(t + h, X) ≥ 0 is one more constraint, which keeps the state out of dead ends.
"""

import math
from bisect import bisect
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.problem.numeric import Array
from .. import clock
from ..paths import LEAP
from .choice import Choice, Scores, best_controls, scan_of, scores_of
from .interpolation import Interpolant, Places, locate
from .policy import GridPath, Policy
from .space import Space
from .steps import STRETCH, TOO_FAST, Outcome, Step, advance, longest_step, part_times, time_steps

CELLS = {1: (96, 192, 384, 768, 1536, 3072), 2: (32, 48, 80, 128, 208)}
"""Along each axis, by the number of states and the level. Interpolation in two states is of third order."""
LEVELS = {1: 14, 2: 8}
"""Values tried for the controls on the coarsest grid."""
SWEEPS, MOST_IMPROVEMENTS, SETTLED = 40, 150, 1e-7
"""With an infinite horizon: steps under fixed controls after each improvement of them, and when to stop."""
PATH_SPAN = 10.0
"""With an infinite horizon, the path is followed until δt reaches this."""


class _Arrival(NamedTuple):
    """An outcome, placed on the grid. `payoff` is NaN where the step was too fast to follow."""

    outcome: Outcome
    payoff: Array
    places: Places


class _Future(NamedTuple):
    """V and S at the end of a step. S is None where it is nowhere negative."""

    value: Interpolant
    slack: Interpolant | None


class Grid:
    """The nodes and trial controls of one level."""

    def __init__(self, space: Space, level: int) -> None:
        model, states = space.model, len(space.edges)
        self.space, self.discount, self.work = space, model.numeric.discount, 0.0
        self.axes = [space.nodes(axis, CELLS[states][level]) for axis in range(states)]
        self.x = [values.T for values in scan_of(self.axes)]
        self.start = int(np.argmax(np.all(np.hstack(self.x) == model.start, axis=1)))
        self._count = max(round(LEVELS[states] * 1.25**level / model.numeric.m), 2)
        self._breaks = model.numeric.breaks.tolist()
        self._levels: dict[int, list[Array]] = {}
        several = model.numeric.m > 1 and states == 1
        self.rounds = 1 + level // 2 if space.wide.any() or model.conditions or several else 0
        self._timeless = "t" not in model.problem.names_in(model.problem.running_formulas)
        self._scanned: tuple[Hashable, _Arrival] | None = None

    def levels(self, step: Step) -> list[Array]:
        """The trial controls, within the bounds that hold over a step."""
        middle = step.start + step.length / 2
        if (piece := bisect(self._breaks, middle)) not in self._levels:
            self._levels[piece] = self.space.levels(self._count, middle)
        return self._levels[piece]

    def arrive(self, step: Step, u: Sequence[Array]) -> _Arrival:
        outcome = advance(self.space, step, self.x, u)
        shape = len(self.x[0]), u[0].shape[1]
        self.work += 2 * (len(outcome.points) - 1) * (math.prod(shape) + 1000)
        payoff = np.where(outcome.strain < TOO_FAST, outcome.points[-1].payoff, np.nan) + np.zeros(shape)
        return _Arrival(outcome, payoff, locate(self.axes, outcome.points[-1].x))

    def scan(self, step: Step) -> _Arrival:
        """Where the trial controls lead. If t only switches the formulas, like steps between two breaks share that."""
        rounding = 1e-6 * step.length
        first, last = (bisect(self._breaks, step.start + time + rounding) for time in (0, step.length))
        key = (first, f"{step.length:.9e}", step.parts) if self._timeless and first == last else None
        if not (key and self._scanned and self._scanned[0] == key):
            self._scanned = key, self.arrive(step, scan_of(self.levels(step)))
        return self._scanned[1]

    def future(self, choice: Choice) -> _Future:
        """A node with no value at all borrows its neighbours', which S then keeps any plan from earning."""
        values, known = choice.value, np.isfinite(choice.value)
        if known.any() and not known.all():
            values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
        slack = np.where(known, np.clip(choice.slack, -1, 1), -1.0)
        safe = choice.admissible.all()
        return _Future(Interpolant(self.axes, values), None if safe else Interpolant(self.axes, slack, cubic=False))

    def improve(self, step: Step, future: _Future, may_stop: bool = False) -> Choice:
        def score(arrival: _Arrival) -> Scores:
            value = self.earned(step, arrival)
            value += future.value(arrival.places)
            self.work += value.size * (4 ** (len(self.axes) - 1) + 4 * may_stop)
            if may_stop:
                value = np.fmax(value, self.best_stop(step, arrival)[0])
            later = [future.slack(arrival.places)] if future.slack else []
            return scores_of(value, arrival.outcome.slacks + later)

        clock.check()
        scanned, tied = score(self.scan(step)), self.space.model.tied
        return best_controls(lambda u: score(self.arrive(step, u)), self.levels(step), scanned, self.rounds, tied)

    def earned(self, step: Step, arrival: _Arrival) -> Array:
        result: Array = math.exp(-self.discount * step.start) * arrival.payoff
        if self.space.model.priced_tallies:
            result += arrival.outcome.points[-1].tallied
        return result

    def best_stop(self, step: Step, arrival: _Arrival) -> tuple[Array, Array]:
        """The value of stopping within the step, and when: at the top of a parabola through its ends and middle."""
        points, weight = arrival.outcome.points[:: step.parts // 2], math.exp(-self.discount * step.start)
        earned = [weight * point.payoff + point.tallied for point in points]
        first, middle, last = (
            so_far + self.space.model.end_payoff(step.start + share * step.length, point.x)
            for so_far, point, share in zip(earned, points, (0, 0.5, 1), strict=True)
        )
        bend = first - 2 * middle + last
        share = np.where(bend < 0, np.clip(0.5 - (last - first) / (4 * bend), 0, 1), last > first)

        def at_share(a: Any, b: Any, c: Any) -> Any:
            return a + share * (4 * b - 3 * a - c + 2 * share * (a - 2 * b + c))

        when = step.start + share * step.length
        x = [at_share(*values) for values in zip(*(point.x for point in points), strict=True)]
        return at_share(*earned) + self.space.model.end_payoff(when, x) + 0 * arrival.payoff, when


def solve_backward(space: Space, level: int) -> Policy:
    """From the final time back to the start."""
    model, grid = space.model, Grid(space, level)
    steps, (earliest, horizon) = time_steps(space, longest_step(space), level), model.problem.horizon_range
    nodes, everywhere = [x[:, 0] for x in grid.x], np.ones(len(grid.x[0]))
    choice = Choice(np.zeros(0), model.end_payoff(steps[-1].start + steps[-1].length, nodes) * everywhere, everywhere)
    values, controls, stops = [], [], []
    for step in reversed(steps):
        future, may_stop = grid.future(choice), step.start >= earliest
        choice, stop = grid.improve(step, future, may_stop), np.inf * everywhere
        if may_stop:
            arrival = grid.arrive(step, list(choice.controls[:, :, None]))
            stopped, when = grid.best_stop(step, arrival)
            going_on = grid.earned(step, arrival) + future.value(arrival.places)
            stop = np.where((stopped > going_on) & (when < step.start + step.length), when, np.inf)[:, 0]
            at_once = model.end_payoff(step.start, nodes)
            now = np.isfinite(at_once) & ~(choice.admissible & (choice.value > at_once))
            stop[now] = step.start
            choice = Choice(choice.controls, np.where(now, at_once, choice.value), np.where(now, 1.0, choice.slack))
        values.append(np.where(choice.admissible, choice.value * np.exp(grid.discount * step.start), np.nan))
        controls.append(choice.controls)
        stops.append(stop)
    times = np.array([step.start for step in steps])
    stopping = np.array(stops[::-1]) if earliest < horizon else None
    value = float(values[-1][grid.start])
    return Policy(grid.axes, times, np.array(values[::-1]), np.array(controls[::-1]), value, grid.work, stopping)


def solve_repeating(space: Space, level: int, coarser: Policy | None) -> Policy:
    """An infinite horizon: repeat one step until V stops changing, improving the controls only now and then."""
    grid, step = Grid(space, level), _repeated_step(space, level)
    everywhere, decay = np.ones(len(grid.x[0])), math.exp(-grid.discount * step.length)
    values = 0 * everywhere
    if coarser:
        values = Interpolant(coarser.axes, coarser.values[0], cubic=False)(locate(coarser.axes, grid.x))[:, 0]
    choice, settled = Choice(np.zeros(0), values, everywhere), False
    for _ in range(MOST_IMPROVEMENTS):
        previous = choice.value
        choice = grid.improve(step, grid.future(choice._replace(value=decay * previous)))
        arrival = grid.arrive(step, list(choice.controls[:, :, None]))
        for _ in range(SWEEPS):
            later = grid.future(choice).value(arrival.places)
            choice = choice._replace(value=(arrival.payoff + decay * later)[:, 0])
        grid.work += SWEEPS * 8 * len(everywhere)
        change = np.abs(choice.value - previous)[grid.start] / (1 - decay**SWEEPS)
        if settled := bool(change <= SETTLED * np.abs(choice.value[grid.start])):
            break
    values = np.where(choice.admissible, choice.value, np.nan)
    value = float(values[grid.start])
    return Policy(grid.axes, np.zeros(1), values[None], choice.controls[None], value, grid.work, settled=settled)


def _repeated_step(space: Space, level: int) -> Step:
    length = STRETCH[len(space.edges)] * longest_step(space) / 2**level
    return Step(0.0, length, math.ceil(STRETCH[len(space.edges)] / 2**level))


def backward_path(space: Space, policy: Policy, level: int) -> GridPath:
    """Follow the controls, interpolated between the nodes, from the initial state."""
    model, axes, discount = space.model, policy.axes, space.model.numeric.discount
    if model.stationary:
        step = _repeated_step(space, level)
        steps = [step._replace(start=t) for t in np.arange(0, PATH_SPAN / discount, step.length)]
    else:
        steps = time_steps(space, longest_step(space), level)
    x, strain = list(model.start), 0.0
    times: list[float] = []
    states, controls = [], []
    for k, step in enumerate(steps):
        nodes, weights = _surrounding(axes, x)
        rule = policy.controls[0 if model.stationary else k]
        # Where a stepped rule jumps between two nodes, both sides are good and what lies between them need not be.
        jumps = model.stepped and (np.ptp(rule[:, nodes], axis=1) > LEAP * np.ptp(rule, axis=1)).any()
        u = rule[:, nodes[weights.argmax()]] if jumps else rule[:, nodes] @ weights
        stop = np.inf if policy.stops is None else policy.stops[k, nodes[weights.argmax()]]
        if stop <= step.start and times:
            break
        step = step._replace(length=min(step.length, max(stop - step.start, 1e-3 * step.length)))
        outcome = advance(space, step, x, u)
        # Each step's first sample comes just after the last one's end, so that a jump in the controls stays a jump.
        times.append(step.start + (1e-9 * step.length if times else 0))
        times += part_times(space, step)[1:]
        states += [point.x for point in outcome.points]
        controls += [u] * len(outcome.points)
        strain = max(strain, float(outcome.strain) * math.exp(-discount * step.start))
        x = [min(max(value, line[0]), line[-1]) for value, line in zip(outcome.points[-1].x, axes, strict=True)]
        if np.isfinite(stop):
            break
    t, path, u = np.array(times), np.array(states).T, np.array(controls).T
    at_cut = space.at_cut(list(path), axes) | space.at_control_cut(u)
    effect = np.exp(-discount * t[at_cut]).max(initial=0) * np.nanmax(np.abs(policy.values[0]))
    sound = strain < TOO_FAST / 2 and np.isfinite(path).all()
    doubt = "" if sound else "its best path moves too fast for its steps in time"
    return GridPath(t, model.with_tallies(t, path, u), u, float(effect) if at_cut.any() else 0.0, doubt)


def _surrounding(axes: Sequence[Array], x: Sequence[float]) -> tuple[list[int], Array]:
    """The corners of the cell around a point, and their weights in linear interpolation."""
    nodes, weights = [0], [1.0]
    for line, value in zip(axes, x, strict=True):
        cell = int(line[1:-1].searchsorted(value))
        share = (value - line[cell]) / (line[cell + 1] - line[cell])
        nodes = [node * len(line) + cell + side for node in nodes for side in (0, 1)]
        weights = [weight * part for weight in weights for part in (1 - share, share)]
    return nodes, np.array(weights)
