"""A sweep's cases, what came of each, and the table of both."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ...models.problem.problem import Problem
from ..results import Options

if TYPE_CHECKING:
    import pandas as pd

STATUSES = ("verified", "solved", "unverified", "infeasible", "invalid", "failed")
THEN = " > "
MAX_NAMED_ARCS = 8
MAX_SWITCH_COLUMNS = 50
"""A chattering control has a list of arcs as long as the mesh is fine."""


def _in_brief(kinds: Sequence[str]) -> str:
    return THEN.join(kinds if len(kinds) <= MAX_NAMED_ARCS else [*kinds[: MAX_NAMED_ARCS // 2], "..."])


@dataclass(frozen=True)
class Case:
    """A value for each parameter that the sweep sets. `tags` are the table's words about it, such as its name."""

    values: Mapping[str, float]
    tags: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """What is kept of one case's `Result`. Without a solution there is only the status and its reason."""

    status: str
    message: str = ""
    objective: float = math.nan
    horizon: float = math.nan
    arcs: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each control, the kinds of its arcs in order."""
    switches: Mapping[str, Sequence[float]] = field(default_factory=dict)
    final: Mapping[str, float] = field(default_factory=dict)
    """Each state at the end; with an infinite horizon, its steady state, or NaN where it has none."""
    sensitivities: Mapping[str, float] = field(default_factory=dict)
    """∂objective/∂parameter, for those that the case sets."""
    accident: bool = False
    """The case failed through a crash, not a verdict, so a rerun tries it again."""
    timed_out: bool = False
    """The time limit ended the case, so a rerun tries it again too."""
    exact_arcs: bool = False
    optimality: str = ""
    optimality_evidence: str = ""

    @property
    def has_solution(self) -> bool:
        return bool(self.arcs)

    @property
    def regime(self) -> str:
        """The order of the arcs, `min > max`, led by each control's name if there are several; or else the status."""
        orders = [f"{name}: " * (len(self.arcs) > 1) + _in_brief(kinds) for name, kinds in self.arcs.items()]
        return "; ".join(orders) or self.status


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """`outcomes[k]` belongs to `cases[k]`. `resumed` counts the cases that an earlier run had finished."""

    problem: Problem = field(repr=False)
    options: Options
    cases: Sequence[Case] = field(repr=False)
    outcomes: Sequence[Outcome] = field(repr=False)
    resumed: int = 0

    @property
    def counts(self) -> dict[str, int]:
        """The number of cases with each status that occurs."""
        counts = Counter(outcome.status for outcome in self.outcomes)
        return {status: counts[status] for status in STATUSES if counts[status]}

    @property
    def status(self) -> str:
        """`ok` if any case has a solution; otherwise the status that the cases share, or `failed`."""
        if any(outcome.has_solution for outcome in self.outcomes):
            return "ok"
        return self.outcomes[0].status if len(self.counts) == 1 else "failed"

    @property
    def varied(self) -> list[str]:
        """The parameters that take more than one value."""
        return [name for name in self.cases[0].values if len({case.values[name] for case in self.cases}) > 1]

    def switch_times(self, control: str) -> list[list[float]]:
        """A control's first switch time in each case, then its second, and so on; NaN where a case has fewer."""
        times = [outcome.switches.get(control, ()) for outcome in self.outcomes]
        exact = [len(found) for found, outcome in zip(times, self.outcomes, strict=True) if outcome.exact_arcs]
        count = max([*exact, min(max(map(len, times)), MAX_SWITCH_COLUMNS)])
        return [[found[k] if k < len(found) else math.nan for found in times] for k in range(count)]

    def columns(self) -> dict[str, list[Any]]:
        """The tidy table, column by column. An input that is called like a result gets the prefix `input_`."""
        cases, outcomes = self.cases, self.outcomes
        found: dict[str, list[Any]] = {
            key: [getattr(outcome, key) for outcome in outcomes]
            for key in ("status", "objective", "horizon", "optimality")
        }
        for name in self.problem.controls:
            found[f"arcs_{name}"] = [THEN.join(outcome.arcs.get(name, ())) for outcome in outcomes]
            found |= {f"switch_{name}_{k}": times for k, times in enumerate(self.switch_times(name), 1)}
        found["exact_arcs"] = [outcome.exact_arcs if outcome.has_solution else None for outcome in outcomes]
        for name in self.problem.states:
            found[f"final_{name}"] = [outcome.final.get(name, math.nan) for outcome in outcomes]
        for name in cases[0].values:
            found[f"sensitivity_{name}"] = [outcome.sensitivities.get(name, math.nan) for outcome in outcomes]
        found["optimality_evidence"] = [outcome.optimality_evidence for outcome in outcomes]
        found["message"] = [outcome.message for outcome in outcomes]

        tags = dict.fromkeys(tag for case in cases for tag in case.tags)
        inputs: dict[str, list[Any]] = {tag: [case.tags.get(tag, "") for case in cases] for tag in tags}
        for name in cases[0].values:
            heading = name
            while heading in found or heading in inputs:
                heading = f"input_{heading}"
            inputs[heading] = [case.values[name] for case in cases]
        return inputs | found

    def to_frame(self) -> "pd.DataFrame":
        """One row for each case, in the order given."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def _repr_html_(self) -> str:
        return str(self.to_frame()._repr_html_())
