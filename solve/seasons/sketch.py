"""A rough path over many periods, and what it shows: after how many of them it repeats, and with what prices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...models.problem.first_guess import Guess, cycles, first_guesses
from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import Condition
from ...models.transcription.mesh import Mesh, plain_mesh
from .. import clock
from ..direct.arc_search import NlpSolution, Setup, guess_from
from ..direct.infinite.sketch import resized
from ..direct.mesh_nlp import NotSolved
from ..direct.starts import surveys
from ..direct.survey import setup_for
from ..paths import Path, after
from ..search.scouting import ROUGH
from .stretches import MOST_PERIODS, Seasons

RESPONSE_TIMES, LONGEST_FADE = 20, 15.0
"""A sketch lasts this many of the states' response times, or until δt reaches this."""
FEWEST_PERIODS, MOST_AT_FIRST = 8, 80
TRUSTED = 0.6
"""The share of a sketch that is kept. After it, the end of the horizon draws the path away."""
ELEMENTS, FEWEST_PER_SEASON, MOST_PER_SEASON = 300, 4, 12
"""A sketch has about this many elements, within these limits for each rise and fall of the formulas."""
DEGREE = 2
LEAST_WORTH = 1e-3
MOST_REPEATS = 12
"""The longest cycle looked for, in periods."""
ALIKE = 0.01
"""States that differ by this share of their size have repeated, as far as a sketch can tell."""


@dataclass(frozen=True, eq=False)
class Sketch:
    """Whole periods of a path. `costates` are those at the start of each, and at the end.

    `length` is the horizon that it was solved over, `size` that of its objective, and `merit` the objective,
    signed to be maximised.
    """

    seasons: Seasons
    guess: Guess
    costates: Array
    length: float
    size: float
    merit: float

    @property
    def worth(self) -> float:
        """The most that one size of a state is worth late on; or a little of the objective, if prices are nil."""
        late = np.abs(self.prices[:, self.periods // 2 :]).max(axis=1) * self.sizes
        return float(late.max(initial=LEAST_WORTH * self.size))

    @property
    def prices(self) -> Array:
        """The `telling` states' costates."""
        return self.costates[self.seasons.telling]

    @property
    def periods(self) -> int:
        return int(self.costates.shape[1]) - 1

    @property
    def sizes(self) -> Array:
        return self.guess.scales.states[self.seasons.telling]

    def states(self, every: int = 1) -> Array:
        """The `telling` states at the start of every so many periods."""
        times = self.seasons.period * np.arange(0, self.periods + 1, every)
        return self.guess.at(times)[0][self.seasons.telling]

    def with_limits_used_up(self) -> "Sketch":
        """Noting each fixed limit that the last period stays on, with all that moves its state at its least."""
        seasons, scales = self.seasons, self.guess.scales
        problem, last = seasons.problem, self.guess.over(seasons.period, self.guess.t[-1] - seasons.period)
        least = np.reshape([problem.bounds(name) for name in problem.controls], (-1, 2))[:, 0]
        at_least = np.abs(last.u.T - least).max(axis=0) <= ALIKE * scales.controls
        idle = {
            name: float(value) for name, value, rests in zip(problem.controls, least, at_least, strict=True) if rests
        }
        limits: list[Condition] = []
        levers: set[str] = set()
        for limit in filter(seasons.is_fixed_limit, problem.path_conditions):
            i = list(problem.states).index(limit.left)
            moving = problem.variables_in(problem.states[limit.left].rate) & problem.controls.keys()
            on_it = np.abs(last.x[i] - problem.number(limit.right)).max() <= ALIKE * scales.states[i]
            if on_it and moving and moving <= idle.keys():
                limits, levers = [*limits, limit], levers | moving
        idle = {name: value for name, value in idle.items() if name in levers}
        return replace(self, seasons=replace(seasons, used_up=tuple(limits), idle=idle))

    def is_apart(self, other: Guess, by: float) -> bool:
        """Whether another path differs at the start of some period, by this share of the states' sizes."""
        times = self.seasons.period * np.arange(self.periods + 1)
        gaps = np.abs(self.guess.at(times)[0] - other.at(times)[0]).max(axis=1)
        return bool((gaps > by * self.guess.scales.states).any())

    def repeats(self) -> list[int]:
        """The numbers of periods after which the path may be repeating by its end, the likeliest first."""
        x = self.states() / self.sizes[:, None]
        gaps = {}
        for count in range(1, min(self.periods // 2, MOST_REPEATS) + 1):
            late = np.arange(max(self.periods - count + 1, count), self.periods + 1)
            gaps[count] = np.abs(x[:, late] - x[:, late - count]).max(initial=0)
        return sorted(gaps, key=lambda count: (max(gaps[count], ALIKE), count)) or [1]


def sketch_of(seasons: Seasons, path: Path, like: Guess, share: float = 1.0) -> Sketch:
    """The first `share` of a solution, in whole periods."""
    periods = max(round(share * path.horizon / seasons.period), 1)
    starts = np.minimum(after(seasons.period * np.arange(periods + 1)), path.horizon)
    guess = resized(guess_from(path, like).over(periods * seasons.period))
    return Sketch(
        seasons,
        guess,
        path.sample(starts).costates,
        path.horizon,
        path.sizes.objective,
        path.numeric.sense * path.objective,
    )


def first_length(seasons: Seasons) -> int:
    """In periods."""
    pace = first_guesses(seasons.stretch(MOST_PERIODS * seasons.period / 10))[0].pace
    return min(whole_periods(seasons, RESPONSE_TIMES / pace), MOST_AT_FIRST)


def whole_periods(seasons: Seasons, time: float) -> int:
    """The length of a sketch that should last this long."""
    longest = seasons.after(LONGEST_FADE) / seasons.period
    return math.ceil(min(max(time / seasons.period, FEWEST_PERIODS), max(longest, 2), MOST_PERIODS))


def sketches(seasons: Seasons, periods: int, guess: Guess | None = None) -> list[Sketch]:
    """From a guess, or from the usual starts; the best first. Nothing is asked of the end. Raises `SolveError`."""
    clock.stage(f"sketching {periods} periods")
    numeric = seasons.stretch(periods * seasons.period)
    options = replace(seasons.options, elements=None)

    def solve(setup: Setup, start: Guess, fineness: float) -> NlpSolution:
        mesh_nlp = setup.nlp_on(_rough_mesh(seasons, numeric, periods, start.pace, fineness))
        return NlpSolution(setup, mesh_nlp, mesh_nlp.solve(start.at, start.scales, setup.cold))

    found = surveys(numeric, options, seasons.spent, [guess] if guess else None, solve)
    like = guess or first_guesses(numeric)[0]
    return [sketch_of(seasons, solved.path, like, TRUSTED) for solved in found]


def rough_sketches(seasons: Seasons, periods: int, like: Guess, guesses: list[Guess]) -> Iterator[Sketch | None]:
    """One for each guess, all on one mesh; None where IPOPT does not converge."""
    numeric = seasons.stretch(periods * seasons.period)
    setup = setup_for(numeric, like, replace(seasons.options, elements=None), seasons.spent)
    mesh_nlp = setup.nlp_on(_rough_mesh(seasons, numeric, periods, like.pace))
    for count, guess in enumerate(guesses, 1):
        clock.stage(f"searching from start {count} of {len(guesses)}")
        try:
            yield sketch_of(seasons, mesh_nlp.solve(guess.at, like.scales, ROUGH), like, TRUSTED)
        except NotSolved:
            yield None


def _rough_mesh(seasons: Seasons, numeric: Numeric, periods: int, pace: float, fineness: float = 1) -> Mesh:
    """Every period gets the same elements, so that a path that repeats is seen to. Controls are held over each."""
    rises = max(round(cycles(seasons.stretch(seasons.period), seasons.period)), 1)
    per_season = np.clip(ELEMENTS / periods / rises, FEWEST_PER_SEASON, MOST_PER_SEASON)
    count = math.ceil(fineness * max(per_season * min(rises, 3), min(pace * seasons.period, 60)))
    if numeric.steps:
        # Edges that fell between a stepped control's own would only make slivers.
        steps = round(seasons.period / min(numeric.steps.values()))
        count = steps * max(round(count / steps / 2), 1)
    edges = np.linspace(0, periods * seasons.period, periods * count + 1)
    return plain_mesh(numeric, edges, DEGREE, set(range(numeric.m)) - numeric.steps.keys())
