"""From one trial to a local optimum of the value V(k), by a quasi-Newton method in a trust region.

Each step maximises a model within the decisions' limits, as linearised, and then returns to the limits:

    min over j of [ e_j + g_j·d ] − ½ d·B·d

g₀ is the present gradient, with e₀ = 0, and B is built up by BFGS. The other planes are tangents from trials that a
kink may lie between, e_j being their height above the present value. Where no plan exists, a wall is put half-way
there, so the search closes in on the edge by bisection.
"""

from collections.abc import Iterator

import numpy as np

from ...models.problem.numeric import Array
from .limits import Limits, linear
from .trials import Trial, Trials

SETTLED = 1e-7
"""The climb ends at a step of this share of the decisions' sizes."""
FIRST_REACH, LEAST_STEP = 0.1, 1e-6
STEPS, STEPS_PER_DECISION = 45, 6
KINK = 1e-3
"""Gradients that differ by less than this are taken to be of one smooth piece."""
LEAST_CURVATURE = 0.2
"""One step may lessen the curvature along it to this share, which keeps B positive definite (Powell's damping)."""
UNBOUNDED = 1e9


def climb(trials: Trials, start: Trial) -> Trial:
    best, reach, count = start, FIRST_REACH, len(start.k)
    curvature, first_refusal = np.eye(count), len(trials.refused)
    seen = [start]
    for _ in range(STEPS + STEPS_PER_DECISION * count):
        refused = [k for k, _ in trials.refused[first_refusal:]]
        k = _proposal(trials.limits, best, curvature, reach, list(_tangents(best, seen)), refused)
        length = float(np.abs(k - best.k).max())
        if length <= SETTLED or np.abs(k).max() > UNBOUNDED:
            break
        if not (trial := trials.at(k, best)):
            if best is start and not refused and _blocked(trials, start, k):
                break
            continue
        seen.append(trial)
        before, now = _lagrangian_gradients(trials.limits, best, trial)
        curvature = _updated(curvature, k - best.k, before - now, first=len(seen) == 2)
        # Where the values differ by no more than their errors, the gradients tell better.
        gain = trial.value - best.value
        if (gain if abs(gain) > trial.noise + best.noise else (before + now) @ (k - best.k)) > 0:
            best, reach = trial, max(reach, 2.5 * length)
        else:
            reach = length / 2
    return best


def _blocked(trials: Trials, start: Trial, towards: Array) -> bool:
    """Whether even the least step that way has no plan. A start is often on the edge, and bisection would be slow."""
    move = towards - start.k
    k = trials.limits.nearest(start.k + LEAST_STEP * move / np.abs(move).max())
    return len(start.k) == 1 and k is not None and not trials.at(k, start)


def _lagrangian_gradients(limits: Limits, *ends: Trial) -> list[Array]:
    """At both ends of a step, ∂V/∂k + Σ ν·∂c/∂k over the limits that bind at both. Their curvature counts too."""
    before, binding = (limits.binding(trial.k) for trial in ends)
    multipliers = binding.balanced(ends[1].gradient[None], binding.normals[:0])[1] * np.isin(binding.rows, before.rows)
    return [trial.gradient + multipliers @ limits.normals(trial.k)[binding.rows] for trial in ends]


def _updated(curvature: Array, move: Array, fall: Array, first: bool) -> Array:
    """By BFGS, from the `fall` in the gradient over a `move`. The first update also sets the scale."""
    if first:
        curvature = curvature * max(move @ fall / (move @ move), np.linalg.norm(fall) / np.linalg.norm(move) / 10, 1e-6)
    expected = curvature @ move
    shortfall = LEAST_CURVATURE * (move @ expected) - move @ fall
    if shortfall > 0:
        fall = fall + shortfall / (move @ expected - move @ fall) * (expected - fall)
    updated: Array = curvature - np.outer(expected, expected) / (move @ expected) + np.outer(fall, fall) / (move @ fall)
    return updated


def _tangents(best: Trial, seen: list[Trial]) -> Iterator[tuple[float, Array]]:
    """(e_j, g_j). A tangent that passes below the present value is of a convex stretch, and bounds nothing."""
    yield 0.0, best.gradient
    for other in seen:
        height = other.value + other.gradient @ (best.k - other.k) - best.value
        concave = (other.gradient - best.gradient) @ (other.k - best.k) < 0 and height >= -best.noise
        if concave and np.abs(other.gradient - best.gradient).max() > KINK:
            yield max(height, 0.0), other.gradient


def _proposal(
    limits: Limits,
    best: Trial,
    curvature: Array,
    reach: float,
    tangents: list[tuple[float, Array]],
    refused: list[Array],
) -> Array:
    """The model's maximum. The variables are k and the height of the lowest tangent, scaled by the curvature."""
    count, scale = len(best.k), float(np.abs(curvature).max())
    rows = [np.append(gradient / scale, -1) for _, gradient in tangents]
    offsets = [height / scale for height, _ in tangents]
    for k in refused:
        distance = float(np.linalg.norm(k - best.k))
        rows.append(np.append((best.k - k) / distance, 0))
        offsets.append(distance / 2)
    origin = np.append(best.k, 0)

    def loss(z: Array) -> tuple[float, Array]:
        move = z[:count] - best.k
        bend = curvature @ move / scale
        return move @ bend / 2 - z[count], np.append(bend, -1)

    k = limits.least(loss, origin, reach, [linear("ineq", np.array(offsets), np.array(rows), origin)])
    return inside if (inside := limits.nearest(k)) is not None else _short_of_a_jump(limits, best.k, k)


def _short_of_a_jump(limits: Limits, start: Array, end: Array) -> Array:
    """As far towards `end` as the limits allow, by bisection; and a little less, since a path there barely exists."""
    inside = start
    while np.abs(end - inside).max() > SETTLED / 10:
        middle = (inside + end) / 2
        inside, end = (middle, end) if limits.allows(middle) else (inside, middle)
    length = float(np.abs(inside - start).max())
    return start if length <= SETTLED else inside + (start - inside) * (SETTLED / 4 / length)
