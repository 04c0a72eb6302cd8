"""A sweep as CSV, as JSON, and as tables for people."""

import math
from collections import Counter
from typing import Any

from ...models.problem.problem import Problem
from ...models.problem.tables import to_tables
from ...solve.sweep.results import Case, Outcome, Sweep
from ..kit.text import csv_text, number, plain, printable
from ..solution import labels
from ..solution.record import options_record

MAX_TERMINAL_ROWS = 25
MAX_TERMINAL_REASONS = 3
MAX_SHOWN_CHOICES = 4


def _table(result: Sweep) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The headings and rows. Infinity is the text `inf`, as in a problem file, so that it differs from no value."""
    columns = result.columns()
    cells = ([str(v) if isinstance(v, float) and math.isinf(v) else v for v in column] for column in columns.values())
    return list(columns), list(zip(*cells, strict=True))


def sweep_csv(result: Sweep) -> str:
    """The columns of `Sweep.to_frame`."""
    return csv_text(*_table(result))


def sweep_record(result: Sweep) -> dict[str, Any]:
    """The content of `sweep.json`, in plain types."""
    headings, rows = _table(result)
    record = {
        "status": result.status,
        "counts": result.counts,
        "resumed": result.resumed,
        "varied": result.varied,
        "cases": [dict(zip(headings, row, strict=True)) for row in rows],
        "messages": [] if result.status == "ok" else [f"No case has a solution. {result.outcomes[0].message}"],
        "options": options_record(result.options),
        "problem": to_tables(result.problem),
    }
    return {key: plain(value) for key, value in record.items()}


def title(result: Sweep, variant: str) -> str:
    return labels.title(result.problem) + (f" ({variant})" if variant else "")


def verdict(result: Sweep) -> str:
    """`9 cases over B: 7 verified, 2 infeasible.`"""
    count = len(result.cases)
    over = f" over {', '.join(result.varied)}" if result.varied else ""
    tally = ", ".join(f"{n:,} {status}" for status, n in result.counts.items())
    return f"{count:,} {'case' if count == 1 else 'cases'}{over}: {tally}."


def case_name(case: Case) -> str:
    """`dry year, B = 300,000`."""
    return ", ".join([*case.tags.values(), *(f"{name} = {number(value)}" for name, value in case.values.items())])


def regimes(result: Sweep) -> dict[str, int]:
    """The number of solutions with each order of arcs, the commonest first."""
    return dict(Counter(outcome.regime for outcome in result.outcomes if outcome.has_solution).most_common())


def objective_text(problem: Problem, outcome: Outcome) -> str:
    """`$1,204.5`, or for a mean over simulated futures, `$1,204.5 ± 0.31`: one standard error."""
    if not outcome.standard_error:
        return labels.objective_amount(problem, outcome.objective, 8)
    return f"{labels.objective_amount(problem, outcome.objective)} ± {number(outcome.standard_error, 2)}"


def troubles(result: Sweep) -> list[tuple[str, str, str]]:
    """The name, status and reason of each case that is neither verified nor solved."""
    pairs = zip(result.cases, result.outcomes, strict=True)
    return [(case_name(case), o.status, o.message) for case, o in pairs if o.status not in ("verified", "solved")]


def case_table(result: Sweep, limit: int) -> tuple[list[tuple[str, bool]], list[list[str]]]:
    """The first cases for people: each heading with whether its column holds numbers, and the rows."""
    problem, names = result.problem, result.inputs
    chosen, has_arcs = result.chosen[:MAX_SHOWN_CHOICES], result.has_arcs
    # Where there are no arcs to describe the policy, what it does now stands in for them.
    controls = [] if has_arcs else list(problem.controls)[:MAX_SHOWN_CHOICES]
    tags = list(dict.fromkeys(tag for case in result.cases for tag in case.tags))
    headings = [(tag.capitalize(), False) for tag in tags] + [(name, True) for name in names]
    headings += [
        ("Status", False),
        ("Optimum", False),
        (labels.objective_name(problem).capitalize(), True),
        *((labels.label(problem, name), True) for name in chosen),
        *((f"{labels.label(problem, name)} now", True) for name in controls),
        *[("Arcs", False)] * has_arcs,
    ]
    rows = [
        [
            *(case.tags.get(tag, "") for tag in tags),
            *(number(case.values[name]) if name in case.values else "chosen" for name in names),
            outcome.status,
            "" if outcome.status == "unverified" else outcome.optimality,
            objective_text(problem, outcome) if outcome.has_solution else "",
            *(number(outcome.decisions[name]) if name in outcome.decisions else "" for name in chosen),
            *(number(outcome.initial_controls[name]) if name in outcome.initial_controls else "" for name in controls),
            *[outcome.regime if outcome.has_arcs else ""] * has_arcs,
        ]
        for case, outcome in zip(result.cases[:limit], result.outcomes, strict=False)
    ]
    return headings, rows


def sweep_summary(result: Sweep, variant: str = "") -> list[Any]:
    """Text and a Rich table for the terminal: the cases if they are few, or else the regimes."""
    from rich import box
    from rich.table import Table

    if len(result.cases) <= MAX_TERMINAL_ROWS:
        headings, rows = case_table(result, MAX_TERMINAL_ROWS)
    else:
        headings = [("Arcs", False), ("Cases", True)]
        rows = [[name, f"{n:,}"] for name, n in regimes(result).items() if result.has_arcs]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading, numeric in headings:
        grid.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows[:MAX_TERMINAL_ROWS]:
        grid.add_row(*map(printable, row))
    notes = [f"{name}: {status}: {reason}" for name, status, reason in troubles(result)]
    if len(notes) > MAX_TERMINAL_REASONS:
        notes[MAX_TERMINAL_REASONS:] = [f"sweep.csv has the reasons for {len(notes) - MAX_TERMINAL_REASONS:,} more."]
    if result.resumed:
        notes.append(f"An earlier run had finished {result.resumed:,} of the cases; --fresh solves them again.")
    return [title(result, variant), verdict(result), "", *[grid, ""] * bool(rows), *notes]
