"""With the direct method alone, the cases near one that has just been solved are solved together, as one stack."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from ..checks.many_plans import plans_from
from ..checks.replay_many import pass_replay
from ..direct.solver import Optimum
from ..direct.stacked.solver import Stacked, can_seed, solve_stacked
from ..paths import SAMPLES
from .results import Outcome
from .sketches import Sketch, sketches

Cases = Mapping[int, Mapping[str, float]]

MOST_VARIABLES = 32_000
"""In one stack, which bounds its memory."""
FEWEST_CASES = 3
"""A stack that settles fewer than this costs more than it saves."""
GROWTH, SMALL_STACK = 4, 12
"""A stack is offered this many times as many cases as the last one settled, and never fewer than a small one."""
LONGEST_REST = 8
"""The most seeds that go by unused."""
EVIDENCE = "The search for a better plan was skipped, as asked, and sufficient conditions were not tested."


class Stacker:
    """Chooses the cases for each stack. After stacks that did not pay, it lets ever more seeds go by."""

    def __init__(self, problem: Problem, drawn: Collection[int]) -> None:
        self._problem, self._drawn = problem, drawn
        self._offered, self._failures, self._rest = MOST_VARIABLES, 0, 0

    def settle(self, seed: Optimum, values: Mapping[str, float], waiting: Cases) -> dict[int, Outcome]:
        """The outcomes of those waiting cases that a stack settles. The seed is the optimum at `values`."""
        self._rest -= 1
        count = min(self._offered, MOST_VARIABLES // seed.solved.mesh_nlp.nlp.n) if self._rest < 0 else 0
        numbers = _nearest(values, waiting, count)
        if len(numbers) < FEWEST_CASES or not can_seed(seed, list(values)):
            return {}
        stacked, outcomes = solve_stacked(self._problem, seed.solved, [waiting[k] for k in numbers]), {}
        if stacked:
            numbers = [numbers[k] for k in stacked.indices]
            passed, found = _replayed(seed, stacked), _outcomes(self._problem, seed, stacked, numbers, self._drawn)
            outcomes = {number: outcome for number, outcome, ok in zip(numbers, found, passed, strict=True) if ok}
        self._failures = self._failures + 1 if len(outcomes) < FEWEST_CASES else 0
        self._rest = min(2**self._failures // 4, LONGEST_REST)
        if self._failures != 1:  # One poor seed, such as a case with a parameter of 0, says little about the next.
            self._offered = max(GROWTH * len(outcomes), SMALL_STACK)
        return outcomes


def _nearest(values: Mapping[str, float], waiting: Cases, count: int) -> list[int]:
    """Up to `count` cases that set the same names, the nearest by the ranks of their values."""
    numbers = [number for number, case in waiting.items() if case.keys() == values.keys()] if count and values else []
    if len(numbers) <= count:
        return numbers
    distances = np.zeros(len(numbers))
    for name, own in values.items():
        ranks = np.unique([own, *(waiting[number][name] for number in numbers)], return_inverse=True)[1]
        distances += (ranks[1:] - ranks[0]) ** 2
    return [numbers[k] for k in np.argsort(distances, kind="stable")[:count]]


def _replayed(seed: Optimum, stacked: Stacked) -> Array:
    paths, own = stacked.paths, seed.problem.values
    changed = {name: values for name, values in paths.variants.given.items() if (values != own[name]).any()}
    plans = plans_from(paths.edges, paths.objectives, paths.states, paths.controls, paths.mesh.degree)
    return pass_replay(seed.problem, changed, plans)


def _outcomes(
    problem: Problem, seed: Optimum, stacked: Stacked, numbers: list[int], drawn: Collection[int]
) -> Iterator[Outcome]:
    paths, numeric, arcs = stacked.paths, seed.path.numeric, seed.trajectory.arcs
    states = dict(zip(numeric.problem.states, paths.x, strict=True))
    given = paths.variants.given
    firsts = np.clip(paths.controls(np.zeros(1)), *paths.limits)[:, 0, 0]

    def edges_at(times: list[float]) -> Array:
        edges: Array = paths.edges[np.abs(seed.path.edges[:, None] - times).argmin(axis=0)].T
        return edges

    columns = {
        "switches": {name: edges_at([arc.start for arc in found[1:]]) for name, found in arcs.items()},
        "final": {name: states[name][-1, -1] for name in seed.problem.states},
        "sensitivities": {name: stacked.sensitivities[name] + 0.0 for name in seed.problem.parameters if name in given},
        "decisions": {name: paths.variants.decision(name, states[name][0, 0]) for name in seed.problem.decisions}
        | {name: given[name] for name in problem.decisions if name in given},
        "initial_controls": dict(zip(arcs, firsts, strict=True)),
    }
    rows = {key: _by_case(table, len(numbers)) for key, table in columns.items()}
    kinds = {name: [arc.kind for arc in found] for name, found in arcs.items()}
    paths_drawn = _sketches(seed, stacked, [k for k, number in enumerate(numbers) if number in drawn])
    for k, (objective, horizon) in enumerate(zip(paths.objectives.tolist(), paths.edges[-1].tolist(), strict=True)):
        yield Outcome(
            "solved",
            objective=objective,
            horizon=horizon,
            arcs=kinds,
            exact_arcs=True,
            optimality="local",
            optimality_evidence=EVIDENCE,
            path=paths_drawn.get(k, {}),
            **{key: found[k] for key, found in rows.items()},
        )


def _by_case(columns: Mapping[str, Array], count: int) -> list[Any]:
    """For each case, a dictionary of plain numbers."""
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, values in columns.items():
        for row, value in zip(rows, values.tolist(), strict=True):
            row[name] = value
    return rows


def _sketches(seed: Optimum, stacked: Stacked, cases: list[int]) -> dict[int, Sketch]:
    """Each element's left end is sampled only at a knot, where a control may jump."""
    if not cases:
        return {}
    paths, mesh = stacked.paths, stacked.paths.mesh
    shares = np.linspace(0, 1, max(math.ceil(SAMPLES / mesh.size), 6) + 1)
    kept = (shares > 0) | np.isin(np.arange(mesh.size), mesh.knots)[:, None]
    curves = paths.times(shares)[None], paths.states(shares), np.clip(paths.controls(shares), *paths.limits)
    (t,), x, u = (values[..., cases][:, kept].swapaxes(1, 2) for values in curves)
    t[:, 0] = 0
    # The decisions come after the states in x, and are not drawn.
    states, controls = zip(seed.problem.states, x, strict=False), zip(seed.problem.controls, u, strict=True)
    return dict(zip(cases, sketches(t, dict(states), dict(controls)), strict=True))
