"""What a plain script for a problem needs besides its formulas: a mesh, and starting values of the right size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..formulas.expressions import parse
from ..problem.first_guess import Guess, cycles, first_guesses, floors
from ..problem.numeric import Numeric
from ..problem.problem import Problem
from ..problem.validation import MAX_ELEMENTS

FEWEST_ELEMENTS, MOST_ELEMENTS = 200, 1000
HIGHEST_DEGREE = 10
"""Pyomo's own collocation constants lose digits beyond this."""


@dataclass(frozen=True)
class Plan:
    """`starts`, `payoff` and `horizon` are a first guess. `constants` and `definitions` each follow what they use."""

    elements: int
    degree: int
    starts: Mapping[str, float]
    payoff: float
    horizon: float
    positive: frozenset[str]
    """States that cannot go negative, and must be kept from it."""
    held: tuple[str, ...]
    """Continuous controls that enter linearly."""
    constants: tuple[str, ...]
    definitions: tuple[str, ...]


def plan(problem: Problem, elements: int | None, degree: int) -> Plan:
    """Without `elements`, the mesh is fitted to the problem's pace, seasons and periods."""
    if math.isinf(problem.horizon_range[1]):
        advice = f"; beyond {14 / problem.discount:.3g}, discounting leaves a millionth" if problem.discount > 0 else ""
        raise problem.error(f"objective.horizon: a script needs a finite horizon{advice}")
    if not (1 <= degree <= HIGHEST_DEGREE and (elements is None or 1 <= elements <= MAX_ELEMENTS)):
        raise problem.error(
            f"a script's mesh has 1 to {MAX_ELEMENTS:,} elements and a degree from 1 to {HIGHEST_DEGREE}"
        )
    numeric = Numeric(problem)
    guess = first_guesses(numeric)[0]
    typical = [_typical(path, size) for path, size in zip(guess.x, guess.scales.states, strict=True)]
    starts = dict(zip([*problem.states, *problem.controls], map(_rounded, [*typical, *guess.u[:, 0]]), strict=True))
    flow = np.nan_to_num(numeric.running(guess.t, guess.x, guess.u)[1] * np.exp(-problem.discount * guess.t))
    lowest = floors(numeric, guess.scales.states, guess.u[:, 0])
    return Plan(
        elements=_elements(numeric, guess, elements),
        degree=degree,
        starts=starts,
        payoff=_rounded(np.trapezoid(np.abs(flow), guess.t)),
        horizon=_rounded(guess.t[-1]),
        positive=frozenset(name for name, floor in zip(problem.states, lowest, strict=True) if math.isfinite(floor)),
        held=tuple(name for c, name in enumerate(problem.controls) if numeric.linear[c] and c not in numeric.steps),
        constants=_in_order(
            problem, [name for name in (*problem.parameters, *problem.definitions) if name in problem.constants]
        ),
        definitions=_in_order(problem, [name for name in problem.definitions if name not in problem.constants]),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _typical(path: np.ndarray, size: float) -> float:
    """A state's initial value, unless that says nothing of its size."""
    return float(path[0] if abs(path[0]) > 0.05 * size else path.mean() or size)


def _in_order(problem: Problem, names: list[str]) -> tuple[str, ...]:
    """The file's own order, unless it uses a name before giving it."""
    place, formulas = {name: k for k, name in enumerate(names)}, {**problem.parameters, **problem.definitions}
    if all(place.get(used, -1) < k for name, k in place.items() for used in parse(formulas[name]).uses):
        return tuple(names)
    return tuple(name for name in problem.order if name in place)


def _elements(numeric: Numeric, guess: Guess, asked: int | None) -> int:
    """A count that puts an edge where each period ends, if the periods and the horizon have a common measure."""
    horizon = float(guess.t[-1])
    wanted = np.clip(4 * horizon * guess.pace + 20 * cycles(numeric, horizon), FEWEST_ELEMENTS, MOST_ELEMENTS)
    shares = [
        Fraction(step / horizon).limit_denominator(MAX_ELEMENTS) for step in numeric.steps.values() if step < horizon
    ]
    multiple = math.lcm(*(share.denominator for share in shares))
    periods = max((len(numeric.period_starts(c)) for c in numeric.steps), default=1)
    if multiple > max(MOST_ELEMENTS, 4 * periods):
        return max(asked or MOST_ELEMENTS, periods)
    return multiple * math.ceil((asked or wanted) / multiple)
