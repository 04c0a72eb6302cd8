"""A worked example: a problem's conditions, its NLP on a small mesh, and that NLP's multipliers as shadow prices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..models.errors import InputError
from ..models.problem.problem import Problem
from ..models.theory.derivation.conditions import Derivation, derivation
from ..models.theory.derivation.written_mesh import WrittenMesh, shortened
from ..models.theory.derivation.written_nlp import Row, Variable, WrittenNlp
from ..models.theory.derivation.written_years import WrittenYears, first_periods
from .bridge.model import solve_model
from .bridge.nlp import Nlp
from .kinks.standing_in import rounded_off
from .results import SolveError

MAX_POINTS = 60
FINE_ELEMENTS, FINE_DEGREE = 40, 3
MAX_CHARACTERS = 200_000
"""An NLP that is longer than this when written out is described, and not solved."""
_PATIENCE = {"max_iter": 300}


@dataclass(frozen=True)
class Size:
    """The size of an NLP. The Hessian's entries are those on and below its diagonal."""

    elements: int
    degree: int
    variables: int
    equalities: int
    inequalities: int
    jacobian_entries: int
    hessian_entries: int


@dataclass(frozen=True)
class Price:
    """`value` = `factor` × the multiplier of constraint number `row`, which belongs to time `t`.

    The multiplier is the objective's derivative with respect to the constraint's right-hand side.
    """

    row: int
    t: float
    multiplier: float
    factor: float
    value: float
    on_fine_mesh: float = math.nan


@dataclass(frozen=True)
class Solution:
    """An NLP's optimum, with the prices of its initial, dynamic, path and final constraints."""

    objective: float
    values: Mapping[str, float]
    prices: tuple[Price, ...]
    objective_on_fine_mesh: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """Every step from a problem to its NLP. `transcribed` is the problem, cut down if a small mesh cannot hold it.

    `jacobian` and `hessian` list the (row, column) of each entry that can be non-zero, counting from 0.
    A random problem has a derivation, and no NLP.
    """

    problem: Problem
    derivation: Derivation
    transcribed: Problem
    fractions: tuple[float, ...] = ()
    """Each point's time, as a fraction of the horizon."""
    objective: str | None = None
    variables: tuple[Variable, ...] = ()
    constraints: tuple[Row, ...] = ()
    sizes: tuple[Size, ...] = ()
    """On the small mesh, then on a fine one."""
    jacobian: tuple[tuple[int, int], ...] = field(default=(), repr=False)
    hessian: tuple[tuple[int, int], ...] = field(default=(), repr=False)
    solution: Solution | None = None
    obstacle: str = ""
    """Why there is no solution."""


def explain(problem: Problem, elements: int = 2, degree: int = 2) -> Explanation:
    """Derive the conditions, then write out and solve the NLP on `elements` elements of `degree` points each.

    In discrete time the NLP has `elements` periods.
    """
    if min(elements, degree) < 1 or elements * degree > MAX_POINTS or degree > 10:
        raise InputError(
            f"a mesh to write out has 1 or more elements, a degree from 1 to 10, and at most {MAX_POINTS} points "
            f"in all; {elements} elements of degree {degree} do not fit"
        )
    if problem.random:
        obstacle = "a random problem is solved on a grid of states or over sampled futures, and not as one small NLP"
        return Explanation(problem=problem, derivation=derivation(problem), transcribed=problem, obstacle=obstacle)
    small = first_periods(problem, elements) if problem.discrete else shortened(problem, elements)
    small = rounded_off(small) if small.kinked and not small.discrete else small
    program = WrittenYears(small) if small.discrete else WrittenMesh(small, elements, degree)
    objective, rows = program.written()
    size, jacobian, hessian = _structure(program)
    sizes, solution, obstacle, times = [size], None, "", program.times()
    texts = [objective, *(side for row in rows for side in (row.left, row.right))]
    characters = sum(math.inf if text is None else len(text) for text in texts)
    growth, fine = FINE_ELEMENTS * FINE_DEGREE / (size.elements * degree), None
    if growth > 1 and growth * characters <= MAX_CHARACTERS and not small.discrete:
        fine = WrittenMesh(small, FINE_ELEMENTS, FINE_DEGREE)
        sizes.append(_structure(fine)[0])
    if characters > MAX_CHARACTERS:
        obstacle = "it is too large to serve as an example"
    else:
        try:
            solution = _solution(program, fine)
        except SolveError as error:
            obstacle = str(error).rstrip(".")
    return Explanation(
        problem=problem,
        derivation=derivation(problem),
        transcribed=small,
        fractions=tuple(time / times[-1] for time in times),
        objective=objective,
        variables=tuple(variable for _, variable in program.variables.values()),
        constraints=tuple(rows),
        sizes=tuple(sizes),
        jacobian=jacobian,
        hessian=hessian,
        solution=solution,
        obstacle=obstacle,
    )


Entries = tuple[tuple[int, int], ...]


def _structure(program: WrittenNlp) -> tuple[Size, Entries, Entries]:
    """The size, and the patterns of the Jacobian and of the whole Hessian, in the program's order."""
    nlp = Nlp(program.model)
    places = {key: k for k, key in enumerate(program.variables)}
    numbers = {id(constraint): k for k, (constraint, _) in enumerate(program.rows)}
    column = [places[id(variable)] for variable in nlp.variables]
    row = [numbers[id(constraint)] for constraint in nlp.constraints]
    jacobian = {(row[i - 1], column[j]) for i, j in zip(nlp.first.rows, nlp.first.columns, strict=True) if i}
    lower = [(column[i], column[j]) for i, j in zip(nlp.second.rows, nlp.second.columns, strict=True)]
    equalities = sum(constraint.equality for constraint in nlp.constraints)
    size = Size(
        program.elements, program.degree, len(places), equalities, nlp.m - equalities, len(jacobian), len(lower)
    )
    return size, tuple(sorted(jacobian)), tuple(sorted({*lower, *((j, i) for i, j in lower)}))


def _prices(program: WrittenNlp) -> list[tuple[Row, float, float, float]]:
    """Each priced row of a solved program, with its time, its multiplier and the factor that makes that a price."""
    problem, times, found = program.problem, program.times(), []
    upper = {condition.name for condition in problem.end_conditions if condition.relation == "<="}
    for constraint, row in program.rows:
        if row.kind in ("initial", "dynamics", "path", "final") and row.of not in problem.decisions:
            factor = program.factor(row) if row.kind in ("dynamics", "path") else -1.0 if row.of in upper else 1.0
            found.append((row, times[row.point], program.model.dual[constraint], factor))
    return found


def _solution(program: WrittenNlp, fine: WrittenNlp | None) -> Solution:
    objective, reference = solve_model(program.model, options=_PATIENCE).objective, math.nan
    curves: dict[tuple[str, str], list[tuple[float, float]]] = {}
    if fine:
        try:
            reference = solve_model(fine.model, options=_PATIENCE).objective
        except SolveError:
            pass  # The comparison is an extra, and its column stays empty.
        else:
            for row, t, multiplier, factor in _prices(fine):
                curves.setdefault((row.kind, row.of), []).append((t, multiplier * factor))
    numbers = {id(row): k for k, (_, row) in enumerate(program.rows)}
    prices = []
    for row, t, multiplier, factor in _prices(program):
        curve = np.transpose(curves.get((row.kind, row.of), [(t, math.nan)]))
        prices.append(Price(numbers[id(row)], t, multiplier, factor, multiplier * factor, float(np.interp(t, *curve))))
    values = {described.name: variable.value for variable, described in program.variables.values()}
    return Solution(objective, values, tuple(prices), reference)
