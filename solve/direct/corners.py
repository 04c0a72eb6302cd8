"""Place the corners: junctions at which the mode changes and the controls do not jump.

The objective cannot place a corner, for it is flat to third order there. What is linear in the corner's error is the
gap between the controls on its two sides, so each corner takes Newton steps on that.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import FREE, Mode, Phase, bound_side, changed_controls, repainted, tidied
from ..checks.tolerances import ON_BOUND
from ..paths import after
from .polynomial_path import PolynomialPath

TOGETHER = 1e-5
"""Corners nearer than this share of an element are one corner."""


@dataclass(frozen=True)
class Move:
    """The corner at `edge` belongs at `time`: for one `control`, or for all that changes there."""

    edge: int
    time: float
    control: int | None = None


def corner_moves(path: PolynomialPath) -> list[Move]:
    """One Newton step for each corner. Controls that turn at the same edge by chance each take their own."""
    mesh, moves = path.mesh, []
    assert mesh.modes
    for edge in sorted(mesh.corners):
        modes, time = mesh.modes[edge - 1 : edge + 1], float(mesh.edges[edge])
        changed = changed_controls(path.numeric, *modes)
        if len(changed) > 1 and modes[0].binding == modes[1].binding:
            steps = [_step(path, edge, [c], int(modes[0].controls[c] == FREE)) for c in changed]
            if np.ptp(steps) > TOGETHER * mesh.lengths[edge - 1 : edge + 1].min():
                moves += [Move(edge, time + step, c) for c, step in zip(changed, steps, strict=True)]
                continue
        moves.append(Move(edge, time + _step(path, edge, changed, bound_side(*modes))))
    # A control may jump at a break, so no step goes past one.
    return [replace(move, time=float(path.numeric.within(move.time, mesh.edges[move.edge]))) for move in moves]


def steadied(path: PolynomialPath, moves: list[Move], last: dict[int, tuple[float, float]]) -> list[Move]:
    """Shorten by the secant rule a step that undoes the one before, as happens when a corner drags a switch along.

    `last` has each corner's previous time and step, and is updated.
    """
    result = []
    for move in moves:
        time = float(path.edges[move.edge])
        step = move.time - time
        if move.control is None:
            before, earlier = last.get(move.edge, (time, 0.0))
            last[move.edge] = time, step
            if step * earlier < 0:
                move = Move(move.edge, time - step * (time - before) / (step - earlier))
        result.append(move)
    return result


def moved_phases(path: PolynomialPath, moves: list[Move]) -> list[Phase]:
    """The phases after the moves. Corners of different controls may pass each other, and an arc may close up."""
    phases, modes = path.phases, path.mesh.modes or ()
    for move in moves:
        time = float(path.edges[move.edge])
        old, new = (modes[move.edge - side] for side in ((0, 1) if move.time > time else (1, 0)))
        change = partial(
            Mode.changed,
            old=old,
            new=new if move.control is None else old.with_control(move.control, new.controls[move.control]),
        )
        phases = repainted(phases, min(time, move.time), max(time, move.time), change)
    return tidied(path.numeric, phases)


def _step(path: PolynomialPath, edge: int, changed: list[int], bound: int | None) -> float:
    numeric, mesh = path.numeric, path.mesh
    assert mesh.modes
    if bound is not None and np.isfinite(numeric.walls[:, changed]).any():
        gap, slope = _switching(path, edge, changed, bound)
    else:
        gap, slope = _control_gap(path, edge, changed)
    if np.abs(gap).max(initial=0) <= ON_BOUND / 10:
        return 0.0
    before, following = mesh.lengths[edge - 1 : edge + 1]
    step = float(np.clip(np.nan_to_num(-(gap @ slope) / (slope @ slope)), -2 * before, 2 * following))
    for k in mesh.modes[edge - 1].binding ^ mesh.modes[edge].binding:
        outward = 1 if k in mesh.modes[edge - 1].binding else -1
        length = following if outward > 0 else before
        if numeric.pure[k] and abs(step) > 0.02 * length:
            # The two ends of an arc off a state constraint pull on each other, which the slope knows nothing of.
            # So go gently, and lengthen the boundary arc exactly when the path beside it crosses the boundary.
            at = path.sample(mesh.edges[edge : edge + 1] + 1e-3 * outward * length)
            room = next(phase.length for phase in path.phases if phase.end > at.t[0])
            crosses = numeric.running(at.t, at.x, at.u)[2][k, 0] < 0
            return min(abs(step), 0.2 * room) * (outward if crosses else -outward)
    return step


def _control_gap(path: PolynomialPath, edge: int, changed: list[int]) -> tuple[Array, Array]:
    """The left control less the right one, and its slope. P_k is (±1)^k at ±1, with slope (±1)^(k+1)·k(k+1)/2."""
    order = np.arange(path.mesh.degree + 1)
    signs, slopes = (-1.0) ** order, order * (order + 1)
    left, right = (path.control_series(e)[changed] / path.scales.controls[changed, None] for e in (edge - 1, edge))
    before, following = path.mesh.lengths[edge - 1 : edge + 1]
    return left.sum(axis=1) - right @ signs, left @ slopes / before + right @ (signs * slopes) / following


def _switching(path: PolynomialPath, edge: int, changed: list[int], side: int) -> tuple[Array, Array]:
    """∂H/∂u on the bound's side, which is zero at the corner: for a control that cannot overshoot to show a gap."""
    step = 1e-3 * path.mesh.lengths[edge - 1 + side] * (2 * side - 1)
    time = after(path.edges[edge]) if side else path.edges[edge]
    at = path.sample(np.array([time, time + step]))
    values = (at.switching(path.numeric) / path.sizes.switching_at(at)[:, :1])[changed]
    return values[:, 0], (values[:, 1] - values[:, 0]) / step
