"""Rough solves from many starts, on a coarse mesh, to see whether any leads somewhere new."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...models.problem.edges import cut
from ...models.problem.first_guess import Guess, cycles, first_guesses
from ...models.problem.numeric import Numeric
from ...models.problem.problem import Problem
from ...models.transcription.mesh import plain_mesh
from .. import clock
from ..direct.arc_search import NlpSolution, guess_from
from ..direct.mesh_nlp import LOCAL, MeshNlp, NotSolved, WorkDone
from ..direct.solver import Optimum
from ..direct.survey import setup_for
from ..results import Options
from .simulation import Simulator
from .starts import varied_starts

WORK = 4e5
"""For all the starts together, in variables × iterations: a second or two. The first few are always tried."""
FEWEST_STARTS = 2
FEWEST_ELEMENTS, MOST_ELEMENTS = 30, 80
DEGREE, FINER = 2, 4
ROUGH = LOCAL | {"tol": 1e-7, "acceptable_tol": 1e-6, "max_iter": 150, "mu_init": 1e-4}
STAND_IN_FADE = 8.0
"""δT of the finite horizon that stands in for an infinite one."""
TRUSTED = 0.6
"""The share of a stand-in's path that its artificial end leaves alone."""


@dataclass(eq=False)
class Scouting:
    """`baseline` is where the best plan so far goes on the coarse mesh: what the others' values compare with."""

    problem: Problem
    like: Guess
    baseline: NlpSolution | None = None
    found: list[NlpSolution] = field(default_factory=list)
    tried: list[str] = field(default_factory=list)
    """The kind of each start."""

    def guess(self, solved: NlpSolution) -> Guess:
        """A rough solution as a start for the real problem."""
        guess = guess_from(solved.path, self.like)
        return guess if solved.path.numeric.stated == self.problem else guess.over(TRUSTED * guess.t[-1])


def scout(problem: Problem, best: Optimum | None) -> Scouting:
    """Solve roughly from the best plan so far, if there is one, and from varied starts until the work is used up."""
    numeric = Numeric(_finite(problem, best))
    like, present = first_guesses(numeric)[0], None
    if best:
        present = guess_from(best.path, like)
        sizes = (
            np.maximum(getattr(like.scales, name), getattr(present.scales, name)) for name in ("states", "controls")
        )
        like = replace(like, scales=replace(like.scales, **dict(zip(("states", "controls"), sizes, strict=True))))
        if math.isinf(problem.horizon_range[1]):
            present = present.over(numeric.problem.horizon_range[1])
    solver, scouting = _RoughSolver(numeric, like), Scouting(problem, like)
    scouting.baseline = solver.solve(present) if present else None
    stakes = best.path.sizes.objective if best else _stakes(numeric, like)
    starts = varied_starts(problem, Simulator(numeric, like, stakes), present)
    for start in starts:
        if solver.setup.spent.work > WORK and len(scouting.tried) >= FEWEST_STARTS:
            break
        scouting.tried.append(start.kind)
        clock.stage(f"searching from start {len(scouting.tried)} of {len(starts)}")
        if solved := solver.solve(start.guess):
            scouting.found.append(solved)
    return scouting


def finer(rough: NlpSolution) -> NlpSolution | None:
    """A rough solution again, with each element cut up. That frees a switch that the coarse mesh held in place."""
    path = rough.path
    edges = cut(path.edges, np.full(path.mesh.size, FINER))
    mesh_nlp = rough.setup.nlp_on(plain_mesh(path.numeric, edges, DEGREE, path.mesh.held))
    try:
        return NlpSolution(rough.setup, mesh_nlp, mesh_nlp.solve(path, path.scales, ROUGH))
    except NotSolved:
        return None


def _finite(problem: Problem, best: Optimum | None) -> Problem:
    if math.isfinite(problem.horizon_range[1]):
        return problem
    if best and best.tail and best.tail.rule.period:
        horizon = best.path.horizon  # A coarse mesh over any longer would step over the cycles.
    elif problem.discount > 0:
        horizon = STAND_IN_FADE / problem.discount
    else:
        horizon = 2 * best.path.horizon if best else 10.0
    return replace(problem, objective=replace(problem.objective, horizon=horizon))


def _stakes(numeric: Numeric, guess: Guess) -> float:
    """The size of the objective, with no solution to go by."""
    payoffs = np.abs(numeric.running(guess.t, guess.x, guess.u)[1]) * np.exp(-numeric.discount * guess.t)
    total = np.trapezoid(payoffs, guess.t) + abs(numeric.terminal(guess.t[-1], guess.x[:, -1]))
    total += abs(numeric.upfront(guess.x[:, 0]))
    return float(total) if 0 < total < math.inf else 1.0


class _RoughSolver:
    """Holds each control over each element. The NLP is built once for each final time that a start has."""

    def __init__(self, numeric: Numeric, like: Guess) -> None:
        self.setup, self._like = setup_for(numeric, like, Options(), WorkDone()), like
        self._built: dict[float, MeshNlp] = {}

    def solve(self, guess: Guess) -> NlpSolution | None:
        horizon = float(np.clip(guess.t[-1], *self.setup.numeric.problem.horizon_range))
        if horizon not in self._built:
            self._built[horizon] = self._build(horizon)
        mesh_nlp = self._built[horizon]
        try:
            return NlpSolution(self.setup, mesh_nlp, mesh_nlp.solve(guess.at, self._like.scales, ROUGH))
        except NotSolved:
            return None

    def _build(self, horizon: float) -> MeshNlp:
        """Elements lengthen as e^(δt/3), since late errors cost little."""
        numeric = self.setup.numeric
        wish = horizon * self._like.pace + 8 * cycles(numeric, horizon)
        shares = np.linspace(0, 1, int(np.clip(wish, FEWEST_ELEMENTS, MOST_ELEMENTS)) + 1)
        fade = float(np.clip(numeric.discount * horizon / 3, 1e-6, 4))
        edges = horizon * np.log1p(shares * math.expm1(-fade)) / -fade
        if numeric.steps:
            # The periods' own edges are added, and others that fall close to them would only make slivers.
            periods = max(len(numeric.period_starts(c)) for c in numeric.steps)
            edges = np.arange(0, horizon * (1 - 1e-6), min(numeric.steps.values()) / math.ceil(len(shares) / periods))
            edges = np.append(edges, horizon)
        edges[-1] = horizon
        held = [c for c in range(numeric.m) if c not in numeric.steps]
        return self.setup.nlp_on(plain_mesh(numeric, edges, DEGREE, held))
