"""What a user should be told about the way that the columns were taken."""

from collections.abc import Iterator, Sequence

from .cells import readings
from .headings import HINT, is_model_output, rank, words_of
from .records import Selection
from .roles import Choice, typed_names
from .tables import Table

_DISCARDS = frozenset({"discard", "discards", "discarded", "descartes", "rejets"})
_LANDINGS = frozenset({"landing", "landings", "landed"})


def notes(table: Table, choice: Choice, selection: Selection) -> Iterator[str]:
    """Each role that the user did not give, and that no heading names outright."""
    typed = typed_names(selection)
    for role in ("catch", "effort", "index"):
        unsure = [k for k in choice.columns[role] if rank(table.headings[k], role) <= HINT]
        if unsure and not typed[role] and not choice.guessed:
            yield f"{_listed(table, unsure)} taken for the {role}; if that is wrong, use --{role}."
    for k in choice.columns["index"]:
        if is_model_output(table.headings[k]):
            yield (
                f"'{table.headings[k]}' looks like the output of another model, which is smoother than any survey and "
                "made from the same catches. The fit's intervals are then too narrow."
            )


def warnings(table: Table, choice: Choice) -> Iterator[str]:
    if choice.guessed:
        yield (
            f"{table.grid.name} does not say what it holds, and {_listed(table, choice.columns['index'])} taken for "
            "indices of abundance. If they are effort or errors, the fit is wrong: use --effort or --index-error."
        )
    catch = choice.columns["catch"]
    unused = [k for k in range(len(table.headings)) if k not in catch and not rank(table.headings[k], "about")]
    discards = [k for k in unused if _DISCARDS.intersection(words_of(table.headings[k])) and _total(table, [k])]
    # A catch that has landings beside it is their total with the discards.
    landings = [k for k in unused if _LANDINGS.intersection(words_of(table.headings[k]))]
    if catch and discards and not (landings and _total(table, catch) > _total(table, landings[:1])):
        flags = " ".join(f'--catch "{table.headings[k]}"' for k in (*catch, *discards))
        yield (
            f"{_listed(table, discards)} left out of the catch, and would add "
            f"{_total(table, discards) / (_total(table, catch) or 1):.0%} to it. To count them, give {flags}."
        )


def _listed(table: Table, columns: Sequence[int]) -> str:
    return ", ".join(f"'{table.headings[k]}'" for k in columns) + (" is" if len(columns) == 1 else " are")


def _total(table: Table, columns: Sequence[int]) -> float:
    cells = (readings(row.cell(k)) for row in table.rows for k in columns)
    return sum(next(iter(values.values()), 0.0) for values in cells)
