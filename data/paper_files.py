"""The papers in `data/papers/`: what each prints, and how to work out the same quantity from a problem file.

A `Measure` says what to compute and holds no printed value; an `Entry` pairs one with what the paper prints.
In a file, a table's cell takes its keys from the table, its row and its column, and lastly from itself.
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from ..models.errors import InputError, nearest
from ..models.problem.problem import Formula, Problem
from ..models.problem.tables import from_tables, to_tables
from .problem_files import load_problem

PAPERS = Path(__file__).with_name("papers")


@dataclass(frozen=True, kw_only=True)
class Measure:
    """The formula `of`, in the problem `case` with the parameters in `set`, taken `at` a place.

    On the optimal path, `at` is `start`, `switch`, `middle`, `end`, `min`, `max` or `mean`; the formula may also use
    `J`, `lambda_STATE`, and `time_KIND` for the time spent on each kind of arc. At rest it is a reference point, a kind
    of bifurcation, or `steady` under the controls in `hold`; the formula may also use `harvest`, `payoff`, `growth`
    and `turning` (the parts of the leading eigenvalue), `trace`, `det`, and at `optimal`, `dY_dPARAMETER`.
    With a `reference` (the keys that differ in a second measure), its names are there too, ending in `_ref`.

    `closed_form` is the same quantity from the parameters alone, or from the first state at the zero of the formula
    `root` that lies `between` two values.
    """

    case: str = "base"
    set: Mapping[str, Formula] = field(default_factory=dict)
    at: str = ""
    hold: Mapping[str, Formula] = field(default_factory=dict)
    of: str = ""
    reference: Mapping[str, Any] = field(default_factory=dict)
    closed_form: str = ""
    root: str = ""
    between: tuple[Formula, Formula] = (0, 0)


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A quantity. `printed` is a number as the paper has it, a sign, or empty.

    `rounded_to` is the place of the last digit that counts, where zeros follow it. `finding` is the key of the finding
    that explains the entry, and `assumes` names any input that the paper does not give.
    """

    measure: Measure
    quantity: str
    where: str = ""
    unit: str = ""
    printed: str = ""
    rounded_to: float = 0
    finding: str = ""
    assumes: str = ""


@dataclass(frozen=True)
class Table:
    """Entries in rows and columns, as in the paper. A cell that it does not have is None."""

    title: str
    columns: tuple[str, ...]
    rows: Mapping[str, tuple[Entry | None, ...]]


@dataclass(frozen=True)
class Finding:
    """A `discrepancy`, or a `remark` on something that holds, with the quantities that show it."""

    kind: str
    title: str
    text: str
    evidence: tuple[Entry, ...]


@dataclass(frozen=True)
class Series:
    """One line of a figure."""

    label: str
    measure: Measure


@dataclass(frozen=True, kw_only=True)
class Plate:
    """A figure: of `paths` in time, the `flow` under held controls, a `diagram` or `yields`, or a `scan`.

    `panels` maps each panel's (title, unit) to its lines. A scan's `over` is (parameter, least, greatest, label).
    """

    name: str
    kind: str
    caption: str
    measure: Measure
    panels: Mapping[tuple[str, str], tuple[Series, ...]]
    over: tuple[Any, ...] = ()
    steady: bool = False


@dataclass(frozen=True, kw_only=True)
class Paper:
    """One paper. `inputs` are (what, `inferred` or `chosen`, why), and `notation` has formulas for its measures."""

    name: str
    title: str
    model: str
    problem: str
    inputs: tuple[tuple[str, str, str], ...]
    notation: Mapping[str, str]
    cases: Mapping[str, Problem]
    tables: tuple[Table, ...]
    findings: Mapping[str, Finding]
    turnpikes: tuple[Measure, ...]
    plates: tuple[Plate, ...]

    @property
    def source(self) -> str:
        return self.cases["base"].source


def paper_names() -> list[str]:
    return sorted(path.stem for path in PAPERS.glob("*.toml"))


def load_paper(name: str) -> Paper:
    """A bundled paper, by its name or that of its problem."""
    files = {stem: tomllib.loads((PAPERS / f"{stem}.toml").read_text(encoding="utf-8")) for stem in paper_names()}
    stem = next((stem for stem, top in files.items() if name in (stem, top["problem"])), None)
    if stem is None:
        raise InputError(f"there is no paper '{name[:60]}'; {nearest(name, files)}")
    top = files[stem]
    paper = Paper(
        name=stem,
        title=top["title"],
        model=top["model"],
        problem=top["problem"],
        inputs=tuple(map(tuple, top.get("inputs", ()))),
        notation=top.get("notation", {}),
        cases={key: _case(top["problem"], **case) for key, case in {"base": {}, **top.get("cases", {})}.items()},
        tables=tuple(_table(**table) for table in top["tables"]),
        findings={key: _finding(**finding) for key, finding in top["findings"].items()},
        turnpikes=tuple(Measure(**keys) for keys in top.get("turnpikes", ())),
        plates=tuple(_plate(**plate) for plate in top["figures"]),
    )
    for entry in (entry for table in paper.tables for row in table.rows.values() for entry in row if entry):
        if entry.finding and not (entry.finding in paper.findings and paper.findings[entry.finding].evidence):
            raise InputError(f"{stem}: {entry.quantity}: there is no finding '{entry.finding}' with evidence")
    return paper


def _case(problem: str, scenario: str | None = None, **changes: Any) -> Problem:
    """The paper's problem with some of its tables changed; `false` removes a key."""

    def merged(old: Any, new: Any) -> Any:
        if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
            return new
        return {key: merged(old.get(key), value) for key, value in {**old, **new}.items() if value is not False}

    return from_tables(merged(to_tables(load_problem(problem, scenario)), changes), problem)


def _entry(**keys: Any) -> Entry:
    measure = {item.name: keys.pop(item.name) for item in fields(Measure) if item.name in keys}
    return Entry(measure=Measure(**measure), **keys)


def _table(title: str, columns: list[dict[str, Any]], rows: list[dict[str, Any]], **shared: Any) -> Table:
    def cell(row: dict[str, Any], column: dict[str, Any], own: str | dict[str, Any]) -> Entry | None:
        keys = shared | row | column | ({"printed": own} if isinstance(own, str) else own)
        del keys["label"], keys["cells"]
        return _entry(quantity="; ".join(filter(None, (row["label"], column["label"]))), **keys) if own else None

    def label(keys: dict[str, Any]) -> str:
        return f"{keys['label']} ({keys['unit']})" if keys.get("unit") else str(keys["label"])

    cells = {label(row): tuple(cell(row, *pair) for pair in zip(columns, row["cells"], strict=True)) for row in rows}
    return Table(title, tuple(map(label, columns)), cells)


def _finding(kind: str, title: str, text: str, evidence: list[dict[str, Any]], **shared: Any) -> Finding:
    return Finding(kind, title, " ".join(text.split()), tuple(_entry(**shared | keys) for keys in evidence))


def _plate(**keys: Any) -> Plate:
    """Each panel draws each of its own `lines`, for each of the figure's `lines`."""
    panels, shared = keys.pop("panels", ()), keys.pop("lines", [{}])
    measure = Measure(**{item.name: keys.pop(item.name) for item in fields(Measure) if item.name in keys})

    def series(label: str = "", **changes: Any) -> Series:
        return Series(label, replace(measure, **changes))

    def lines(panel: dict[str, Any]) -> tuple[Series, ...]:
        return tuple(series(**case | line) for case in shared for line in panel.get("lines") or [{"of": panel["of"]}])

    return Plate(measure=measure, panels={(panel["title"], panel["unit"]): lines(panel) for panel in panels}, **keys)
