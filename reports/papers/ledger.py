"""The ledger as JSON, CSV and a summary for the terminal."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ...solve.papers.ledger import VERDICTS, Row
from ...solve.papers.reproduction import Reproduction
from ...solve.papers.workbench import METHODS
from ..kit.text import csv_text

WORST_FIRST = ("failed", "unverified", "verified")


def ledger_record(papers: Sequence[Reproduction]) -> dict[str, Any]:
    """What `fishopt reproduce --json` prints."""
    return {
        "status": min((done.status for done in papers), key=WORST_FIRST.index),
        "counts": tally([row for done in papers for row in done.ledger]),
        "papers": {done.paper.name: _paper(done) for done in papers},
        "ledger": [_printed(done, row) for done in papers for row in done.ledger],
        "messages": [f"{done.paper.name}: {text}" for done in papers for text in (*done.faults, *done.doubts)],
    }


def ledger_csv(papers: Sequence[Reproduction]) -> str:
    """The ledger, with the printed values as numbers, and a printed sign as a word."""
    records = [_printed(done, row) for done in papers for row in done.ledger]
    for record in records:
        text = record.pop("printed_text")
        record["printed"] = text if text.isalpha() else record["printed"]
    return csv_text(records[0], (record.values() for record in records))


def tally(rows: Sequence[Row]) -> dict[str, int]:
    """How many rows have each verdict."""
    counts = Counter(row.verdict for row in rows)
    return {verdict: counts[verdict] for verdict in VERDICTS}


def ledger_summary(papers: Sequence[Reproduction]) -> list[str]:
    """Lines for the terminal."""
    lines = []
    for done in papers:
        counts = ", ".join(f"{verdict}: {count}" for verdict, count in tally(done.ledger).items() if count)
        verified = len(done.runs) - len(done.doubts)
        lines += [done.paper.title, f"  {len(done.ledger)} printed values ({counts})"]
        lines += [f"  {verified} of {len(done.runs)} optimal paths verified by both methods"]
        lines += [f"  - {found.title}" for found in done.paper.findings.values() if found.kind == "discrepancy"]
        lines += [*(f"  FAILED: {fault}" for fault in done.faults), *(f"  {doubt}" for doubt in done.doubts), ""]
    return lines


def _computed(row: Row) -> dict[str, Any]:
    return {"quantity": row.entry.quantity, "unit": row.entry.unit} | dict.fromkeys(METHODS) | dict(row.values)


def _printed(done: Reproduction, row: Row) -> dict[str, Any]:
    entry = row.entry
    return {
        "paper": done.paper.name,
        "where": entry.where,
        "quantity": entry.quantity,
        "unit": entry.unit,
        "printed": row.printed,
        "printed_text": row.printed_text,
        **_computed(row),
        "gap": row.gap,
        "verdict": row.verdict,
        "finding": entry.finding,
        "explanation": done.paper.findings[entry.finding].text if entry.finding else "",
        "assumes": entry.assumes,
        "fault": row.fault,
    }


def _paper(done: Reproduction) -> dict[str, Any]:
    paper = done.paper
    return {
        "status": done.status,
        "title": paper.title,
        "source": paper.source,
        "problem": paper.problem,
        "counts": tally(done.ledger),
        "inputs": [dict(zip(("input", "status", "reason"), item, strict=True)) for item in paper.inputs],
        "findings": {
            key: vars(finding) | {"evidence": list(map(_computed, done.evidence[key]))}
            for key, finding in paper.findings.items()
        },
        "turnpikes": [vars(turnpike) | {"gap": turnpike.gap} for turnpike in done.turnpikes],
        "runs": {
            name: {"status": run.status, "objective": run.objective, "arcs": run.arcs}
            for name, run in done.runs.items()
        },
    }
