"""Is there a better plan? Leave a saddle; then try concavity, dynamic programming and other starts, in that order."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from ...models.errors import InputError
from ...models.yearly.guess import Start
from .. import clock
from ..checks.tolerances import OBJECTIVE_GAP
from ..direct.mesh_nlp import COLD, LOCAL
from ..results import Options, SolveError
from .concavity import concavity_argument
from .direct import Direct, DirectSolution
from .moves import Scout
from .on_grid import GridOpinion, grid_opinion
from .referee import plan_checks
from .trajectory import plain_trajectory

MOST_ESCAPES = 3
MOST_RIVALS = 5
LEAST_STARTS, MOST_STARTS = 2, 12
WORK = 250_000
"""Variables × iterations for the other starts."""
SCOUTED = LOCAL | {"max_iter": 150}
ROUNDS = 3
"""The search starts again around each better plan, up to this many times."""


@dataclass
class Findings:
    """`found` holds the different solutions: the admissible ones first, each kind from the best down."""

    direct: Direct
    on_better: Callable[[DirectSolution], None]
    found: list[DirectSolution] = field(default_factory=list)
    admissible: set[DirectSolution] = field(default_factory=set)
    starts: int = 0
    conclusive: bool = False
    evidence: str = ""

    @property
    def best(self) -> DirectSolution:
        return self.found[0]

    @property
    def rivals(self) -> list[DirectSolution]:
        settled = (s for s in self.found[1:] if s in self.admissible and s.error <= OBJECTIVE_GAP)
        return list(islice((s for s in settled if s.solved.curvature[0] <= OBJECTIVE_GAP), MOST_RIVALS))

    def add(self, solution: DirectSolution) -> bool:
        """Whether it is the new best."""
        self.starts += 1
        if all(check.passed for check in plan_checks(solution.problem, solution) if check.name != "tail"):
            self.admissible.add(solution)
        for other in self.found:
            room = (1e-2 * OBJECTIVE_GAP + solution.error + other.error) * other.sizes.objective
            if abs(other.value - solution.value) <= room and (
                other in self.admissible or solution not in self.admissible
            ):
                if solution.error < 0.1 * other.error and other.error > self.direct.tolerance:
                    self.found.remove(other)
                    break
                return False
        self.found.append(solution)
        self.found.sort(key=lambda s: (s not in self.admissible, s.error * s.sizes.objective - s.value))
        if self.best is solution and solution in self.admissible:
            self.on_better(solution)
        return self.best is solution

    def try_from(self, starts: Iterable[Start], settings: Mapping[str, Any] = SCOUTED) -> bool:
        """Whether any of the starts leads to a new best."""
        improved = False
        for start in starts:
            try:
                improved |= self.add(self.direct.solve(start, settings, rival=self.best))
            except (SolveError, InputError):
                self.starts += 1
        return improved


def find_best(
    direct: Direct, first: DirectSolution, options: Options, on_better: Callable[[DirectSolution], None]
) -> Findings:
    findings = Findings(direct, on_better)
    findings.add(first)
    _leave_saddles(findings)
    if options.starts > 1:
        findings.try_from(
            Scout(direct.recursion, findings.best.start, findings.best.sizes, seed=1).random_starts(options.starts),
            COLD,
        )
    findings.evidence = concavity_argument(findings.best)
    findings.conclusive = bool(findings.evidence)
    if findings.conclusive:
        return findings
    if not options.search:
        findings.evidence = "Sufficient conditions do not hold, and the search for a better plan was turned off."
        return findings

    clock.stage("searching for a better plan")
    grid = _against_grid(findings)
    if grid and grid.confirms(findings.best):
        findings.conclusive, findings.evidence = True, grid.evidence
        return findings
    simulated = _other_starts(findings)
    _leave_saddles(findings)
    if grid and grid.priced:
        grid = _against_grid(findings)
    if grid and grid.confirms(findings.best):
        findings.conclusive, findings.evidence = True, grid.evidence
    else:
        doubt = f"{grid.evidence} That does not confirm the plan. " if grid else ""
        findings.evidence = (
            f"Sufficient conditions do not hold. {doubt}Of {simulated:,} simulated plans the most promising were "
            f"solved in full, and this is the best from {findings.starts} starts."
        )
    return findings


def _leave_saddles(findings: Findings) -> None:
    for _ in range(MOST_ESCAPES):
        gain, starts = findings.best.solved.curvature
        if not (gain > OBJECTIVE_GAP and findings.try_from(starts)):
            return


def _against_grid(findings: Findings) -> GridOpinion | None:
    """Where the grid's value differs from the plan's, its path is one more start."""
    best = findings.best
    grid = grid_opinion(best, plain_trajectory(best), 1)
    if grid and abs(grid.gain(best)) > 1e-2 * OBJECTIVE_GAP * best.sizes.objective:
        findings.try_from([grid.start(findings.direct.recursion, best.start)])
        _leave_saddles(findings)
    return grid


def _other_starts(findings: Findings) -> int:
    """Gives the number of plans that were simulated."""
    direct, simulated = findings.direct, 0
    budget = direct.spent.work + WORK
    for attempt in range(ROUNDS):
        scout = Scout(direct.recursion, findings.best.start, findings.best.sizes, seed=attempt)
        improved = False
        for number, start in enumerate(
            islice(scout.starts(findings.best.solved.plan.costates), MOST_STARTS if attempt == 0 else 2 * LEAST_STARTS)
        ):
            if number >= LEAST_STARTS and direct.spent.work > budget:
                break
            improved |= findings.try_from([start])
        simulated += scout.tried
        if not improved or direct.spent.work > budget:
            break
    return simulated
