"""The tail of an infinite horizon, integrated and tested through the typed formulas.

The solver supplies a rule: the controls as a function of t and x. What that rule earns, whether it keeps to every limit
for all time, and where it comes to rest are all found here. The solver's value of the tail is not used.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from ..direct.infinite.tail import Tail
from ..paths import Path
from ..results import Check
from .fields import Array
from .sizes import path_sizes, sizes_along
from .stakes import flow_stakes
from .tolerances import COSTATE_GAP, OBJECTIVE_GAP, ON_BOUND, REPLAY_GAP, VIOLATION
from .turns import brief_turns
from .typed import TypedProblem

PRECISION = 1e-11
STILL = 1e-9
"""A state that moves by less than this share of its size over a whole stretch has stopped."""
FADED = 25.0
"""The δt that is always reached, unless everything has stopped."""
LENGTHENING, MOST_FOLDS = 4, 30.0
"""Each stretch is so many times as long as the last, unless a state would change by more than e to this power."""
MAX_STRETCHES = 120
OUTGROWN = 1e50
LOOKS = 48
NUDGE = 1e-5
WIDE_NUDGE = 3e-4
"""For a central difference. Its error is the square of this, and the noise of the integrator divided by it."""
SMALL_STATE = 1e-3
"""A state is nudged by `NUDGE` of its value, or of this share of its size if that is more."""
LEAST_WEALTH = 0.1
"""A wrong price is measured against what the states are worth, or this share of the stakes if that is more."""
MAX_NUDGED = 6
"""With more states than this, they are nudged together in this many fixed directions."""

SPACING, REGRET_LOOKS = 2.0, 8
"""Better controls are looked for this many times, this much δt apart."""
MOST_EVALUATIONS = 200_000
"""After this many evaluations of the rates, the last look stands for those still to come."""

_PRICES = "The last costates are what the states are worth in the tail."
_REGRET = "At those prices, no other controls in the tail would earn more."
_TRIAL_MOVES = np.outer([1, -1], np.logspace(0, -4, 9)).ravel()
_ONWARDS = np.logspace(0, 100, 51)


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Times since the tail began, with the states and controls, and the discounted payoff of each half."""

    t: Array
    x: Array
    u: Array
    halves: Array


@dataclass(frozen=True, eq=False)
class _Outcome:
    """A tail's value at its start, its worst crossing of a limit, and its path. NaN if unknown."""

    value: float
    crossing: float
    t: Array
    x: Array
    u: Array


class TailReplay:
    """The tail that follows one path."""

    def __init__(self, typed: TypedProblem, path: Path, tail: Tail) -> None:
        self.typed, self.path, self.rule = typed, path, tail.rule
        at = path.dense
        self.sizes, self.costates = path_sizes(typed, at.t, at.x, at.u), at.costates[:, -1]
        flows = np.exp(-typed.discount * at.t) * flow_stakes(typed, self.sizes, at.t, at.x, at.u, 0 * at.x)
        self.stakes = float(np.trapezoid(flows, at.t)) or 1.0
        self.claimed = np.array([tail.steady_state.get(name, math.nan) for name in (*typed.states, *typed.controls)])
        self._evaluations = 0
        self.start = self._rounded(at.x[:, -1], ON_BOUND)

    def plan_checks(self) -> tuple[float, list[Check]]:
        """The tail's value, not discounted, and the checks on it."""
        outcome = self._follow(self.start, for_ever=True)
        meaning = "The tail, integrated too, keeps to every bound and constraint for all time."
        checks = [Check("tail constraints", outcome.crossing, VIOLATION, meaning)]
        if not np.isnan(self.claimed).all():
            meaning = "Nothing changes at the steady state, it is admissible, and the tail leads to it."
            checks.append(Check("steady state", self._steady_fault(outcome), REPLAY_GAP, meaning))
        return outcome.value, checks

    def price_checks(self) -> list[Check]:
        """The last costates must be the slopes of the tail's value W, and by those slopes the rule must be the best."""
        base = self._follow(self.start)
        nudges, gains = self._nudged(self.start, 0.0)
        # A best tail would earn at least what the rule does, so W(x + d) − W(x) ≤ λ·d even if the rule is not the best.
        excess = np.nanmax(np.append(self.typed.sense * (gains - nudges @ self.costates), 0))
        excess = excess if math.isfinite(base.value) else math.nan
        weight, at = math.exp(-self.typed.discount * self.path.horizon), self.path.dense
        prices = np.abs(np.exp(-self.typed.discount * at.t) * at.costates)
        wealth = max((prices * sizes_along(self.sizes, at.x, prices)).max(), LEAST_WEALTH * self.stakes)
        checks = [Check("tail prices", float(weight * excess / NUDGE / wealth), COSTATE_GAP, _PRICES)]
        if self.typed.m and self.typed.n <= MAX_NUDGED:
            # Where discounting is slow beside the stock, nearly all that is at stake lies in the tail.
            stakes = self.stakes + weight * abs(base.value)
            regret = weight * self._regret(base) / stakes if math.isfinite(base.value) else math.nan
            checks.append(Check("tail regret", float(regret), OBJECTIVE_GAP, _REGRET))
        return checks

    def _nudged(self, x: Array, begin: float, share: float = NUDGE) -> tuple[Array, Array]:
        """Nudges to the states, first up and then down, and what each adds to W: NaN if it breaks a limit."""
        n, base = self.typed.n, self._follow(x, begin)
        directions = np.eye(n) if n <= MAX_NUDGED else np.random.default_rng(0).uniform(-1, 1, (MAX_NUDGED, n))
        least = 0 if self.rule.scale_free else SMALL_STATE
        units = np.where(x == 0, SMALL_STATE * self.sizes.states, np.maximum(np.abs(x), least * self.sizes.states))
        nudges = share * units * np.vstack([directions, -directions])
        outcomes = [self._follow(x + nudge, begin) for nudge in nudges]
        gains = [o.value - base.value if o.crossing <= base.crossing + STILL else math.nan for o in outcomes]
        return nudges, np.array(gains)

    def _regret(self, outcome: _Outcome) -> float:
        """∫ e^(−δt)·(max H − H) dt along the tail, with ∂W/∂x for the costates, from looks an even time apart.

        A rule that stops fishing for good has prices that fit it, and only this shows what it leaves behind. One that
        winds down to a limit loses only while it does, which is between the looks, so such turns are looked at too.
        """
        typed, total, seen, gain = self.typed, 0.0, np.full(self.typed.n, math.nan), 0.0
        spacing = SPACING / typed.discount if typed.discount > 0 else self.path.horizon
        looks = np.unique(np.searchsorted(outcome.t, spacing * np.arange(REGRET_LOOKS)).clip(max=len(outcome.t) - 1))
        for elapsed, x in zip(outcome.t[looks].tolist(), outcome.x[:, looks].T, strict=True):
            moved = not (np.abs(x - seen) <= SMALL_STATE * np.abs(x)).all()
            if moved and (not elapsed or self._evaluations < MOST_EVALUATIONS):
                seen, gain = x, self._hamiltonian_gain(x, elapsed)
            total += spacing * math.exp(-typed.discount * elapsed) * gain
        for turn in brief_turns(typed, self.rule, outcome.t, outcome.x, outcome.u, self.sizes.controls):
            total += turn.weight * self._hamiltonian_gain(turn.x, turn.elapsed)
        return total

    def _hamiltonian_gain(self, x: Array, elapsed: float) -> float:
        """The sum of what each control could add to H by itself. A move towards a limit that binds does not count."""
        # On a singular arc the gain is of first order in the error of the slopes. Only near a limit will less do.
        typed, (nudges, gains) = self.typed, self._nudged(x, elapsed, WIDE_NUDGE)
        if np.isnan(gains).any():
            nudges, gains = self._nudged(x, elapsed)
        upwards, downwards = np.split(gains / nudges.sum(axis=1), 2)
        slopes = np.where(np.isnan(upwards + downwards), np.fmax(upwards, downwards), (upwards + downwards) / 2)
        u, total = np.array(self.rule(elapsed, x.tolist())), 0.0
        rates, payoff, slacks = typed.running(0.0, x[:, None], u[:, None])
        for c, axis in enumerate(np.eye(typed.m)):
            reach = abs(u[c]) if self.rule.scale_free and u[c] else max(abs(u[c]), self.sizes.controls[c])
            trials = np.clip(u + reach * _TRIAL_MOVES[:, None] * axis, typed.lower, typed.upper).T
            other_rates, other_payoff, other_slacks = typed.running(0.0, x[:, None], trials)
            pushes = (other_rates - rates).T
            blocked = ((pushes > 0) & np.isnan(upwards)) | ((pushes < 0) & np.isnan(downwards))
            allowed = (typed.breaches(other_slacks) <= np.maximum(typed.breaches(slacks), 0)).all(axis=0)
            allowed &= ~blocked.any(axis=1)
            changes = typed.sense * (other_payoff - payoff + pushes @ np.nan_to_num(slopes))
            total += float(np.nanmax(np.append(changes[allowed], 0)))
        return total

    def _rounded(self, x: Array, within: float) -> Array:
        """States that are at the steady state but for rounding, put on it: a stock of −1e-15 would not stay there."""
        steady = self.claimed[: self.typed.n]
        return x if self.rule.scale_free else np.where(np.abs(x - steady) < within * self.sizes.states, steady, x)

    def _steady_fault(self, outcome: _Outcome) -> float:
        end = np.append(outcome.x[:, -1], outcome.u[:, -1])
        n, given = self.typed.n, ~np.isnan(self.claimed)
        point, sizes = np.where(given, self.claimed, end), np.append(self.sizes.states, self.sizes.controls)
        drifts = self.typed.running(0.0, point[:n], point[n:])[0] * self.path.horizon / self.sizes.states
        faults = [
            np.abs(drifts[given[:n]]).max(initial=0),
            self._crossing(point[:n, None], point[n:, None]),
            (np.abs(point - end) / np.maximum(sizes, np.abs(point))).max(),
        ]
        return float(np.max(faults))

    def _crossing(self, x: Array, u: Array) -> float:
        """The furthest outside any limit. Where states have outgrown their sizes, a slack's size grows with them."""
        typed, values = self.typed, np.vstack([x, u])
        terms = np.zeros((typed.k, x.shape[1]))
        for (row, column), slope in typed.partials(0.0, x, u).items() if typed.k else ():
            if row > typed.n and column < len(values):
                terms[row - typed.n - 1] += np.nan_to_num(np.abs(slope * values[column]), posinf=0)
        breaches = typed.breaches(typed.running(0.0, x, u)[2]) / np.maximum(terms, self.sizes.slacks[:, None])
        outside = np.maximum(typed.lower - u.T, u.T - typed.upper) / self.sizes.controls
        return float(np.maximum(outside.max(initial=0), breaches.max(initial=0)))

    def _follow(self, start: Array, begin: float = 0.0, for_ever: bool = False) -> _Outcome:
        """Integrate until the value is known; `for_ever`, also until nothing that still moves could reach a limit."""
        typed, sizes = self.typed, self.sizes.states
        fading = typed.discount if typed.discount > 0 else 1 / self.rule.response_time
        earned = crossing = 0.0
        value, move, passed = math.nan, np.zeros(typed.n), []
        for stretch in self._stretches(start, begin):
            passed.append(stretch)
            first, second = stretch.halves
            earned, noise = earned + first + second, PRECISION * (self.stakes + abs(earned))
            # What is still to come is taken as a geometric series, and believed once two stretches agree on the sum.
            to_come = second**2 / (first - second) if abs(second) < abs(first) else 0 if abs(second) < noise else np.nan
            earlier_value, value = value, earned + to_come
            earlier_move, move = move, stretch.x[:, -1] - stretch.x[:, 0]
            crossing = float(np.maximum(crossing, self._crossing(stretch.x, stretch.u)))

            last = stretch.x[:, -1]
            moving = np.abs(move) > STILL * np.maximum(sizes, np.abs(last))
            at_rest = not (moving.any() or self.rule.scale_free) and np.abs(move / sizes).max() < 10 * PRECISION
            far = fading * (stretch.t[-1] - begin) > FADED or (np.abs(last) > OUTGROWN * sizes).any()
            known = abs(value - earlier_value) <= 100 * noise and (far or at_rest)
            if known and for_ever and crossing <= VIOLATION:
                arriving = moving[~np.isnan(self.claimed[: typed.n])].any()
                known = not arriving and self._clear(stretch, move * moving, earlier_move)
            if known:
                t, x, u = (np.hstack(parts) for parts in zip(*((s.t, s.x, s.u) for s in passed), strict=True))
                return _Outcome(float(value), crossing, t, x, u)
        unknown = np.full((typed.n + typed.m, 1), math.nan)
        crossing = crossing if crossing > VIOLATION else math.nan
        return _Outcome(math.nan, crossing, np.zeros(1), unknown[: typed.n], unknown[typed.n :])

    def _clear(self, stretch: _Stretch, move: Array, earlier_move: Array) -> bool:
        """Whether no limit lies ahead. Moves that shrink add up to a geometric series; any others go on without end."""
        ratio = np.abs(move / earlier_move)
        moves_left = np.where(ratio < 1, ratio / (1 - ratio), math.inf)
        ahead = stretch.x[:, -1:] + move[:, None] * np.minimum(moves_left[:, None], _ONWARDS)
        try:
            u = self._controls(np.full(len(_ONWARDS), stretch.t[-1]), ahead) if self.typed.k else None
        except (ArithmeticError, ValueError):
            return False
        return u is None or self._crossing(ahead, u) <= VIOLATION

    def _controls(self, t: Array, x: Array) -> Array:
        return np.array([self.rule(time, state) for time, state in zip(t.tolist(), x.T.tolist(), strict=True)]).T

    def _stretches(self, x: Array, begin: float) -> Iterator[_Stretch]:
        """Ever longer stretches of time, which are whole cycles if the rule has any. They end if LSODA fails.

        Only the payoff's departure from its `level` at the start of a stretch is integrated. Near rest that is small,
        and so is its error.
        """
        typed, rule, flows = self.typed, self.rule, self.typed.flows()
        origin, length = begin, 2 * rule.period if rule.period else rule.response_time

        def rate(y: Array, since: float) -> list[float]:
            self._evaluations += 1
            state, elapsed = y.tolist()[:-1], begin + since
            values = flows([*state, *rule(elapsed, state), self.path.horizon + elapsed])
            values[-1] = (values[-1] - level) * math.exp(-typed.discount * (elapsed - origin))
            return values

        for _ in range(MAX_STRETCHES):
            t = np.linspace(0, length, LOOKS * round(length / (rule.period or length)) + 1)
            sizes = np.where(rule.scale_free & (x != 0), np.abs(x) * math.exp(-2 * MOST_FOLDS), self.sizes.states)
            settings = {"rtol": PRECISION, "atol": PRECISION / 100 * np.append(sizes, self.stakes), "mxstep": 3000}
            try:
                state = x.tolist()
                level = 0.0 if rule.scale_free else flows([*state, *rule(begin, state), self.path.horizon + begin])[-1]
                with warnings.catch_warnings(action="ignore"):
                    y, report = odeint(rate, [*x, 0], t, h0=1e-4 * rule.response_time, full_output=True, **settings)
                if report["message"] != "Integration successful.":
                    return
                states, half = y[:, :-1].T, length / 2
                span = -math.expm1(-typed.discount * half) / typed.discount if typed.discount else half
                spans = span * np.exp(-typed.discount * (begin - origin + np.array([0, half])))
                halves = np.diff(y[:: len(t) // 2, -1]) + level * spans
                yield _Stretch(begin + t, states, self._controls(begin + t, states), halves)
            except (ArithmeticError, ValueError):
                return
            folds = np.nan_to_num(np.abs(np.log(np.abs(states[:, -1] / x))), posinf=0).max() if rule.scale_free else 0
            x, begin = self._rounded(states[:, -1], PRECISION), begin + length
            longer = length * min(LENGTHENING, MOST_FOLDS / max(folds, 1))
            length = 2 * rule.period if rule.period else longer
