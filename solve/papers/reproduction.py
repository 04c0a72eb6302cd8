"""One paper, reproduced: its tables, the evidence for each finding, its turnpikes and its figures."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...data.paper_files import Entry, Measure, Paper
from ..results import Result
from .charts import Chart, make_chart
from .ledger import CLOSE_GAP, Row
from .workbench import Workbench, case_name, path_sample

Grid = Mapping[str, tuple[Row | None, ...]]
Done = TypeVar("Done")


@dataclass(frozen=True)
class Turnpike:
    """A state or control at the `time` half-way along the computed path, beside its optimal steady value.

    `share` is the part of the path that it spends within 1% of that value.
    """

    case: str
    name: str
    time: float
    steady_state: float
    direct: float
    indirect: float
    share: float

    @property
    def gap(self) -> float:
        return float(np.max(np.abs(np.array([self.direct, self.indirect]) / self.steady_state - 1)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Reproduction:
    """`tables` follows `paper.tables`, and `evidence` follows `paper.findings`."""

    paper: Paper
    tables: tuple[Grid, ...]
    evidence: Mapping[str, tuple[Row, ...]]
    turnpikes: tuple[Turnpike, ...]
    charts: tuple[Chart, ...]
    runs: Mapping[str, Result]

    @property
    def ledger(self) -> list[Row]:
        """A row for each printed number."""
        return [row for grid in self.tables for cells in grid.values() for row in cells if row and row.entry.printed]

    @property
    def faults(self) -> list[str]:
        """What makes the reproduction fail."""
        cells = [row for grid in self.tables for cells in grid.values() for row in cells if row]
        rows = [*cells, *(row for rows in self.evidence.values() for row in rows)]
        faults = [f"{row.entry.where or 'Evidence'}, {row.entry.quantity}: {row.fault}" for row in rows if row.fault]
        strays = (turnpike for turnpike in self.turnpikes if not turnpike.gap <= CLOSE_GAP)
        return faults + [f"Case {stray.case}: {stray.name} is not at its steady state half-way" for stray in strays]

    @property
    def doubts(self) -> list[str]:
        """The solutions that are not verified."""
        runs = ((name, run) for name, run in self.runs.items() if run.status != "verified")
        return [f"Case {name} is {run.status}: {' '.join(run.messages)}" for name, run in runs]

    @property
    def status(self) -> str:
        return "failed" if self.faults else "unverified" if self.doubts else "verified"


def count_steps(paper: Paper) -> int:
    """How many times `reproduce` calls `advance`."""
    return sum(len(table.rows) for table in paper.tables) + len(paper.findings) + len(paper.plates)


def reproduce(paper: Paper, advance: Callable[[], None] = lambda: None) -> Reproduction:
    """Solve every case of a paper, and set the results beside what it prints."""
    bench = Workbench(paper.cases, paper.notation)

    def row(entry: Entry) -> Row:
        return Row(entry, bench.values(entry.measure))

    def step(done: Done) -> Done:
        advance()
        return done

    return Reproduction(
        paper=paper,
        tables=tuple(
            {
                label: step(tuple(row(entry) if entry else None for entry in cells))
                for label, cells in table.rows.items()
            }
            for table in paper.tables
        ),
        evidence={key: step(tuple(map(row, finding.evidence))) for key, finding in paper.findings.items()},
        turnpikes=tuple(turnpike for measure in paper.turnpikes for turnpike in _turnpikes(bench, measure)),
        charts=tuple(step(make_chart(bench, plate)) for plate in paper.plates),
        runs=bench.runs,
    )


def _turnpikes(bench: Workbench, measure: Measure) -> Iterator[Turnpike]:
    problem, path = bench.problem(measure), bench.result(measure).solution
    sample = path_sample(path) if path else {}
    for name in (*problem.states, *problem.controls):
        level = bench.values(replace(measure, at="optimal", of=name))["steady_state"]
        time = share = math.nan
        if sample:
            near = np.abs(sample[name] / level - 1) <= CLOSE_GAP
            time, share = sample["t"][-1] / 2, np.trapezoid(near.astype(float), sample["t"]) / sample["t"][-1]
        halfway = bench.values(replace(measure, at="middle", of=name))
        yield Turnpike(case_name(measure), name, time, level, halfway["direct"], halfway["indirect"], share)
