"""Very long discounted horizons, a window at a time.

Past δt ≈ 18 an element weighs less than IPOPT's tolerance, so one NLP cannot place the late arcs. By the principle of
optimality the rest of the path is itself optimal from where it has got to. So solve a window, keep its first part, on
which the window's end has no bearing, and start again from there. The cross-check then tests the whole.
"""

import math
from dataclasses import replace

import numpy as np

from ...models.problem.easing import without_conditions
from ...models.problem.first_guess import Guess, Scales, first_guesses
from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import Problem
from ...models.problem.standard_form import stretch_of
from ...models.transcription.mesh import Mesh
from .. import clock
from ..results import Options
from .arc_search import NlpSolution
from .mesh_nlp import WorkDone
from .polynomial_path import PolynomialPath
from .rivals import distinct
from .starts import solve_finite

LONGEST, WINDOW, KEPT = 18.0, 16.0, 5.0
"""In units of 1/δ: the longest horizon solved at once, a window, and the part of it that is kept."""
AT_REST = 1e-9
MAX_WINDOWS = 60


def needs_windows(numeric: Numeric) -> bool:
    """A quota ties the start to the end however far off that is, so a problem with one is always solved whole."""
    problem, (shortest, longest) = numeric.problem, numeric.problem.horizon_range
    if numeric.discount * longest <= LONGEST or shortest < longest or numeric.steps or numeric.extras.closing:
        return False
    return not any(condition.left in problem.accumulators for condition in problem.end_conditions)


def solve_in_windows(
    numeric: Numeric, options: Options, spent: WorkDone, guesses: list[Guess] | None = None
) -> list[NlpSolution]:
    """The local optima that the first window's starts lead to, each followed to the end."""
    length, once = WINDOW / numeric.discount, replace(options, starts=1)
    opening = _window(numeric.problem, 0.0, numeric.initial, length)
    if guesses:
        found = [
            _followed(numeric, solve_finite(opening, once, spent, [guess.over(length)])[0], once, guided=True)
            for guess in guesses[: options.starts]
        ]
    else:
        found = [_followed(numeric, first, once, guided=False) for first in solve_finite(opening, options, spent)]
    return distinct(found, lambda solved: solved.path)


def _followed(numeric: Numeric, first: NlpSolution, options: Options, guided: bool) -> NlpSolution:
    """The whole path that a first window leads to. If `guided`, each window starts from the one before."""
    horizon, discount = numeric.problem.horizon_range[1], numeric.discount
    pieces: list[tuple[float, PolynomialPath]] = []
    start, latest, doubt, last = 0.0, first, first.doubt, False
    while not last:
        kept = _part(latest.path, int(np.searchsorted(latest.path.edges, KEPT / discount)))
        pieces.append((start, kept))
        start += kept.horizon
        if (rest := horizon - start - (WINDOW - 1) / discount) > 0 and _at_rest(kept):
            pieces.append((start, _resting(kept, rest)))
            start += rest
        last = discount * (horizon - start) <= LONGEST or len(pieces) >= MAX_WINDOWS
        window = _window(numeric.problem, start, kept.x[:, -1, -1], None if last else WINDOW / discount)
        clock.stage(f"solving the window from t = {start:.4g}")
        guesses = [_carried_on(latest.path, kept.horizon, window)] if guided else None
        latest = solve_finite(window, options, first.setup.spent, guesses)[0]
        doubt = doubt or latest.doubt
    return replace(first, path=_joined(numeric, [*pieces, (start, latest.path)]), doubt=doubt)


def _carried_on(path: PolynomialPath, start: float, window: Numeric) -> Guess:
    """A guess for the next window: this one's path from `start`, held before its end draws it away."""
    at = path.dense.take(path.dense.t <= path.horizon * (1 - KEPT / WINDOW))
    return replace(first_guesses(window)[0], t=at.t, x=at.x, u=at.u).over(window.problem.horizon_range[1], start)


def _window(problem: Problem, start: float, x: Array, length: float | None) -> Numeric:
    """The problem from `start` on: for `length`, with nothing asked of its end, or else to the true end."""
    objective = replace(problem.objective, horizon=problem.horizon_range[1] - start)
    if length:
        problem = without_conditions(problem, list(problem.end_conditions))
        objective = replace(objective, horizon=length, terminal=None, end_value=None)
    states = problem.states
    if start:
        objective = replace(objective, upfront=None)
        states = {name: replace(states[name], initial=value) for name, value in zip(states, x.tolist(), strict=True)}
    problem = replace(problem, objective=objective, states=states, start_time=problem.start_time + start)
    return Numeric(stretch_of(problem, start, problem.horizon_range[1]))


def _part(path: PolynomialPath, count: int) -> PolynomialPath:
    """A solution's first elements. Its modes come from its phases, so that a plain mesh has them too."""
    count = min(count, path.mesh.size - 1) or 1
    return _rebuilt(path, path.edges[: count + 1], np.arange(count), path.x, path.u, path.costates, path.multipliers)


def _rebuilt(path: PolynomialPath, edges: Array, elements: Array, *values: Array) -> PolynomialPath:
    old, ends = path.mesh, [phase.end for phase in path.phases]
    modes = old.modes or tuple(path.phases[k].mode for k in np.searchsorted(ends, old.times[:, 0]))
    modes = tuple(modes[element] for element in elements)
    x, u, costates, multipliers = (array[:, elements] for array in values)
    return replace(
        path, mesh=Mesh(edges, old.degree, modes=modes), x=x, u=u, costates=costates, multipliers=multipliers
    )


def _at_rest(path: PolynomialPath) -> bool:
    moves = np.ptp(path.x[:, -1], axis=1) / path.scales.states
    return path.numeric.problem.autonomous and bool(moves.max() < AT_REST)


def _resting(path: PolynomialPath, length: float) -> PolynomialPath:
    """A path that stays where this one ends."""
    count = min(math.ceil(length * path.numeric.discount / 2), 2000)
    still = (
        np.broadcast_to(array[..., -1:], array.shape) for array in (path.x, path.u, path.costates, path.multipliers)
    )
    return _rebuilt(path, np.linspace(0, length, count + 1), np.full(count, path.mesh.size - 1), *still)


def _joined(numeric: Numeric, pieces: list[tuple[float, PolynomialPath]]) -> PolynomialPath:
    """One solution, with the first window's sensitivities and the worst window's residual."""
    start, end = pieces[-1]
    pieces[-1] = start, _rebuilt(end, end.edges, np.arange(end.mesh.size), end.x, end.u, end.costates, end.multipliers)
    paths, degree = [path for _, path in pieces], max(path.mesh.degree for _, path in pieces)
    edges = np.concatenate([[0.0], *(start + path.edges[1:] for start, path in pieces)])
    edges[-1] = numeric.problem.horizon_range[1]
    breaks = {int(np.argmin(np.abs(edges - time))): number for number, time in enumerate(numeric.breaks)}
    edges[list(breaks)] = numeric.breaks
    modes = tuple(mode for path in paths for mode in path.mesh.modes or ())
    anchors = frozenset(e for e in range(1, len(modes)) if modes[e - 1] != modes[e])
    mesh = Mesh(edges, degree, modes=modes, anchors=anchors, breaks=breaks)
    x, u, costates, multipliers = (
        np.concatenate(arrays, axis=1) for arrays in zip(*(path.at_degree(degree) for path in paths), strict=True)
    )
    payoff = (
        mesh.weights * np.exp(-numeric.discount * mesh.times) * numeric.running(mesh.times, x[..., 1:], u)[1]
    ).sum()
    objective = float(payoff + math.exp(-numeric.discount * edges[-1]) * numeric.terminal(edges[-1], x[:, -1, -1]))
    objective += float(numeric.upfront(x[:, 0, 0]))
    point = replace(paths[0].point, objective=objective, residual=max(path.point.residual for path in paths))
    scales = Scales(
        *(np.max([getattr(path.scales, name) for path in paths], axis=0) for name in ("states", "controls", "slacks"))
    )
    return PolynomialPath(numeric, scales, mesh, point, x, u, costates, multipliers, paths[0].initial_costates)
