"""From a survey to a result with a verdict, in the first forms that pass."""

from dataclasses import dataclass, replace

from ..checks.tolerances import OBJECTIVE_GAP
from ..results import Result
from .attempts import Attempt
from .results import offer, result_of
from .settling import settlings
from .survey import survey_in_full
from .tables import table_fault


@dataclass(frozen=True, eq=False)
class Answer:
    """A result, the solve that it is of, and the survey that led there."""

    result: Result
    attempt: Attempt
    survey: Attempt

    @property
    def sound(self) -> bool:
        return self.result.status in ("verified", "solved")

    @property
    def admissible(self) -> bool:
        """Whether the kinked problem allows the plan, and gives it the value claimed."""
        return bool(self.result.solution) and all(c.passed for c in self.result.checks if c.name.startswith("replayed"))

    def gain_on(self, other: "Answer") -> float:
        """As a share of the objective."""
        difference = self.result.problem.objective.sense * (self.result.objective - other.result.objective)
        return difference / other.attempt.solution.objective_size

    def beats(self, other: "Answer") -> bool:
        """An admissible plan beats one that is not; then the greater value counts, and then the verdict."""
        if not (self.admissible and other.admissible):
            return self.admissible or not other.result.solution
        gain = self.gain_on(other)
        return gain > 0 if abs(gain) > OBJECTIVE_GAP else self.sound and not other.sound


def answer_from(surveyed: Attempt) -> Answer:
    job, best = surveyed.job, None
    offer(surveyed)
    options = replace(job.options, search=False, rule=False, starts=1)
    for settled in settlings(surveyed, options) if surveyed.result.solution else ():
        if settled.result.solution and table_fault(job.problem, settled.result.solution):
            return best or Answer(result_of(settled), settled, surveyed)
        final = settled.completed(options)
        answer = Answer(result_of(final), final, surveyed)
        best = answer if not best or answer.beats(best) else best
        if best.sound or options.elements:  # What a fixed mesh gets wrong, no other form would mend.
            break
    if not best and surveyed.is_cut_short:
        return answer_from(survey_in_full(job))
    if not best and surveyed.result.solution:
        surveyed = surveyed.completed(replace(options, tolerance=surveyed.result.options.tolerance))
    return best or Answer(result_of(surveyed), surveyed, surveyed)
