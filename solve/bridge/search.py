"""Run IPOPT on a user's model until a point passes the test of `optimality`, or say why none did."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from ..results import InfeasibleError, SolveError
from .ipopt import LIMITS, Point, run_ipopt
from .optimality import Verdict, examine
from .plain import PlainModel
from .presolve import Reduced
from .redundancy import needless_rows
from .sizing import Sizing
from .starts import Start, starts

ACCURACY = 1e-6
"""The relative error that an optimum's conditions may have, unless IPOPT's tolerance was set looser still."""
ROUNDS = 8
"""How often one start may be carried on in a new scale. Each round gains about ten powers of ten."""
ZOOM = 1e6
"""How much one round may magnify the objective, to bring out the variables that have little weight in it."""
RUNAWAY = 1e6
"""A variable that has grown this many times over, and would still go on, is taken to grow without limit."""
ENOUGH_RUNAWAYS = 3
SPARE_WORK = 100_000
"""Variables × iterations, up to which an answer that has passed is still sharpened and tried against others."""
SIDESTEP = 1e-2
"""How far, as a share of each variable's size, to step off a point that may be a saddle."""

# By default, IPOPT's barrier drives a variable of little weight 100,000 times its size away from its one bound.
_ANCHORED = {"kappa_d": 1.0}
_NEARBY = _ANCHORED | {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8, "slack_bound_push": 1e-8}
_BRIEFLY = {"max_iter": 100}


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where a run of IPOPT ended. `first_sizes` are those of the start that it came from."""

    point: Point
    verdict: Verdict | None
    first_sizes: Array
    runaway: int | None
    """The column of a variable that grows without limit."""

    @property
    def feasible(self) -> bool:
        return self.verdict is not None and self.verdict.feasible

    @property
    def optimal(self) -> bool:
        return self.verdict is not None and self.verdict.sound and self.runaway is None


class Search:
    """`iterations` counts IPOPT's over all its runs."""

    def __init__(self, plain: PlainModel, options: Mapping[str, Any]) -> None:
        self.plain, self.nlp, self.options = plain, plain.nlp, options
        self.reduced, self.sizing = Reduced(plain.nlp, needless_rows(plain.nlp)), Sizing(plain)
        self.accuracy = max(ACCURACY, 10 * options["tol"], 1e3 * options.get("bound_relax_factor", 0))
        self.iterations = 0

    def optimum(self) -> Point:
        """The first local optimum that a start leads to. One on a plateau stands only if no start does better."""
        failures, best = [], None
        for start in starts(self.plain, self.sizing):
            first = self._run(start, _ANCHORED, start.sizes)
            outcome = self._polished(first)
            # IPOPT comes straight to a strict minimum, and only creeps towards an inflection.
            if not first.point.convex or (outcome is not first and self._has_work_to_spare):
                outcome = self._off_saddles(outcome)
            if not outcome.optimal:
                failures.append(outcome)
            elif best is None or self._better(outcome, best):
                best = outcome
            runaways = sum(failure.runaway is not None for failure in failures)
            if self._stopped_by_user(outcome.point) or runaways == ENOUGH_RUNAWAYS:
                break
            if best is not None and not (self._on_plateau(best) and self._has_work_to_spare):
                break
        if best is None:
            raise why_no_optimum(self.plain, failures)
        return best.point

    @property
    def _has_work_to_spare(self) -> bool:
        return self.iterations * self.nlp.n < SPARE_WORK

    def _stopped_by_user(self, point: Point) -> bool:
        return LIMITS.get(point.status) in self.options

    def _on_plateau(self, outcome: Outcome) -> bool:
        """Whether a variable of the objective is so large that it has no effect, as k can be in 1 − exp(−k·t)."""
        columns = self.nlp.first.columns[self.nlp.first.rows == 0]
        large = np.abs(outcome.point.x) > SIDESTEP * outcome.first_sizes
        return outcome.verdict is not None and bool((outcome.verdict.flat & large)[columns].any())

    def _run(self, start: Start, settings: Mapping[str, Any], first_sizes: Array) -> Outcome:
        point = run_ipopt(self.reduced, start.x, start.sizes, {**settings, **self.options}, None, start.row_scales)
        self.iterations += point.iterations
        verdict = examine(self.nlp, point, first_sizes, self.sizing.by_family(point.x), self.accuracy)
        grown = np.abs(point.x) > RUNAWAY * np.maximum(first_sizes, 1)
        running = grown & (point.diverging or (verdict is not None and verdict.open_ended))
        # One of the user's own variables makes the better message.
        runaway = int(np.argmax(running * (1 + self.plain.own))) if running.any() else None
        return Outcome(point, verdict, first_sizes, runaway)

    def _polished(self, last: Outcome) -> Outcome:
        """Go on from an answer in its own scale, until it passes sharply or gets no better."""
        scale = math.inf
        for done in range(ROUNDS):
            point, verdict = last.point, last.verdict
            if not verdict or verdict.sharp or self._stopped_by_user(point) or not (point.converged or last.feasible):
                break
            if last.optimal and done and not self._has_work_to_spare:
                break
            weightiest, failing = verdict.stakes.max(), verdict.unsettled | verdict.doubtful
            wanted = np.where(verdict.doubtful, verdict.gains, verdict.stakes)[failing].max(initial=0) or weightiest
            scale = max(wanted, min(scale, weightiest) / ZOOM)
            start = Start(point.x, verdict.sizes, self._row_scales(scale))
            new = self._run(start, _NEARBY | (_BRIEFLY if last.optimal else {}), last.first_sizes)
            if last.runaway is not None and new.verdict and new.verdict.flat[last.runaway]:
                break  # It has only run on until its effect is lost in rounding.
            if last.optimal and not new.optimal and not self._better(new, last):
                break
            moved = failing & (np.abs(new.point.x - point.x) > self.accuracy * verdict.sizes)
            in_view = scale == wanted or not verdict.unsettled.any()
            settled = last.optimal and new.optimal and in_view and not moved.any()
            stuck = not (new.optimal or new.point.converged or point.converged)
            last = new
            if settled or stuck:
                break
        return last

    def _off_saddles(self, outcome: Outcome) -> Outcome:
        """A maximum or a saddle meets the same first-order conditions. From beside one, IPOPT does better."""
        random, (lower, upper) = np.random.default_rng(0), self.nlp.limits.values[:, : self.nlp.n]
        for _ in range(ROUNDS):
            if not (outcome.optimal and outcome.verdict and self.nlp.second.rows.size):
                break
            x, first_sizes = outcome.point.x, outcome.first_sizes
            sizes = np.maximum(self.sizing.by_family(x), np.minimum(first_sizes, 1))
            step = SIDESTEP * sizes * random.uniform(0.3, 1, len(x)) * random.choice([1, -1], len(x))
            for side in (step, -step):
                beside = Start(np.clip(x + side, (lower + x) / 2, (upper + x) / 2), sizes, self._row_scales(0))
                new = self._run(beside, _NEARBY | _BRIEFLY, first_sizes)
                if self._has_work_to_spare or self._better(new, outcome):
                    new = self._polished(new)
                if self._better(new, outcome):
                    outcome = new
                    break
            else:
                break
        return outcome

    def _row_scales(self, objective: float) -> Array:
        """The objective in units of that size, if it has one, and the constraints as their slopes suggest."""
        return np.append(1 / objective if objective > 1e-300 else np.nan, np.full(self.nlp.m, np.nan))

    def _better(self, new: Outcome, old: Outcome) -> bool:
        gain = self.nlp.sense * (old.point.objective - new.point.objective)
        return new.feasible and (new.runaway is not None or bool(old.verdict and gain > old.verdict.resolution))


def why_no_optimum(plain: PlainModel, failures: list[Outcome]) -> SolveError:
    """What is known of why every start failed."""
    if not failures:
        values, slopes = plain.nlp.evaluate(np.nan_to_num(plain.given_values()))
        row = int(np.argmin(np.isfinite(values + np.bincount(plain.nlp.first.rows, slopes, len(values)))))
        return SolveError(
            f"no start was found at which {plain.row_name(row)} has a value: check its logs, roots and divisions, "
            "and give its variables starting values"
        )
    for outcome in failures:
        if outcome.runaway is not None and outcome.feasible:
            name, value = plain.column_name(outcome.runaway), outcome.point.x[outcome.runaway]
            return SolveError(f"the model seems unbounded: the objective still improves at {name} = {value:.3g}")
    if not any(outcome.feasible for outcome in failures):
        for outcome in failures:
            if outcome.point.infeasible and outcome.verdict and outcome.verdict.broken_row:
                return InfeasibleError(
                    f"IPOPT found no point that meets the constraints, from {len(failures)} starts; "
                    f"where it stopped, {plain.row_name(outcome.verdict.broken_row)} was furthest from holding"
                )
    point, verdict = failures[0].point, failures[0].verdict
    if not point.converged:
        kinked = any("abs" in group.kernel.operations for group in plain.nlp.groups)
        hint = " The model uses abs, and IPOPT cannot stop on a kink." if kinked else ""
        return SolveError(f"IPOPT found no optimum: {point.message}{hint}")
    if verdict is None:
        return SolveError("IPOPT found no optimum: it stopped where the model has no finite value or slope")
    if verdict.broken_row:
        return SolveError(f"IPOPT found no optimum: it stopped with {plain.row_name(verdict.broken_row)} unmet")
    column = int(np.argmax(verdict.unsettled))
    return SolveError(
        f"IPOPT found no optimum: it stopped at {plain.column_name(column)} = {point.x[column]:.6g}, "
        "where the objective can still improve"
    )
