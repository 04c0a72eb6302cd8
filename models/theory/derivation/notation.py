"""Names for what the theory adds to a problem. A letter that the user has taken is passed over."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ...formulas.expressions import parse
from ...problem.problem import Problem


@dataclass(frozen=True)
class Notation:
    """`costates` is keyed by state, `switching` by control and `multipliers` by path condition."""

    hamiltonian: str
    lagrangian: str
    slack: str
    costates: Mapping[str, str]
    switching: Mapping[str, str]
    multipliers: Mapping[str, str]
    value: str
    weight: str
    """The letter of the kinks' weights, which are numbered from 1."""
    factor: str | None
    """1/(1 + δ), in discrete time with discounting."""
    next_costates: Mapping[str, str]
    """λ(t + 1), in discrete time."""
    curvatures: Mapping[str, str]
    """∂²V/∂x², for each state with noise. The costates are then ∂V/∂x."""

    @property
    def prices(self) -> list[str]:
        """All that the Lagrangian is linear in."""
        families = (self.costates, self.next_costates, self.curvatures, self.multipliers)
        return [name for family in families for name in family.values()]


def names_of(problem: Problem) -> set[str]:
    """Every name that the problem gives a meaning."""
    variables = ("t", *problem.states, *problem.controls, *problem.decisions, *problem.shocks)
    return {*variables, *problem.parameters, *problem.definitions, *problem.tables}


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

    conditions, states = [condition.name for condition in problem.path_conditions], list(problem.states)
    noisy = [name for name, state in problem.states.items() if state.noise is not None]
    value, costate = letter("V", "W", "J", "Value"), letter("lambda", "psi", "xi", "costate")
    discounted = problem.discrete and parse(problem.objective.discount).root.value != 0
    return Notation(
        hamiltonian=letter("H", "ℋ", "Ham"),
        lagrangian=letter("L", "ℒ", "Lag"),
        slack=letter("g", "G", "slack"),
        costates=family(value if noisy else costate, states, states),
        switching=family(letter("sigma", "S", "Phi", "switch"), problem.controls, problem.controls),
        multipliers=family(letter("mu", "nu", "eta", "price"), conditions, range(1, len(conditions) + 1)),
        value=value,
        weight=letter("theta", "omega", "zeta", "side"),
        factor=letter("rho", "beta", "gamma", "factor") if discounted else None,
        next_costates=family(f"{costate}1", states, states) if problem.discrete else {},
        curvatures=family(f"{value}2", noisy, noisy),
    )
