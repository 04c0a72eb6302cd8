"""Guess how large a user's variables are. The members of an indexed variable, a family, are sized together."""

from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from .nlp import Nlp
from .plain import PlainModel

WIDEST = 1e9
"""A bound beyond this is more often a way to say "no bound" than a size."""


class Sizing:
    def __init__(self, plain: PlainModel) -> None:
        self.nlp = plain.nlp
        found: dict[int, tuple[Any, list[int]]] = {}
        for column, origin in enumerate(plain.origins):
            family = origin.parent_component() if hasattr(origin, "parent_component") else origin
            found.setdefault(id(family), (family, []))[1].append(column)
        self.families = [members for _, members in found.values()]
        self._family_of = np.empty(self.nlp.n, int)
        for k, members in enumerate(self.families):
            self._family_of[members] = k
        self.fixed = [_largest_fixed(family) if plain.own[members[0]] else 0 for family, members in found.values()]

    def first(self, start: Array) -> Array:
        """From a family's fixed members, its starting values or its bounds; failing those, from its equations.

        A small starting value is more often a way to keep off zero than a size, so by itself it counts as 1.
        """
        sizes, bounds = np.zeros(self.nlp.n), np.abs(self.nlp.limits.values[:, : self.nlp.n])
        bounds = np.where(bounds <= WIDEST, bounds, 0).max(axis=0)
        for members, fixed in zip(self.families, self.fixed, strict=True):
            started, widest = np.abs(start[members]).max(), bounds[members].max()
            if fixed:
                sizes[members] = max(fixed, started)
            else:
                sizes[members] = max(started, min(widest or 1, 1)) if started else widest
        while not sizes.all() and _spread(self.nlp, self._family_of, sizes):
            pass
        return np.where(sizes > 0, sizes, 1)

    def by_family(self, x: Array) -> Array:
        """For each variable, the largest value in its family."""
        largest = np.zeros(len(self.families))
        np.maximum.at(largest, self._family_of, np.abs(x))
        return largest[self._family_of]


def _largest_fixed(family: Any) -> float:
    return float(max((abs(member.value or 0) for member in family.values() if member.fixed), default=0))


def _spread(nlp: Nlp, family_of: Array, sizes: Array) -> bool:
    """Size each family that is the only unsized one in some constraints, so that it can balance their other terms."""
    rows, columns = nlp.first.rows, nlp.first.columns
    with np.errstate(all="ignore"):
        values, slopes = (np.abs(np.nan_to_num(array, posinf=0, neginf=0)) for array in nlp.evaluate(sizes))
    limits = np.abs(np.nan_to_num(nlp.limits.values[:, nlp.n :], posinf=0, neginf=0)).max(axis=0, initial=0)
    terms = np.maximum(values, np.append(0, limits))
    np.maximum.at(terms, rows, slopes * sizes[columns])
    unsized = sizes[columns] == 0
    pairs = np.unique(np.column_stack([rows, family_of[columns]])[unsized], axis=0)
    alone = np.bincount(pairs[:, 0], minlength=nlp.m + 1) == 1
    usable = unsized & (rows > 0) & alone[rows] & (slopes > 0) & (terms[rows] > 0)
    for k in np.unique(family_of[columns[usable]]):
        mine = usable & (family_of[columns] == k)
        sizes[family_of == k] = np.median(terms[rows[mine]] / slopes[mine])
    return bool(usable.any())
