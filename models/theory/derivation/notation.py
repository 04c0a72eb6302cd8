"""Names for what the theory adds to a problem. A letter that the user has taken is passed over."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ...problem.problem import Problem
from ..pontryagin import Conditions


@dataclass(frozen=True)
class Notation:
    """`costates` is keyed by state, `switching` by control and `multipliers` by path condition."""

    hamiltonian: str
    lagrangian: str
    slack: str
    costates: Mapping[str, str]
    switching: Mapping[str, str]
    multipliers: Mapping[str, str]


def names_of(problem: Problem) -> set[str]:
    """Every name that the problem gives a meaning."""
    return {"t", *problem.parameters, *problem.definitions, *problem.states, *problem.controls}


def unused(name: str, taken: set[str], mark: str = "_") -> str:
    """`name`, with as many marks after it as make it new. It is added to `taken`.

    It may be put together from members' names: a formula could not hold `x[3]_at_2`, so that is `x_3_at_2`.
    """
    name = re.sub(r"[\[,]", "_", name).replace("]", "")
    while name in taken:
        name += mark
    taken.add(name)
    return name


def _stem(name: str) -> str:
    """The letter that a name is printed with: `lambda` for λ, lambda2 and lambda_x."""
    stem = re.split(r"[_\d[]", name)[0]
    if len(stem) == 1 and (title := unicodedata.name(stem, "")).startswith("GREEK SMALL LETTER "):
        return title.split()[-1].lower().replace("lamda", "lambda")
    return stem


def notation_for(problem: Problem) -> Notation:
    stems = {_stem(name) for name in names_of(problem)}

    def letter(*choices: str) -> str:
        return unused(next((choice for choice in choices if choice not in stems), choices[-1]), stems, "x")

    def family(stem: str, keys: Iterable[str], subscripts: Iterable[object]) -> dict[str, str]:
        return {key: f"{stem}_{subscript}" for key, subscript in zip(keys, subscripts, strict=True)}

    conditions = [condition.name for condition in problem.path_conditions]
    return Notation(
        hamiltonian=letter("H", "ℋ", "Ham"),
        lagrangian=letter("L", "ℒ", "Lag"),
        slack=letter("g", "G", "slack"),
        costates=family(letter("lambda", "psi", "xi", "costate"), problem.states, problem.states),
        switching=family(letter("sigma", "S", "Phi", "switch"), problem.controls, problem.controls),
        multipliers=family(letter("mu", "nu", "eta", "price"), conditions, range(1, len(conditions) + 1)),
    )


def renamed(conditions: Conditions, notation: Notation) -> dict[Any, Any]:
    """From `derive`'s symbols for costates and multipliers to those of the notation."""
    pairs = ((conditions.costates, notation.costates), (conditions.multipliers, notation.multipliers))
    return {symbol: sp.Symbol(names[key]) for symbols, names in pairs for key, symbol in symbols.items()}
