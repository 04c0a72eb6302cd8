"""Gaussian elimination on formulas, which keeps to the entries that are not always zero."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..formulas.sparsity import WIDE

PIVOT = 1e-6
"""A column that is in many rows is pivoted on only if the row's other entries are below this share of its own."""


def eliminate(matrix: Sequence[dict[int, Any]], right: Sequence[Any], typical: Sequence[dict[int, Any]]) -> list[Any]:
    """Solve matrix × s = right, in any arithmetic. Rows map columns to entries, and pivots go by `typical` values.

    Long rows and long columns, such as those of a total and of its multiplier, come last and so fill nothing.
    """
    rows, numbers, right = [dict(row) for row in matrix], [dict(row) for row in typical], list(right)
    lengths = Counter(column for row in rows for column in row)
    waiting: dict[int, set[int]] = {column: set() for column in lengths}
    for i, row in enumerate(rows):
        for column in row:
            waiting[column].add(i)
    pivots = []
    for i in sorted(range(len(rows)), key=lambda i: len(rows[i]) > WIDE):
        row, values = rows[i], numbers[i]
        j = max(sorted(row), key=lambda j: abs(values[j]) * (PIVOT if lengths[j] > WIDE else 1))
        for column in row:
            waiting[column].remove(i)
        pivot, value = row.pop(j), values.pop(j) or 1
        pivots.append((i, j, pivot))
        for k in sorted(waiting[j]):
            factor, ratio = rows[k].pop(j) / pivot, numbers[k].pop(j) / value
            right[k] -= factor * right[i]
            for column, entry in row.items():
                rows[k][column] = rows[k].get(column, 0) - factor * entry
                numbers[k][column] = numbers[k].get(column, 0) - ratio * values[column]
                waiting[column].add(k)
    solution: dict[int, Any] = {}
    for i, j, pivot in reversed(pivots):
        solution[j] = (right[i] - sum(entry * solution[column] for column, entry in rows[i].items())) / pivot
    return [solution[j] for j in range(len(rows))]
