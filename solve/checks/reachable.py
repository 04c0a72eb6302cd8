"""A box that holds every state that an admissible plan can reach, and random points in such a box."""

from dataclasses import dataclass

import numpy as np

from ...models.problem.first_guess import Scales
from ...models.problem.numeric import Array, Numeric

FAR = 1e6
"""Along a side with no end, points are drawn out to this many times the variable's size."""
ORDINARY = 10.0
"""Half of the points are within this many sizes of the centre."""
ON_EDGE = 0.1
"""The share of the draws that fall on each end of a range, where extremes tend to be."""
FEW = 3
TOGETHER = np.array([0, 0, 0.8, 1])
"""With more than a few variables: in turn, the share of them that are drawn at one place in their ranges."""
POINTS_ON_A_FACE = 2000
PUSHES = (0.05, 0.15, 0.3, *(0.5 * 1.6**k for k in range(31)))
"""The distances from the initial state at which a face is tried, in units of the state's size."""


@dataclass(frozen=True, eq=False)
class Box:
    """Ranges, which may be infinite. `centre` lies within them, and `sizes` says what is a large step from it."""

    lower: Array
    upper: Array
    centre: Array
    sizes: Array
    stride: float = 0.0
    """If not zero, an irrational number, whose multiples give the places at which many variables are drawn together."""

    @property
    def ends(self) -> tuple[Array, Array]:
        """The ranges, cut off at `FAR`."""
        return (
            np.where(np.isinf(self.lower), self.centre - FAR * self.sizes, self.lower),
            np.where(np.isinf(self.upper), self.centre + FAR * self.sizes, self.upper),
        )

    def part(self, rows: list[int]) -> "Box":
        return Box(self.lower[rows], self.upper[rows], self.centre[rows], self.sizes[rows], self.stride)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Points as columns: evenly spread near the centre, and evenly in the logarithm far from it."""
        low, high = (end[:, None] for end in self.ends)
        centre, sizes = self.centre[:, None], self.sizes[:, None]
        shares = random.uniform(-ON_EDGE, 1 + ON_EDGE, (len(centre), count))
        if self.stride:
            # Drawn one by one, many stocks would never be low all at once, and their total would hardly vary.
            places = np.arange(count) * self.stride % 1 * (1 + 2 * ON_EDGE) - ON_EDGE
            together = random.random(shares.shape) < TOGETHER[np.arange(count) // 2 % len(TOGETHER)]
            shares = np.where(together, places, shares)
        first, last = np.arcsinh((low - centre) / sizes), np.arcsinh((high - centre) / sizes)
        # With many open sides, hardly a point would otherwise be of ordinary size in all of them at once.
        for half, reach in ((shares[:, ::2], np.arcsinh(ORDINARY)), (shares[:, 1::2], np.inf)):
            half *= np.minimum(last, reach) - np.maximum(first, -reach)
            half += np.maximum(first, -reach)
        points: Array = np.minimum(np.maximum(centre + sizes * np.sinh(shares), low), high)
        return points


def control_box(numeric: Numeric, scales: Scales) -> Box:
    centre = np.clip(0, numeric.lower, numeric.upper)
    return Box(numeric.lower, numeric.upper, centre, scales.controls, 2**0.5 * (numeric.m > FEW))


def within_limits(numeric: Numeric, t: Array, u: Array) -> Array:
    """Controls moved into the plain bounds that hold at the times t."""
    lower, upper = numeric.limits(t if numeric.breaks.size else t[:1])
    inside: Array = np.minimum(np.maximum(u, lower), upper)
    return inside


def opening_box(numeric: Numeric, scales: Scales, random: np.random.Generator) -> Box:
    """The initial states that the decisions allow. One that follows a decision without a bound may have none."""
    lower, upper = numeric.initial.copy(), numeric.initial.copy()
    if numeric.decisions:
        low, high = numeric.decision_bounds
        decisions = Box(low, high, numeric.initial[numeric.decisions], scales.states[numeric.decisions])
        starts = numeric.starting_from(decisions.draw(random, POINTS_ON_A_FACE))
        lower, upper = np.fmin.reduce(starts, axis=1), np.fmax.reduce(starts, axis=1)
        if not np.isfinite(high - low).all():
            lower[lower < numeric.initial - ORDINARY * scales.states] = -np.inf
            upper[upper > numeric.initial + ORDINARY * scales.states] = np.inf
        lower[numeric.decisions], upper[numeric.decisions] = low, high
    bounds = np.array([numeric.problem.bounds(name) for name in numeric.problem.states]).T
    lower, upper = np.clip([lower, upper], *bounds)
    return Box(lower, upper, np.clip(numeric.initial, lower, upper), scales.states)


def reachable_box(numeric: Numeric, scales: Scales, horizon: float, random: np.random.Generator) -> Box:
    """Start from the initial states, and push each face outwards until no path can cross it.

    A face holds if it is a bound of the state, or if the flow on it points inwards for every control, or if the
    fastest outward flow in the box would not get there within the horizon. One that never holds goes to infinity.
    """
    n, opening = numeric.n, opening_box(numeric, scales, random)
    starts = np.append(opening.lower, opening.upper).tolist()
    bounds = np.array([numeric.problem.bounds(name) for name in numeric.problem.states]).T.ravel().tolist()
    places = [
        [start] if face % n in numeric.decisions else _places(start, bound, -1 if face < n else 1, size)
        for face, (start, bound, size) in enumerate(zip(starts, bounds, scales.states.tolist() * 2, strict=True))
    ]
    controls, t = control_box(numeric, scales), _times(numeric, horizon, random)
    points = np.vstack([np.empty((n, len(t))), within_limits(numeric, t, controls.draw(random, len(t)))])
    uses = [numeric.code.used_by(rate) for rate in numeric.code.rates]
    used, moved = {j for row in uses for j in row}, set(range(n))

    def fastest(face: int, position: float | None = None) -> float:
        """The outward flow in the box, or on the face. Where a formula has no value, no admissible path goes."""
        i, inputs = face % n, points[uses[face % n]]
        if position is not None and i in uses[i]:
            inputs[uses[i].index(i)] = position
        rates = numeric.evaluate(numeric.code.single_rates[i], t, inputs)[0]
        return float(np.fmax.reduce(-rates if face < n else rates, initial=0))

    def pushed(face: int, bounded: bool) -> bool:
        """Move a face if it does not hold: by one place, or if its rate does not feel it, by as many as it takes."""
        remaining, count = places[face], len(places[face])
        if count > 1 and (leak := fastest(face, remaining[0])) > 0:
            reach = 2 * max(leak, fastest(face)) * horizon if bounded else np.inf
            fewest = count - 1 if face % n in uses[face % n] else 1
            while len(remaining) > fewest and not reach < abs(remaining[0] - starts[face]):
                remaining.pop(0)
        return len(remaining) < count

    while True:
        faces = np.array([remaining[0] for remaining in places])
        box = Box(faces[:n], faces[n:], opening.centre, scales.states, 3**0.5 * (n > FEW))
        if not moved:
            return box
        redrawn = sorted(moved & used)
        points[redrawn] = box.part(redrawn).draw(random, len(t))
        finite = np.isfinite(np.append(box.upper - box.lower, controls.upper - controls.lower))
        # A face needs another look only if its rate uses a state whose range has grown.
        unsure = [i for i in range(n) if len(moved) == n or not moved.isdisjoint(uses[i])]
        moved = {i for i in unsure for face in (i, n + i) if pushed(face, bool(finite[uses[i]].all()))}


def _times(numeric: Numeric, horizon: float, random: np.random.Generator) -> Array:
    """Random times, and as many again that give each stretch between two breaks its turn, however brief it is."""
    if not np.isfinite(horizon):  # The formulas then repeat, or do not use the time.
        horizon = 0.0 if numeric.problem.autonomous else numeric.problem.horizon_range[1]
    t = random.uniform(0, horizon, POINTS_ON_A_FACE)
    if not numeric.breaks.size:
        return t
    edges = np.concatenate([[0], numeric.breaks, [horizon]])
    places = np.arange(POINTS_ON_A_FACE) % (len(edges) - 1) + random.random(POINTS_ON_A_FACE)
    return np.append(t, np.interp(places, np.arange(len(edges)), edges))


def _places(start: float, bound: float, side: int, size: float) -> list[float]:
    """Where one face may lie, from the initial state outwards. Zero is among them, and the state's bound is last."""
    places = {0.0, *(start + side * push * size for push in PUSHES)}
    between = (place for place in places if side * start <= side * place < side * bound)
    return [*sorted(between, key=lambda place: side * place), bound]
