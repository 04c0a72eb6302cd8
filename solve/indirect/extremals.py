"""The indirect method: from a sweep, or from a seed, to a solution of Pontryagin's boundary-value problem."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product

import numpy as np

from ...models.problem.first_guess import first_guesses
from ...models.problem.numeric import Numeric
from ...models.theory.arcs import MAX, MIN, Mode, repainted, singular_controls
from ...models.theory.control_law import BeyondTheory
from ..checks.tolerances import ON_BOUND, SHOOTING_RESIDUAL, VIOLATION, WRONG_SIGN
from ..paths import Path
from ..results import Check
from .first_shot import carried_over, first_shot
from .forward_backward import SETTLED, Swept, best_controls, forward_backward
from .inequalities import optimality_checks
from .maximum import SCAN_TIMES, maximum_check
from .shooting import shoot
from .shot import Shot
from .smoothed.path import SmoothedPath
from .system import System

MAX_CONTACT_CHANGES = 25
COLD_ATTEMPTS = 3
BRIEF = 1e-7
"""The share of the horizon that an arc too brief for the seed is first given."""


@dataclass(frozen=True, eq=False)
class Extremal:
    """The indirect method's answer with its own checks. `method` is `sweep`, `shooting` or `smoothed`."""

    path: Shot | SmoothedPath
    method: str
    seeded: bool
    checks: tuple[Check, ...]

    @property
    def converged(self) -> bool:
        return self.checks[0].passed

    @property
    def sound(self) -> bool:
        return all(check.passed for check in self.checks)


def solve_seeded(seed: Path, tolerance: float, open_end: bool = False) -> Extremal:
    """Take the order of arcs and a first guess from another solution. Raises `BeyondTheory`.

    With `open_end`, the last arc goes on for ever and the terminal payoff stands in for the rest of it.
    """
    system = System(seed.numeric, seed.scales)
    first = _solve_from(system, seed, tolerance, 10 * ON_BOUND, open_end)
    others = (_solve_from(system, other, tolerance, 10 * ON_BOUND, open_end) for other in _with_brief_ends(seed))
    solved = (shot for shot in chain([first], others) if shot.residual <= SHOOTING_RESIDUAL)
    return _judged(next(solved, first), "shooting", True)


def _with_brief_ends(seed: Path) -> Iterator[Path]:
    """The seed with a moment on a bound before a first singular arc, or after a last, in every way.

    A path that starts a rounding error off its singular arc needs that moment, which is too brief for a mesh to see.
    """
    numeric, brief = seed.numeric, BRIEF * seed.horizon
    choices: list[list[tuple[float, int, str] | None]] = []
    for phase, start in ((seed.phases[0], 0.0), (seed.phases[-1], seed.horizon - brief)):
        singular = singular_controls(numeric, phase.mode)[:1] if start == 0 or numeric.problem.end_conditions else []
        sides = tuple(zip((MIN, MAX), numeric.limits(start), strict=True))
        choices.append(
            [None, *((start, c, side) for c in singular for side, bounds in sides if np.isfinite(bounds[c]))]
        )
    for chosen in list(product(*choices))[1:]:
        other = copy(seed)
        for start, c, side in filter(None, chosen):
            end = seed.horizon if start else brief
            other.phases = repainted(other.phases, start, end, partial(Mode.with_control, c=c, status=side))
        yield other


def solve_warm(like: Path, last: Path | None, tolerance: float) -> Extremal | None:
    """Start from the `last` shot, of a problem with other parameter values. None where that gives no sound answer.

    Only the problem and the scales are taken from the path `like`, so the result is no more seeded than the last was.
    """
    numeric = like.numeric
    if not (isinstance(last, Shot) and last.numeric.code is numeric.code and _within_a_sweep(numeric)):
        return None
    if not (shot := carried_over(last, like)):
        return None
    found = _judged(_with_right_contacts(shoot(shot, _step_tolerance(tolerance)), tolerance), "shooting", False)
    return found if found.sound else None


def _within_a_sweep(numeric: Numeric) -> bool:
    """A sweep cannot hold a stepped control, a decision, a break, an equality or a free final time."""
    shortest, longest = numeric.problem.horizon_range
    bounded = np.isfinite(numeric.upper - numeric.lower)[list(numeric.linear)].all()
    beyond = numeric.steps or numeric.decisions or numeric.breaks.size or numeric.equalities.any()
    return bool(bounded and shortest == longest and not beyond)


def solve_cold(numeric: Numeric, tolerance: float) -> Extremal | None:
    """Start from nothing but the problem. None where that gives no sound answer, as on a singular arc."""
    if not _within_a_sweep(numeric):
        return None
    guess = first_guesses(numeric)[0]
    try:
        system = System(numeric, guess.scales)
        seed = forward_backward(system, guess)
        return _polished(system, seed, tolerance) if seed else None
    except (BeyondTheory, RecursionError):
        return None


def _polished(system: System, seed: Swept, tolerance: float) -> Extremal | None:
    """Shoot from a sweep's arcs. If the sweep did not converge, this is the boundary-value solver that takes over."""
    method = "sweep" if seed.converged else "shooting"
    for _ in range(COLD_ATTEMPTS):
        found = _judged(_solve_from(system, seed, tolerance, 30 * SETTLED), method, False)
        if found.sound or not found.converged:
            return found if found.sound else None
        # The equations hold and a sign is wrong, so an arc is missing: read the arcs again from this better path.
        at = found.path.sample(np.linspace(0, seed.horizon, 4 * len(seed.edges)))
        with np.errstate(all="ignore"):
            seed = Swept(
                system, at.t, at.x, at.costates, best_controls(system, at.t, np.vstack([at.x, at.costates]), at.u)
            )
    return None


def judge_smoothed(path: SmoothedPath) -> Extremal:
    """Slacks and multipliers keep their signs throughout the smoothing, so little is left to test."""
    at, weights = path.by_element(max(len(path.edges) // SCAN_TIMES, 1))
    return Extremal(path, "smoothed", True, (residual_check(path.residual), maximum_check(path, at, weights)))


def residual_check(residual: float) -> Check:
    return Check(
        "indirect residual", residual, SHOOTING_RESIDUAL, "The state, costate, junction and end conditions hold."
    )


def _judged(shot: Shot, method: str, seeded: bool) -> Extremal:
    residual = residual_check(shot.residual)
    return Extremal(shot, method, seeded, (residual, *(optimality_checks(shot) if residual.passed else ())))


def _step_tolerance(tolerance: float) -> float:
    return min(max(tolerance / 100, 1e-13), SHOOTING_RESIDUAL / 100)


def _solve_from(system: System, seed: Path, tolerance: float, touching: float, open_end: bool = False) -> Shot:
    shot = shoot(first_shot(system, seed, touching, open_end), _step_tolerance(tolerance), seed)
    return _with_right_contacts(shot, tolerance)


def _with_right_contacts(shot: Shot, tolerance: float) -> Shot:
    """Let go of contacts that pull and take up those that are crossed, one at a time."""
    for _ in range(MAX_CONTACT_CHANGES):
        wrong = [fault for fault in shot.pulling if fault[0] > WRONG_SIGN / 100]
        wrong = wrong or [
            fault
            for fault in shot.crossed
            if fault[0] > VIOLATION / 10 and fault[2] not in shot.junctions[fault[1]].contacts
        ]
        if not wrong or shot.residual > 1e-3:
            break
        _, k, contact = max(wrong, key=lambda fault: fault[0])
        values = dict(zip(shot.junctions[k].contacts, shot.multipliers[k], strict=True))
        if values.pop(contact, None) is None:
            values[contact] = 0.0
        junctions, multipliers = list(shot.junctions), list(shot.multipliers)
        junctions[k], multipliers[k] = replace(junctions[k], contacts=tuple(values)), np.array(list(values.values()))
        changed = shoot(replace(shot, junctions=junctions, multipliers=multipliers), _step_tolerance(tolerance))
        if changed.residual > max(shot.residual, SHOOTING_RESIDUAL):
            break
        shot = changed
    return shot
