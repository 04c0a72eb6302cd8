"""Is there a better optimum? Sufficient conditions come first, then dynamic programming, then other starts.

The grid needs no derivatives, so it searches the kinked problem itself. Other starts are tried with rounded corners.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.problem.numeric import Array
from .. import clock
from ..checks.tolerances import OBJECTIVE_GAP, WRONG_SIGN
from ..checks.verdict import with_optimality
from ..direct.rivals import apart, distinct
from ..dynamic import judge_on_grid
from ..dynamic.judgement import APART
from ..kinds import kind_of
from ..results import Result
from ..search.scouting import scout
from .answers import Answer, answer_from
from .attempts import Attempt
from .checks import hamiltonian_gains
from .sufficiency import sufficient_argument
from .survey import survey

GRID_ROUNDS = 3
OTHER_OPTIMA = 2
SURVEY_ERROR = 1e-3
"""A survey's plan that falls short of the best by less than this share may yet lead to a better one."""


class Search:
    """`best` is the best answer so far."""

    def __init__(self, first: Answer) -> None:
        self.best, self._job = first, first.attempt.job
        self._answers = [first]

    def concluded(self) -> Result:
        """The best result, with its rivals and its claim to optimality."""
        conclusive, evidence = self._evidence()
        best = self.best
        lesser = [other for other in self._answers if other.admissible and other.gain_on(best) < -OBJECTIVE_GAP]
        rivals = [other.result.solution for other in sorted(lesser, key=best.gain_on) if other.result.solution]
        notes = []
        if rivals:
            kind = "local optima" if all(answer.sound for answer in (best, *lesser)) else "plans"
            others = ", ".join(f"{rival.objective:.8g}" for rival in rivals)
            notes = [f"Different starts led to {len(rivals) + 1} {kind}. This is the best; the others reach {others}."]
        result = replace(best.result, rivals=(*rivals, *best.result.rivals), messages=(*notes, *best.result.messages))
        return with_optimality(result, conclusive, evidence)

    def _evidence(self) -> tuple[bool, str]:
        job = self._job
        gain, better = hamiltonian_gains(self.best.attempt)
        if gain > WRONG_SIGN:
            self._follow(survey(job, self.best.attempt.solution.point | better), surely_new=True)
        clock.stage("testing sufficient conditions")
        if argument := sufficient_argument(self.best):
            return True, argument
        if not job.options.search:
            return False, "The search for a better plan was skipped, as asked."
        conclusive, grid = self._by_grid()
        if conclusive:
            return True, grid
        first, starts = self.best, self._by_other_starts()
        conclusive, grid = (False, grid) if self.best is first else self._by_grid()
        return conclusive, grid if conclusive else f"{grid} {starts}".strip()

    def _by_grid(self) -> tuple[bool, str]:
        """Where the grid's own path leads to a better plan, that is held against the grid in turn."""
        job, evidence = self._job, ""
        for _ in range(GRID_ROUNDS):
            clock.stage("dynamic programming")
            assert self.best.result.solution
            if not (judgement := judge_on_grid(job.sharp, self.best.result.solution, job.options.rule)):
                break
            evidence, guess = judgement.evidence, judgement.guess
            if judgement.outcome == "no better":
                return True, evidence
            if not (guess and self._follow(survey(job, job.point_of(guess)), judgement.outcome == "better")):
                break
        return False, evidence

    def _by_other_starts(self) -> str:
        job, surveyed = self._job, self.best.survey
        if kind_of(surveyed.problem):
            return "No other start was tried."
        scouting = scout(surveyed.problem, surveyed.outcome.optimum)
        known = scouting.baseline
        roughs = distinct(scouting.found, lambda solved: solved.path)
        new = [rough for rough in roughs if not known or apart(rough.path, known.path) or rough.path.beats(known.path)]
        for rough in new[:OTHER_OPTIMA]:
            self._follow(survey(job, job.point_of(scouting.guess(rough))))
        tried, found = len(scouting.tried), len(scouting.found)
        return f"Other starts tried, with the kinks rounded off: {tried}, of which {found} converged."

    def _follow(self, rough: Attempt, surely_new: bool = False) -> bool:
        """Solve in full from a survey that is new and promising. Says whether that gave a better plan."""
        if not rough.result.solution:
            return False
        known = self.best.survey
        gain = (rough.worth - known.worth) / known.solution.objective_size
        new = all(_apart(rough.solution.point, answer.survey) for answer in self._answers)
        if not (surely_new or gain > (-SURVEY_ERROR if new else SURVEY_ERROR)):
            return False
        answer = answer_from(rough)
        self._answers.append(answer)
        if answer.beats(self.best):
            self.best = answer
        return self.best is answer


def _apart(point: Mapping[str, Array], other: Attempt) -> bool:
    """Whether a path is another than a survey's. Late differences count for less, as they do in the value."""
    along, t = other.solution, point["t"]
    if np.isfinite(along.plan.horizon) and abs(t[-1] - along.plan.horizon) > APART * t[-1]:
        return True
    weights = np.exp(-max(along.problem.discount, 0) * t / 2)
    return any(
        (weights * np.abs(point[name] - np.interp(t, along.plan.t, along.point[name]))).max()
        > APART * along.sizes[name]
        for name in (*along.problem.states, *along.problem.decisions)
    )
