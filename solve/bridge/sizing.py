"""Guess how large a user's variables are. All members of an indexed variable, a family, get one size."""

from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from .nlp import Nlp

NOISE = 1e-9
"""A solved value this far below its first size may be a rounded zero."""


def _families(nlp: Nlp) -> list[tuple[Any, list[int]]]:
    found: dict[int, tuple[Any, list[int]]] = {}
    for column, variable in enumerate(nlp.variables):
        family = variable.parent_component()
        found.setdefault(id(family), (family, []))[1].append(column)
    return list(found.values())


def first_sizes(nlp: Nlp, start: Array) -> Array:
    """From a family's fixed members, its starting values or its bounds; failing those, from the equations it is in.

    A small starting value is more often a way to keep off zero than a size, so by itself it counts as 1.
    """
    families, sizes = _families(nlp), np.zeros(nlp.n)
    bounds = np.abs(np.nan_to_num(nlp.limits.values[:, : nlp.n], posinf=0, neginf=0)).max(axis=0)
    for family, members in families:
        fixed = max((abs(member.value or 0) for member in family.values() if member.fixed), default=0)
        started, widest = np.abs(start[members]).max(), min(bounds[members].max(), 1e9)
        sizes[members] = max(fixed, started) if fixed else max(started, min(widest or 1, 1)) if started else widest
    while not sizes.all() and _spread(nlp, [members for _, members in families], sizes):
        pass
    return np.where(sizes > 0, sizes, 1)


def _spread(nlp: Nlp, families: list[list[int]], sizes: Array) -> bool:
    """Size each family that is the only unsized one in some constraints, so that it can balance their other terms."""
    rows, columns = nlp.first.rows, nlp.first.columns
    family_of = np.empty(nlp.n, int)
    for k, members in enumerate(families):
        family_of[members] = k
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
        sizes[families[k]] = np.median(terms[rows[mine]] / slopes[mine])
    return bool(usable.any())


def solved_sizes(nlp: Nlp, x: Array, sizes: Array) -> Array:
    """Each family's largest value in a solution, unless that may be zero."""
    found = sizes.copy()
    for _, members in _families(nlp):
        if (largest := np.abs(x[members]).max()) > NOISE * sizes[members].min():
            found[members] = largest
    return found
