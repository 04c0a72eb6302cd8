"""Following steady states along their curves as one control varies, and locating the bifurcations on the way.

Each step goes along the tangent and returns to the curve by the shortest way, so a fold is no obstacle.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from .model import Array, Model
from .newton import SAME_ROOT, distinct, find_roots
from .steady import at_rest, growth_rates, is_isolated, is_smooth, modes, overdrawn, sides, spectrum, steady_states

REACH = 30.0
"""The control is followed to this many times its typical size."""
SEEDS = np.array([0.002, 0.03, 0.15, 0.5, 1.5, 6])
FLOOR = 0.05
"""Lengths along a curve are relative to |z| + FLOOR."""
LONGEST_STEP = 0.06
SHORTEST_STEP = 1e-5
CORNER = 1e-3
"""A curve that cannot be followed this near to a kink is taken to turn a corner there."""
STRAIGHT = 0.99
"""The least cosine between one tangent and the next."""
MOST_STEPS = 1500
FARTHEST = 1e4

Special = tuple[str, Array]


def trace_branches(model: Model, base: Array, k: int, include: Sequence[float]) -> tuple[list[Array], list[Special]]:
    """The curves of steady states as variable k varies from `base`, and their bifurcations in the order of k.

    The curves cross the scaled values in `include`, and reach well beyond them.
    """
    reach = max([REACH, *(2 * abs(value) for value in include)])
    span = (0.0 if model.unsigned[k] else -reach, reach)
    branches: list[Array] = []
    special: list[Special] = []
    for value in [*SEEDS, *([] if model.unsigned[k] else -SEEDS), *include]:
        controls = np.where(np.arange(len(base)) == k, value, base)[model.n :]
        for seed in steady_states(model, controls):
            if is_isolated(model, seed) and not any(_lies_on(model, seed, branch) for branch in branches):
                curve = _Curve(model, seed, k)
                backward, forward = (list(curve.follow(seed, way * curve.tangent(seed), span)) for way in (-1, 1))
                points = [*backward[::-1], seed, *forward]
                branch, found = curve.with_bifurcations(points)
                branches.append(branch)
                special += found
    unique = distinct(np.array([z for _, z in special]).reshape(-1, len(base)))
    kinds = {z.tobytes(): kind for kind, z in special}
    return branches, sorted(((kinds[z.tobytes()], z) for z in unique), key=lambda pair: pair[1][k])


def _lies_on(model: Model, z: Array, branch: Array) -> bool:
    if (model.absent(z) != model.absent(branch[0]))[: model.n].any():
        return False
    offsets = (branch - z) / (np.abs(z) + FLOOR)
    chords = np.diff(offsets, axis=0, append=offsets[-1:])
    along = np.clip(-np.sum(offsets * chords, axis=1) / (np.sum(chords**2, axis=1) + 1e-300), 0, 1)
    return bool(np.linalg.norm(offsets + along[:, None] * chords, axis=1).min() < LONGEST_STEP / 10)


class _Curve:
    """The steady states through a seed. The stocks that it lacks stay at zero, and so the curve stays regular."""

    def __init__(self, model: Model, seed: Array, k: int) -> None:
        self.model, self.k = model, k
        self.is_state = np.arange(len(seed)) < model.n
        self.present = self.is_state & ~model.absent(seed)
        self.free = self.present | (model.settling & ~self.is_state) | (np.arange(len(seed)) == k)
        self.system = at_rest(model, np.flatnonzero(self.present))

    def nearest(self, z: Array) -> Array | None:
        """The point of the curve next to z, unless the search leaves the curve."""
        roots = find_roots(self.system, z[None], self.model.unsigned & self.is_state, self.free)
        return None if not len(roots) or self.model.absent(roots[0])[self.present].any() else roots[0]

    def tangent(self, z: Array) -> Array:
        """A unit vector along the curve, in relative lengths."""
        jacobian = self.system(z[None])[1][0] * (np.abs(z) + FLOOR)
        direction = np.zeros(len(z))
        direction[self.free] = np.linalg.svd(np.nan_to_num(jacobian[:, self.free]))[2][-1]
        return direction

    def follow(self, start: Array, tangent: Array, span: tuple[float, float]) -> Iterator[Array]:
        """Points beyond `start`, until the control leaves `span`, a stock runs out or the curve closes."""
        z, step = start, LONGEST_STEP
        for count in range(MOST_STEPS):
            lengths = np.abs(z) + FLOOR
            guess = z + step * tangent * lengths
            allowed = span[0] <= guess[self.k] and (guess[self.present & self.model.unsigned] > 0).all()
            ahead = self.nearest(guess) if allowed and not overdrawn(self.model, guess[None])[0] else None
            if ahead is not None and span[0] <= ahead[self.k] and np.linalg.norm((ahead - guess) / lengths) < step / 4:
                turned = self.tangent(ahead)
                if abs(turned @ tangent) > STRAIGHT:
                    z, tangent, step = ahead, turned * np.sign(turned @ tangent), min(1.5 * step, LONGEST_STEP)
                    yield z
                    closed = count > 20 and np.linalg.norm((z - start) / lengths) < step / 2
                    if closed or z[self.k] > span[1] or np.abs(z[self.is_state]).max() > FARTHEST:
                        return
                    continue
            step /= 3
            if step < SHORTEST_STEP:
                if (turn := self._round_corner(z)) is None:
                    return
                (z, tangent), step = turn, LONGEST_STEP
                yield z

    def _round_corner(self, z: Array) -> tuple[Array, Array] | None:
        """If z is beside a kink: the point of the curve just beyond that, and the tangent that leads on from there."""
        model, lengths = self.model, np.abs(z) + FLOOR
        (values,), (jacobian,) = model.evaluate(z[None])
        distances = {row: values[row] / np.linalg.norm(jacobian[row] * lengths) for row in model.limit_rows("kink")}
        if not (near := [row for row, distance in distances.items() if abs(distance) < CORNER]):
            return None
        row = min(near, key=lambda row: abs(distances[row]))
        beyond = -np.copysign(SHORTEST_STEP, values[row]) * np.linalg.norm(jacobian[row] * lengths)

        def system(points: Array) -> tuple[Array, Array]:
            (rest, rest_slopes), (rows, slopes) = self.system(points), model.evaluate(points)
            return np.hstack([rest, rows[:, [row]] - beyond]), np.hstack([rest_slopes, slopes[:, [row]]])

        roots = find_roots(system, z[None], model.unsigned & self.is_state, self.free)
        if not len(roots):
            return None
        tangent = self.tangent(roots[0])
        return roots[0], tangent * np.sign(beyond * (jacobian[row] * lengths) @ tangent)

    def with_bifurcations(self, points: list[Array]) -> tuple[Array, list[Special]]:
        """The points with each bifurcation put in its place, and the bifurcations."""
        middle = points[len(points) // 2]
        if not (is_smooth(self.model, middle) or sides(self.model, middle)):
            return np.array(points), []
        growth = [spectrum(self.model, z).real for z in points]
        # A point that happens to be neutral is passed over, so that its neighbours bracket the change.
        decided = [(j, int((parts > 0).sum())) for j, parts in enumerate(growth) if parts.all()]
        found = []
        for (i, before), (j, after) in reversed(list(pairwise(decided))):
            if before != after and (special := self._locate(points[i], points[j], min(before, after))):
                found.append(special)
                points[i + 1 : j] = [special[1]]
        return np.array(points), found

    def _locate(self, first: Array, last: Array, rank: int) -> Special | None:
        """Where between two points the mode that is `rank`-th in its growth turns from fading to growing."""

        def point(fraction: float) -> Array:
            z = first + fraction * (last - first)
            on_curve = self.nearest(z)
            return z if on_curve is None else on_curve

        def crossing(fraction: float) -> Array:
            return np.asarray(modes(self.model, point(fraction))[rank])

        def growth(fraction: float) -> float:
            return float(growth_rates(self.model, crossing(fraction)).real)

        fraction = brentq(growth, 0, 1, xtol=1e-14, disp=False)
        z, eigenvalue, small = point(fraction), crossing(fraction), SAME_ROOT * self.model.speeds.max()
        if abs(growth(fraction)) > small:  # It jumped the axis, at a kink or at a pole of the rates.
            return ("fold", z) if sides(self.model, z) and (z - first)[self.k] * (last - z)[self.k] < 0 else None
        if abs(eigenvalue.imag) > small:
            return "hopf", z
        if self.model.problem.discrete and eigenvalue.real < -1:
            return "flip", z
        ways = [self.tangent(end) for end in (first, last)]
        turns_back = ways[0][self.k] * ways[1][self.k] * (ways[0] @ ways[1]) < 0
        return "fold" if turns_back else "transcritical", z
