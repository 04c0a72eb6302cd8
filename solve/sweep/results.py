"""A sweep's cases, what came of each, and the table of both."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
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
    """A value for each parameter that the sweep sets, and for each decision that this case holds fixed.

    `tags` are the table's words about it, such as its name.
    """

    values: Mapping[str, float]
    tags: Mapping[str, str] = field(default_factory=dict)


def input_names(cases: Sequence[Case]) -> list[str]:
    return list(dict.fromkeys(name for case in cases for name in case.values))


def varied_names(cases: Sequence[Case]) -> list[str]:
    return [name for name in input_names(cases) if len({case.values.get(name) for case in cases}) > 1]


def have_same_inputs(cases: Sequence[Case]) -> bool:
    """False where some cases hold a decision that others choose, so that it cannot be an axis."""
    return len({frozenset(case.values) for case in cases}) == 1


def is_grid(cases: Sequence[Case]) -> bool:
    """Whether the cases are every combination of the varied values, once each."""
    if not have_same_inputs(cases):
        return False
    names = varied_names(cases)
    points = {tuple(case.values[name] for name in names) for case in cases}
    return len(points) == len(cases) == math.prod(len(set(values)) for values in zip(*points, strict=True))


@dataclass(frozen=True)
class Outcome:
    """What is kept of one case's `Result`. Without a solution there is only the status and its reason."""

    status: str
    message: str = ""
    objective: float = math.nan
    horizon: float = math.nan
    arcs: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each control, the kinds of its arcs in order. A feedback rule under randomness has none."""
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
    decisions: Mapping[str, float] = field(default_factory=dict)
    """The value of each decision, whether it was chosen or the case held it."""
    initial_controls: Mapping[str, float] = field(default_factory=dict)
    standard_error: float | None = None
    """Of an objective that is a mean over simulated futures."""
    path: Mapping[str, Sequence[float]] = field(default_factory=dict, repr=False)
    """`t` and the first few states and controls, rounded and thinned for drawing. A large sweep keeps only some."""

    @property
    def has_solution(self) -> bool:
        return bool(self.arcs) or not math.isnan(self.objective)

    @property
    def has_arcs(self) -> bool:
        return any(self.arcs.values())

    @property
    def regime(self) -> str:
        """The order of the arcs, `min > max`, led by each control's name if there are several; or else the status."""
        orders = [f"{name}: " * (len(self.arcs) > 1) + _in_brief(kinds) for name, kinds in self.arcs.items()]
        return "; ".join(orders) if self.has_arcs else self.status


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

    @cached_property
    def inputs(self) -> list[str]:
        """The parameters that the sweep sets, and the decisions that any case holds."""
        return input_names(self.cases)

    @property
    def varied(self) -> list[str]:
        """The inputs that are not the same in every case."""
        return varied_names(self.cases)

    @cached_property
    def chosen(self) -> list[str]:
        """The decisions that some case leaves to the solver."""
        return [name for name in self.problem.decisions if any(name not in case.values for case in self.cases)]

    @property
    def has_arcs(self) -> bool:
        """Whether there are regimes to tell apart. There are none without controls, or with randomness."""
        return any(outcome.has_arcs for outcome in self.outcomes)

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
        if self.problem.random:
            errors = (outcome.standard_error for outcome in outcomes)
            found["standard_error"] = [math.nan if error is None else error for error in errors]
        for name in self.chosen:
            found[f"decision_{name}"] = [outcome.decisions.get(name, math.nan) for outcome in outcomes]
        for name in self.problem.controls:
            found[f"initial_{name}"] = [outcome.initial_controls.get(name, math.nan) for outcome in outcomes]
            found[f"arcs_{name}"] = [THEN.join(outcome.arcs.get(name, ())) for outcome in outcomes]
            found |= {f"switch_{name}_{k}": times for k, times in enumerate(self.switch_times(name), 1)}
        found["exact_arcs"] = [outcome.exact_arcs if outcome.has_arcs else None for outcome in outcomes]
        for name in self.problem.states:
            found[f"final_{name}"] = [outcome.final.get(name, math.nan) for outcome in outcomes]
        for name in self.inputs:
            found[f"sensitivity_{name}"] = [outcome.sensitivities.get(name, math.nan) for outcome in outcomes]
        found["optimality_evidence"] = [outcome.optimality_evidence for outcome in outcomes]
        found["message"] = [outcome.message for outcome in outcomes]

        tags = dict.fromkeys(tag for case in cases for tag in case.tags)
        inputs: dict[str, list[Any]] = {tag: [case.tags.get(tag, "") for case in cases] for tag in tags}
        for name in self.inputs:
            heading = name
            while heading in found or heading in inputs:
                heading = f"input_{heading}"
            inputs[heading] = [case.values.get(name, math.nan) for case in cases]
        return inputs | found

    def to_frame(self) -> "pd.DataFrame":
        """One row for each case, in the order given."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def _repr_html_(self) -> str:
        return str(self.to_frame()._repr_html_())
