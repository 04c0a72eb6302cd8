"""From the first optimum found to the best one, with the evidence for it.

The cheapest argument comes first: sufficient conditions, then dynamic programming, then other starts. Work is limited
by counting it, so the answer does not depend on the machine's speed.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...models.problem.first_guess import first_guesses
from ...models.problem.problem import Problem
from .. import clock
from ..checks.second_order import curvature
from ..checks.sufficiency import sufficient_conditions
from ..checks.tolerances import OBJECTIVE_GAP
from ..direct.arc_search import NlpSolution, guess_from
from ..direct.infinite.tail import NoFiniteValue
from ..direct.rivals import apart, distinct
from ..direct.solver import Optimum
from ..dynamic import judge_on_grid, solve_on_grid
from ..results import InfeasibleError, Options, SolveError
from .candidates import OVERSTATEMENT, Candidates
from .rapid_approach import most_rapid_approach
from .scouting import Scouting, finer, scout

GRID_ROUNDS, ESCAPES = 3, 3
CHEAP = 2e5
"""Where the first solve took no more work than this, lesser optima are worth a full solve too, to be listed."""
FULL_SOLVES = 2
UNSHARED_ERROR = 0.1
"""Solutions on one mesh err alike. A gain of less than this share of the error is not worth a costly solve."""
CLEAR_GAIN = 1e-3
"""What a rough solution must gain on a full one, beyond its estimated error, to be taken for another optimum."""


@dataclass(frozen=True, eq=False)
class Findings:
    """`evidence` says what was done. If `conclusive`, it shows the best plan to be global, once that is verified."""

    best: Optimum
    candidates: Candidates
    conclusive: bool
    evidence: str


def find_best(problem: Problem, options: Options, direct: Callable[[Problem], list[Optimum]]) -> Findings:
    """Solve by the `direct` method, and then look further. Raises `SolveError` if nothing gives a solution."""
    try:
        search = _Search(problem, options, direct(problem))
    except SolveError as error:
        if isinstance(error, InfeasibleError | NoFiniteValue) or not options.search:
            raise
        search = _Search(problem, options, [])
        if not search.rescue():
            raise
    search.leave_saddles()
    conclusive = search.by_sufficient_conditions() or (options.search and search.by_grid())
    if options.search and not conclusive:
        first = search.best
        search.by_other_starts()
        if search.best is not first:
            search.leave_saddles()
            conclusive = search.by_grid()
    return Findings(search.best, search.candidates, conclusive, search.evidence(conclusive))


def conclusive_argument(optimum: Optimum, options: Options) -> str:
    """Evidence that no plan beats this one, if there is any to be had without another solve."""
    if (conditions := _sufficient(optimum, options)) or not options.search:
        return conditions
    judgement = judge_on_grid(optimum.problem, optimum.trajectory, options.rule)
    return judgement.evidence if judgement and judgement.outcome == "no better" else ""


def _sufficient(optimum: Optimum, options: Options) -> str:
    """The most rapid approach goes through all the stocks within reach, so it counts as a search."""
    return sufficient_conditions(optimum) or (most_rapid_approach(optimum) if options.search else "")


class _Search:
    def __init__(self, problem: Problem, options: Options, found: list[Optimum]) -> None:
        self.problem, self.options = problem, options
        self.candidates = Candidates(problem, options, found)
        self._cheap = bool(found) and found[0].spent.work <= CHEAP
        self._argument, self._lead_lost = "", False
        self._scouting: Scouting | None = None

    @property
    def best(self) -> Optimum:
        assert self.candidates.best
        return self.candidates.best

    def rescue(self) -> bool:
        """Where the plain solve failed, start from the grid's path, or else from the best rough solution."""
        clock.stage("dynamic programming")
        if grid := solve_on_grid(self.problem, self.options.rule):
            if grid.error == float("inf"):
                return False  # The value may have no bound, and a local optimum would hide that.
            if self.candidates.solve_from(grid.guess):
                return True
        self._scouting = scouting = scout(self.problem, None)
        rough = distinct(scouting.found, lambda solved: solved.path)
        clock.stage("the direct method, from the best of the other starts")
        return bool(rough) and self.candidates.solve_from(scouting.guess(rough[0]))

    def leave_saddles(self) -> None:
        for _ in range(ESCAPES):
            found = curvature(self.best.solved)
            if not found.gain > OBJECTIVE_GAP:
                return
            clock.stage("leaving a saddle point")
            like = guess_from(self.best.path, first_guesses(self.best.path.numeric)[0])
            gains = [self.candidates.solve_from(guess) for guess in found.escapes(like)]
            if not any(gains):
                return

    def by_sufficient_conditions(self) -> bool:
        clock.stage("testing sufficient conditions")
        self._argument = _sufficient(self.best, self.options)
        return bool(self._argument)

    def by_grid(self) -> bool:
        """Hold the best plan against the grid. Where the grid's own path leads to a better one, hold that instead."""
        for attempt in range(GRID_ROUNDS):
            clock.stage("dynamic programming")
            judgement = judge_on_grid(self.problem, self.best.trajectory, self.options.rule)
            if judgement is None:
                return False
            self._argument = judgement.evidence
            if judgement.outcome == "no better":
                return True
            if judgement.guess is None or attempt == GRID_ROUNDS - 1:
                break
            clock.stage("the direct method, from the grid's best path")
            if not self.candidates.solve_from(judgement.guess):
                break
        return False

    def by_other_starts(self) -> None:
        """Solve in full from the rough solutions that are new and may be better."""
        if self._scouting:
            return
        self._scouting = scouting = scout(self.problem, self.best)
        first, roughs = self.best.path, list(scouting.found)
        known = scouting.baseline.path if scouting.baseline else first
        if scouting.baseline and known.gain_over(first) > CLEAR_GAIN + scouting.baseline.path.error:
            known, roughs = first, [*roughs, scouting.baseline]  # The plan itself slid to something better.
        new = [rough for rough in distinct(roughs, lambda solved: solved.path) if apart(rough.path, known)]
        for rough in new[: FULL_SOLVES if self._cheap else 1]:
            gain = rough.path.gain_over(known)
            # An optimum that is not unique has many paths of one value, and they are no rivals.
            tied, promising = abs(gain) <= OBJECTIVE_GAP, gain > UNSHARED_ERROR * rough.path.error
            if tied or not (promising or self._cheap):
                continue
            in_doubt = not self._cheap and gain < rough.path.error and known is not first
            if in_doubt and scouting.baseline and _lead_vanishes(rough, scouting.baseline):
                continue
            clock.stage("the direct method, from a promising start")
            self.candidates.solve_from(scouting.guess(rough))
            if self.best.path is first and gain > OBJECTIVE_GAP + OVERSTATEMENT * rough.path.error:
                self._keep_rough(rough)

    def _keep_rough(self, rough: NlpSolution) -> None:
        """The full solve lost its way. A rough plan that is admissible and better is still the better plan."""
        if rough.path.numeric.stated == self.problem:
            doubt = "the plan is on a coarse mesh, as a finer solve did not stay with it"
            self.candidates.offer(Optimum(self.problem, replace(rough, doubt=doubt), rough.setup.spent))
        self._lead_lost = self.best.solved.path is not rough.path

    def evidence(self, conclusive: bool) -> str:
        if conclusive:
            return self._argument
        sentences = [self._argument] if self._argument else []
        if self.options.starts > 1:
            sentences.append(f"The direct method was run from {self.options.starts} starts, as asked.")
        if scouting := self._scouting:
            kinds = ", ".join(f"{kind}: {count}" for kind, count in Counter(scouting.tried).items())
            tried = f"Other starts tried: {len(scouting.tried)} ({kinds}), of which {len(scouting.found)} converged."
            sentences.append(tried if scouting.tried else "No other start could be simulated to the end.")
            if self._lead_lost:
                sentences.append("One of them looked better on a coarse mesh, but a full solve did not bear that out.")
        else:
            sentences.append("The search for a better plan was skipped, as asked.")
        return " ".join(sentences)


def _lead_vanishes(rough: NlpSolution, baseline: NlpSolution) -> bool:
    """Whether a gain was the coarse mesh's doing. A finer one tells that for far less than a costly full solve."""
    clock.stage("comparing a promising start on a finer mesh")
    new, old = finer(rough), finer(baseline)
    return bool(new and old and new.path.gain_over(old.path) <= UNSHARED_ERROR * new.path.error)
