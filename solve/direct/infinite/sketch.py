"""A sketch is a rough path over a long time. This makes one, and reads from it where the path is going."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....models.problem.first_guess import Guess, first_guesses
from ....models.problem.numeric import Array
from ...equilibria.turnpike import Turnpike, nearest_turnpike, typed_model
from ..arc_search import NlpSolution, guess_from
from ..mesh_nlp import COLD, LOCAL, NotSolved
from ..out_of_reach import explain_infeasibility
from ..rivals import distinct
from ..starts import surveys
from ..survey import probe, setup_for
from .tail import Job

TRUSTED = 0.6
"""The share of a rough solve that is kept. After it, the end of the horizon draws the path away."""
SHORTENING = 6
ARRIVED = 1e-3
"""How near a steady state a path must come, relative to its states' sizes, for its arcs to be known."""
ABSURD = 1e3
"""A rough solve that is worse than the best by this many times the objective's size has only blown up."""
FAR = 3.0
"""A steady control that is this many times its size from a sketch's has nothing to do with it."""
LEAST_SWING = 0.02
"""A state that goes up and down by less than this share of its size is not cycling."""


def first_sketches(job: Job, horizon: float) -> tuple[list[Guess], float]:
    """A sketch for each distinct start, and the horizon that they were solved over. Raises `SolveError`.

    States that grow or shrink by many powers of ten can defeat a long solve, so a shorter one is tried next.
    """
    for length in (horizon, horizon / SHORTENING):
        if found := sketches(job, length, job.options.starts):
            return found, length
    numeric = job.finite(horizon)
    persistent = surveys(numeric, replace(job.options, elements=None), job.spent, None, probe)
    return _trusted(persistent, first_guesses(numeric)[0]), horizon


def sketches(job: Job, horizon: float, starts: int, guess: Guess | None = None, fineness: float = 1) -> list[Guess]:
    """Solve roughly with nothing asked of the end, from a guess or from some starts. Raises `InfeasibleError`."""
    numeric, found = job.finite(horizon), []
    guesses = [guess.over(horizon)] if guess else first_guesses(numeric, starts)[:starts]
    for k, start in enumerate(guesses):
        setup = setup_for(numeric, start, replace(job.options, elements=None), job.spent)
        try:
            found.append(probe(replace(setup, cold=LOCAL if k or guess else COLD), start, fineness))
        except NotSolved as failure:
            if failure.point.infeasible and not k:
                explain_infeasibility(numeric, start, job.spent)
    return _trusted(distinct(found, lambda rough: rough.path), guesses[0]) if found else []


def _trusted(solutions: list[NlpSolution], like: Guess) -> list[Guess]:
    paths, best = [rough.path for rough in solutions], solutions[0].path
    sane = [path for path in paths if abs(path.objective - best.objective) <= ABSURD * best.sizes.objective]
    return [resized(guess_from(path, like).over(TRUSTED * path.horizon)) for path in sane]


def resized(sketch: Guess) -> Guess:
    """With no state sized above its own largest value, as it would be by a part of the path that has been cut off."""
    largest, sizes = np.abs(sketch.x).max(axis=1), sketch.scales.states
    return replace(sketch, scales=replace(sketch.scales, states=np.where(largest > 1e-9 * sizes, largest, sizes)))


def distances(job: Job, turnpike: Turnpike, x: Array, sizes: Array) -> Array:
    """How far some states are from a steady state, relative to their sizes."""
    names = list(job.problem.states)
    gaps = [np.abs(x[i] - turnpike.point[name]) / sizes[i] for i, name in enumerate(names) if name in turnpike.point]
    return np.asarray(np.max([0 * x[0], *gaps], axis=0))


def approached(job: Job, sketch: Guess, within: float) -> Turnpike | None:
    """The optimal steady state that a sketch closes in on, if it comes `within` some distance.

    Tallies are left to grow, unless one has run into a condition on it: then it must come to rest too.
    """
    problem, sizes = job.problem, sketch.scales.states
    x, u = sketch.at(np.linspace(0, sketch.t[-1], 25))
    slacks = job.numeric.running(0.0, x[:, -1], u[:, -1])[2] / sketch.scales.slacks
    tight = problem.names_in(c.slack for c, g in zip(problem.path_conditions, slacks, strict=True) if g < ARRIVED)
    names = list(problem.states)
    resting = [i for i in job.telling if names[i] in tight or i in job.stocks]
    model = typed_model(problem, tuple(names[i] for i in resting), np.r_[sizes[resting], sketch.scales.controls])
    turnpike = nearest_turnpike(model, np.vstack([x[resting], u]).T[12::3])
    # A payoff such as −1/h only levels off, and the conditions all but hold at any huge control.
    if not turnpike or np.abs(turnpike.extremal.z[model.n :] - u[:, -1] / sketch.scales.controls).max() > FAR:
        return None
    gaps = distances(job, turnpike, x, sizes)
    return turnpike if gaps[-6:].min() < min(within, gaps[:13].max() + ARRIVED) else None


@dataclass(frozen=True, eq=False)
class Swings:
    """The `times` at which a path begins each swing, and the `heights` of the swings between them."""

    times: Array
    heights: Array
    turns: bool = False
    """Whether it goes both up and down late in the sketch, even if there is no whole swing."""

    @property
    def decay(self) -> float:
        """The height of the last swing as a share of the first's; zero if there are too few to tell."""
        return float(self.heights[-1] / self.heights[0]) if len(self.heights) > 1 else 0.0


def swings(job: Job, sketch: Guess) -> Swings:
    """The swings of the stock that varies most late in a sketch. Each begins as it rises through its middle level."""
    t, x = sketch.t, sketch.x[job.stocks] / sketch.scales.states[job.stocks, None]
    late = x[:, t >= t[-1] / 2]
    if np.ptp(late, axis=1).max(initial=0) < LEAST_SWING:
        return Swings(np.zeros(0), np.zeros(0))
    i = int(np.argmax(np.ptp(late, axis=1)))
    above = x[i] - (late[i].min() + late[i].max()) / 2
    rises = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
    times = t[rises] + np.diff(t)[rises] * above[rises] / (above[rises] - above[rises + 1])
    heights = np.array([np.ptp(above[a:b]) for a, b in zip(rises, rises[1:], strict=False)])
    return Swings(times, heights, bool(np.abs(np.diff(late[i])).sum() > np.ptp(late[i]) + LEAST_SWING))


def first_horizon(job: Job, longest: float) -> float:
    """Thirty response times; or ten units, if neither discounting nor the states' own pace gives a time scale."""
    trial = longest if math.isfinite(longest) else 1e6
    pace = first_guesses(job.finite(trial))[0].pace
    return min(30 / pace, longest) if math.isfinite(longest) or pace * trial > 1.01 else 10.0
