"""Hold one direct solution against a solution of Pontryagin's conditions.

Exact arcs come first: shooting solves the conditions on the direct solution's arcs, or on a cold sweep's. If that does
not pass, the direct method starts again from the indirect path, which places flat switches far better than an
objective can. What still does not pass on exact arcs is held against the smoothed conditions, which need none.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from ..models.problem.first_guess import first_guesses
from ..models.problem.numeric import Numeric
from ..models.problem.problem import Problem
from ..models.theory.arcs import singular_controls
from ..models.theory.control_law import BeyondTheory
from . import clock
from .checks.comparison import NOT_COMPARED, Comparison, compare, compare_without_arcs
from .checks.referee import plan_checks, price_checks
from .checks.tolerances import NLP_RESIDUAL, OBJECTIVE_GAP
from .direct.adaptive import follow_guide, on_plain_mesh, smoothed_from
from .direct.arc_search import guess_from
from .direct.feasibility import check_start
from .direct.solver import Optimum, optima
from .direct.windows import needs_windows
from .indirect.extremals import Extremal, judge_smoothed, residual_check, solve_cold, solve_seeded, solve_warm
from .indirect.smoothed.path import SmoothedPath
from .paths import Path
from .results import Check, Options, Series, SolveError, Trajectory

SECOND_TRY = 1e-2
"""When the direct method starts again, its tolerance is multiplied by this."""
OWN_PRICES = "direct costates"

Direct = Callable[[Problem], list[Optimum]]


@dataclass(frozen=True, eq=False)
class Verification:
    """A direct solution, perhaps improved on the way, with the indirect one and every check on the two."""

    optimum: Optimum
    indirect: Trajectory | None
    checks: list[Check]
    messages: list[str]
    differences: Series
    exact_arcs: bool
    indirect_path: Path | None


@dataclass(frozen=True, eq=False)
class _Pair:
    """A direct solution and the indirect one that it is held against, if there is one."""

    optimum: Optimum
    options: Options
    extremal: Extremal | None = None

    @property
    def smoothed(self) -> SmoothedPath | None:
        path = self.extremal.path if self.extremal else None
        return path if isinstance(path, SmoothedPath) else None

    @cached_property
    def comparison(self) -> Comparison:
        if not self.extremal:
            return NOT_COMPARED
        optimum = self.optimum
        if not self.smoothed:
            return compare(optimum.path, self.extremal.path)
        comparison = compare_without_arcs(optimum.path, self.smoothed)
        objectives, states, costates = comparison.checks
        if objectives.passed and states.passed and not costates.passed:
            # One plan can have several sets of shadow prices. Then the direct method's must pass on their own.
            own = price_checks(optimum.problem, optimum.path, optimum.tail)
            if all(check.passed for check in own):
                worst = max(own, key=lambda check: check.value / check.limit)
                meaning = "The direct costates differ from the indirect ones, and meet the typed conditions too."
                costates = replace(worst, name=OWN_PRICES, meaning=meaning)
                return replace(comparison, checks=(objectives, states, costates))
        return comparison

    @cached_property
    def checks(self) -> list[Check]:
        optimum, extremal = self.optimum, self.extremal
        residual, *signs = extremal.checks if extremal else (residual_check(math.nan),)
        prices = price_checks(optimum.problem, extremal.path, optimum.tail) if extremal else []
        return [*direct_checks(optimum, self.options), residual, *self.comparison.checks, *signs, *prices]

    @property
    def passed(self) -> bool:
        return self.comparison.agree and all(check.passed for check in self.checks)


def verify(optimum: Optimum, options: Options, last: Verification | None = None) -> Verification:
    """Solve Pontryagin's conditions, and put both solutions before the referee.

    In a series of problems that differ in their parameters, shooting first starts from where the `last` one ended.
    """
    tried, unseeded = [], last and last.indirect and not last.indirect.seeded
    for pair in _pairs(optimum, options, last.indirect_path if last and unseeded else None):
        tried.append(pair)
        if pair.passed:
            break
    else:
        pair = _best_of(tried, optimum, options)
    count, extremal = len(pair.optimum.trajectory.t), pair.extremal
    unnamed = {column for name in optimum.problem.decisions for column in (name, f"costate_{name}")}
    return Verification(
        pair.optimum,
        _trajectory(extremal, pair.optimum) if extremal else None,
        pair.checks,
        _remarks(pair),
        {name: values[:count] for name, values in pair.comparison.differences.items() if name not in unnamed},
        pair.optimum.exact_arcs and pair.comparison.agree and not pair.smoothed,
        extremal.path if extremal else None,
    )


def _pairs(optimum: Optimum, options: Options, last: Path | None) -> Iterator[_Pair]:
    """The pairs worth testing, in the order of preference. Each is worked out only if those before it fail."""
    if not optimum.solved.attained:
        return
    if options.elements:
        if extremal := _from_seed(_adaptive(optimum.problem, options), options):
            yield _Pair(optimum, options, extremal)
        return
    if not optimum.solved.doubt:
        if warm := solve_warm(optimum.path, last, options.tolerance):
            yield _Pair(optimum, options, warm)
        guide: Path | None = None
        for extremal in _on_arcs(optimum, options):
            yield _Pair(optimum, options, extremal)
            if extremal.sound:
                guide = guide or extremal.path
                if extremal.path.beats(optimum.path):
                    break  # The direct solution may well be an extremal too, but it is the lesser.
        guide = guide or _guide_of(optimum) or smoothed_from(optimum.path)
        if guide and (again := _again(optimum, guide, options)):
            optimum = again
            yield from (_Pair(again, options, extremal) for extremal in _on_arcs(again, options))
    yield from _pairs_without_arcs(optimum, options)


def _pairs_without_arcs(optimum: Optimum, options: Options) -> Iterator[_Pair]:
    """With the smoothed path in hand; with one that starts from this solution; and after one more round of each."""
    if guide := _guide_of(optimum):
        yield _Pair(optimum, options, judge_smoothed(guide))
    if smoothed := smoothed_from(optimum.path):
        extremal = judge_smoothed(smoothed)
        yield _Pair(optimum, options, extremal)
        again = _again(optimum, smoothed, options, arcs=False) if extremal.sound else None
        if again and (smoothed := smoothed_from(again.path)):
            yield _Pair(again, options, judge_smoothed(smoothed))


def _on_arcs(optimum: Optimum, options: Options, cold: bool = True) -> Iterator[Extremal]:
    """From a cold start, where the arcs are of kinds that a sweep can hold; then from the direct solution."""
    if optimum.solved.doubt:
        return
    clock.stage("shooting on the arcs")
    path, numeric = optimum.path, optimum.path.numeric
    held = any(phase.mode.binding or singular_controls(numeric, phase.mode) for phase in path.phases)
    if cold and not held and (swept := solve_cold(numeric, options.tolerance)):
        yield swept
    open_end = optimum.tail.until == path.horizon if optimum.tail else bool(optimum.problem.objective.end_value)
    try:
        seeded = solve_seeded(path, options.tolerance, open_end)
    except (BeyondTheory, RecursionError):
        return
    if seeded.converged:
        yield seeded


def _guide_of(optimum: Optimum) -> SmoothedPath | None:
    """The smoothed path that this solution started from, if it is of the whole problem and not of one window."""
    guide = optimum.solved.guide
    return guide if isinstance(guide, SmoothedPath) and guide.numeric is optimum.path.numeric else None


def _again(optimum: Optimum, guide: Path, options: Options, arcs: bool = True) -> Optimum | None:
    """The direct method once more, from an indirect path: more finely on its `arcs`, or else on a plain mesh."""
    solved = optimum.solved
    tolerance = max(options.tolerance * SECOND_TRY, 1e-13) if arcs else options.tolerance
    if not needs_windows(guide.numeric):
        setup = replace(solved.setup, tolerance=tolerance, budget=math.inf)
        doubt = solved.doubt or "Pontryagin's conditions could not be confirmed on them"
        again = follow_guide(setup, solved, guide) if arcs else on_plain_mesh(setup, solved, guide, doubt)
        return replace(optimum, solved=again)
    if arcs:
        guess = guess_from(guide, first_guesses(guide.numeric)[0])
        with suppress(SolveError):
            return optima(optimum.problem, replace(options, tolerance=tolerance, starts=1), [guess])[0]
    return None


def _best_of(tried: list[_Pair], first: Optimum, options: Options) -> _Pair:
    """With none passing: of the admissible plans the best, with the indirect path that comes nearest to agreeing."""

    def rank(pair: _Pair) -> tuple[bool, bool, int]:
        admissible = all(check.passed for check in pair.checks if check.name.startswith("replayed"))
        failures = sum(not check.passed for check in pair.checks)
        return admissible, not first.path.beats(pair.optimum.path), -failures

    return max([*tried, _Pair(first, options)], key=rank)


def _remarks(pair: _Pair) -> list[str]:
    solved, remarks = pair.optimum.solved, []
    if solved.guide and pair.extremal:
        remarks.append("The direct method's last solve started from a path that the indirect method found.")
    if pair.passed and pair.optimum.error > pair.options.tolerance:
        remarks.append(f"The objective's estimated relative error is {pair.optimum.error:.1g}, above the tolerance.")
    if not pair.extremal and solved.attained:
        remarks.append("Not verified: the indirect method could not solve Pontryagin's conditions from this plan.")
    if pair.smoothed and pair.passed and (names := pair.smoothed.undetermined_controls()):
        remarks.append(
            f"The optimum is not unique, or all but so: plans that differ in {', '.join(names)} are worth the same "
            f"to within {OBJECTIVE_GAP:g}."
        )
    if any(check.name == OWN_PRICES for check in pair.checks):
        remarks.append("The shadow prices are not unique: the two methods found different ones, and both are right.")
    return remarks


def solve_conditions(problem: Problem, options: Options, direct: Direct, cold: bool) -> tuple[Trajectory, list[Check]]:
    """The indirect solution with its own checks: from a `cold` start if allowed, else seeded by the `direct` one."""
    extremal, seed = None, None
    if cold and math.isfinite(problem.horizon_range[1]):
        numeric = Numeric(problem)
        check_start(numeric)
        extremal = solve_cold(numeric, options.tolerance)
    if not extremal:
        seed = _adaptive(problem, options) if options.elements else direct(problem)[0]
        extremal = _from_seed(seed, options)
    if not extremal:
        raise SolveError(
            "Pontryagin's conditions could not be solved. The direct method has a solution: use --method direct"
        )
    return _trajectory(extremal, seed), list(extremal.checks)


def _adaptive(problem: Problem, options: Options) -> Optimum:
    """A fixed mesh smears the arcs, so it makes a poor seed; the indirect answer must not inherit that."""
    return optima(problem, replace(options, elements=None, degree=None))[0]


def _from_seed(seed: Optimum, options: Options) -> Extremal | None:
    for extremal in _on_arcs(seed, options, cold=bool(options.elements)):
        if extremal.sound:
            return extremal
    smoothed = (_guide_of(seed) or smoothed_from(seed.path)) if seed.solved.attained else None
    return judge_smoothed(smoothed) if smoothed else None


def direct_checks(optimum: Optimum, options: Options) -> list[Check]:
    """Without exact arcs the tolerance is only an aim, and the two methods' own limit is what must be met."""
    path, approximate = optimum.solved.path, bool(optimum.solved.doubt)
    return [
        Check(
            "IPOPT residual",
            path.point.residual,
            NLP_RESIDUAL,
            "IPOPT converged: the NLP's optimality conditions hold.",
        ),
        Check(
            "mesh error",
            optimum.error,
            max(options.tolerance, OBJECTIVE_GAP) if approximate else options.tolerance,
            "The objective's estimated error from the mesh is small enough.",
        ),
        *plan_checks(optimum.problem, path, optimum.tail),
    ]


def _trajectory(extremal: Extremal, optimum: Optimum | None) -> Trajectory:
    path = extremal.path
    details = {
        "method": extremal.method,
        "seeded": extremal.seeded,
        "error": path.residual,
        "statistics": {"segments": len(path.edges) - 1},
    }
    return optimum.named(path, **details) if optimum else path.trajectory(**details)
