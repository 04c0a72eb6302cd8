"""Derivatives and differences of many formulas, at a cost that grows with the formulas and not with their square.

A total such as the catch of 200 patches makes a Jacobian dense wherever it is used. So a node that depends on many
variables becomes a *hub*: a further variable, with a row of its own that says how it moves.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graph import Term, ancestors, pull_back

Array = NDArray[Any]

WIDE = 12
"""A node with more slopes than this becomes a hub."""
MOST_ENTRIES = 2_000_000
"""Dense matrices are formed for so few points at a time that they have no more entries than this."""


class Slopes:
    """The derivatives that are not always zero: `terms[k]` is that of row `rows[k]` by column `columns[k]`.

    The hubs follow the outputs among the rows, and the variables among the columns. Each depends on earlier ones only.
    With `short_rows`, long sums are cut into hubs too, so that no row is long.
    """

    def __init__(self, outputs: Sequence[Term], variables: Sequence[Term], short_rows: bool = False) -> None:
        self.shape = len(outputs), len(variables)
        slopes = {leaf: {column: leaf.graph.term(1)} for column, leaf in enumerate(variables)}
        hubs: list[dict[int, Term]] = []
        as_hub: dict[Term, dict[int, Term]] = {}

        def inner(term: Term, arg: Term) -> dict[int, Term]:
            own = slopes.get(arg, {})
            if len(own) <= WIDE or (term.op in ("+", "-") and not short_rows):
                return own
            if arg not in as_hub:
                as_hub[arg] = {len(variables) + len(hubs): arg.graph.term(1)}
                hubs.append(own)
            return as_hub[arg]

        for term in ancestors(outputs, sum(leaf.mask for leaf in variables)):
            if term.op == "gate":
                slopes[term] = {j: term.args[0].gate(slope) for j, slope in inner(term, term.args[1]).items()}
            elif term.args and not callable(term.op):
                slopes[term] = _chained(term, [inner(term, arg) for arg in term.args])
        self.hubs = len(hubs)
        rows = [*(slopes.get(output, {}) for output in outputs), *hubs]
        self.by_row = [{j: slope for j, slope in sorted(row.items()) if slope.value != 0} for row in rows]
        self.terms = [slope for row in self.by_row for slope in row.values()]
        places = [(i, j) for i, row in enumerate(self.by_row) for j in row]
        self.rows, self.columns = np.array(places, int).reshape(-1, 2).T

    def dense(self, values: Array) -> Array:
        """The Jacobian of the outputs by the variables, from the terms' values at one point."""
        matrix = np.zeros(np.add(self.shape, self.hubs), values.dtype)
        matrix[self.rows, self.columns] = values
        return _without_hubs(matrix, self.hubs)

    def with_hub_sizes(self, values: Array, sizes: Array) -> Array:
        """The variables' sizes, then the most that they could move each hub by. Further axes are points."""
        sizes = np.concatenate([sizes, np.empty((self.hubs, *sizes.shape[1:]))])
        firsts = np.searchsorted(self.rows, self.shape[0] + np.arange(self.hubs + 1))
        for hub, (first, last) in enumerate(pairwise(firsts), self.shape[1]):
            reach = (np.abs(values[first:last]) * sizes[self.columns[first:last]]).sum(axis=0)
            sizes[hub] = np.where(reach > 0, reach, 1)
        return sizes

    def blocks(self, values: Array) -> Iterator[tuple[slice, Array, Array]]:
        """A square Jacobian as its independent diagonal blocks, from the values by term and point.

        Yields some points, the variables of some blocks of one size, and the matrices by point and block.
        """
        for members, hubs, entries, places in self._blocks:
            count, size = len(members), members.shape[1] + hubs
            batch = max(MOST_ENTRIES // (count * size**2), 1)
            for first in range(0, values.shape[1], batch):
                points = slice(first, first + batch)
                own = values[entries, points].T
                matrices = np.zeros((len(own), count, size, size))
                matrices[:, *places] = own
                yield points, members, _without_hubs(matrices, hubs)

    @property
    def groups(self) -> list[Array]:
        """The variables of the blocks, in an array for each size."""
        return [members for members, *_ in self._blocks]

    @cached_property
    def _blocks(self) -> list[tuple[Array, int, Array, tuple[Array, Array, Array]]]:
        count = self.shape[0] + self.hubs
        labels = np.arange(count)
        while (labels[self.rows] != labels[self.columns]).any():  # Each takes the least label that it is linked to.
            least = np.minimum(labels[self.rows], labels[self.columns])
            np.minimum.at(labels, np.append(labels[self.rows], labels[self.columns]), np.tile(least, 2))
            labels = labels[labels]
        alike: dict[tuple[int, int], list[Array]] = defaultdict(list)
        for label in np.unique(labels[: self.shape[0]]):
            linked = np.flatnonzero(labels == label)
            alike[len(linked), int((linked >= self.shape[0]).sum())].append(linked)
        found = []
        for (size, hubs), blocks in alike.items():
            members, block, place = np.array(blocks), np.full(count, -1), np.zeros(count, int)
            block[members], place[members] = np.indices(members.shape)
            entries = np.flatnonzero(block[self.rows] >= 0)
            rows, columns = self.rows[entries], self.columns[entries]
            found.append((members[:, : size - hubs], hubs, entries, (block[rows], place[rows], place[columns])))
        return found


def _chained(term: Term, inner: Sequence[dict[int, Term]]) -> dict[int, Term]:
    """A node's slopes from those of its arguments."""
    parts = [
        own if term.op == "+" or (term.op, k) == ("-", 0) else {j: pull_back(term, k, own[j]) for j in own}
        for k, own in enumerate(inner)
    ]
    return _added(*parts) if len(parts) > 1 else parts[0]


def _added(first: dict[int, Term], second: dict[int, Term]) -> dict[int, Term]:
    return first | second | {j: first[j] + second[j] for j in first.keys() & second.keys()}


def _without_hubs(matrices: Array, hubs: int) -> Array:
    """Put each hub's row in the place of its column, on the last two axes."""
    if not hubs:
        return matrices
    rows, columns = np.subtract(matrices.shape[-2:], hubs)
    moves = matrices[..., rows:, :columns]
    for k in range(1, hubs):
        if (earlier := matrices[..., rows + k : rows + k + 1, columns : columns + k]).any():
            moves[..., k : k + 1, :] += earlier @ moves[..., :k, :]
    whole: Array = matrices[..., :rows, :columns] + matrices[..., :rows, columns:] @ moves
    return whole


def changes(outputs: Sequence[Term], moves: Sequence[Mapping[Term, Term]]) -> list[dict[int, Term]]:
    """For each output, by how much each move alone changes it, if at all. A move gives some inputs other values.

    The change of a sum is the sum of its terms' changes, so a move costs only as much as the terms that it touches.
    """
    found: dict[Term, dict[int, Term]] = defaultdict(dict)
    for j, move in enumerate(moves):
        for leaf, value in move.items():
            found[leaf][j] = value - leaf

    def moved(term: Term, j: int) -> Term:
        return moves[j].get(term) or (term + found[term][j] if j in found[term] else term)

    for term in ancestors(outputs, sum(leaf.mask for leaf in found)):
        if not term.args:
            continue
        first, last = found[term.args[0]], found[term.args[-1]]
        if term.op in ("+", "-"):
            found[term] = _added(first, last if term.op == "+" else {j: -change for j, change in last.items()})
        elif term.op == "*" and first.keys().isdisjoint(last):
            found[term] = _chained(term, [first, last])
        else:
            found[term] = {j: term.graph.node(term.op, *(moved(a, j) for a in term.args)) - term for j in first | last}
    return [found[output] for output in outputs]
