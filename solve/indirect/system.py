"""The state and costate equations of each mode, with a problem's numbers in them, and a step along them.

The differential unknowns are z = (x, λ, v, ρ). A stepped control's value v is a state that does not move, and its
costate ρ, with dρ/dt = δρ − ∂H/∂v, gathers the period's integral of ∂H/∂v. The algebraic unknowns are w = (u, μ).
"""

from typing import Any

import numpy as np
from scipy.integrate import DOP853

from ...models.formulas.layers import Rows
from ...models.problem.first_guess import Scales
from ...models.problem.numeric import Array, Formulas, Numeric
from ...models.theory.arcs import FREE, MIN, Mode
from .derivation import LawCode, WithSlopes, derivation_of

NEWTON_STEPS = 25
NEWTON_SETTLED = 1e-8
"""A Newton step this small leaves an error of its square."""


class System:
    """Arrays have a column for each of many points. NumPy's warnings are the caller's to silence."""

    def __init__(self, numeric: Numeric, scales: Scales) -> None:
        self.numeric, self.scales = numeric, scales
        self.derivation = derivation_of(Formulas(numeric.problem))
        n, s = numeric.n, len(numeric.steps)
        self.x, self.costates, self.held, self.pulls = (
            slice(a, b) for a, b in ((0, n), (n, 2 * n), (2 * n, 2 * n + s), (2 * n + s, 2 * n + 2 * s))
        )
        self.size, self.stepped = 2 * n + 2 * s, list(numeric.steps)

    def call(self, code: Rows, t: Any, z: Array, w: Array) -> Array:
        return self.numeric.bound(code)(np.asarray(t, float), z[: self.held.start], w)

    def with_slopes(self, code: WithSlopes, t: Any, z: Array, w: Array | None = None) -> Array:
        """G, ∂G/∂t, ∂G/∂x and ∂G/∂v. One that has no control in it needs no w."""
        values = self.call(code.rows, t, z, np.zeros(self.numeric.m + self.numeric.k) if w is None else w)
        parts = np.zeros((2 + self.numeric.n + len(self.stepped), *values.shape[1:]))
        parts[code.places] = values
        return parts

    def terminal(self, t: Any, z: Array) -> Array:
        """φ, ∂φ/∂t and ∂φ/∂x."""
        return self.with_slopes(self.derivation.terminal, t, z)[: 2 + self.numeric.n]

    def end_condition(self, j: int, t: Any, z: Array) -> Array:
        """G, ∂G/∂t and ∂G/∂x for one of `Derivation.ends`."""
        return self.with_slopes(self.derivation.ends[j], t, z)[: 2 + self.numeric.n]

    def law(self, mode: Mode) -> LawCode:
        laws = self.derivation.laws
        if mode not in laws:
            laws[mode] = LawCode(self.derivation, self.numeric, mode, self.scales)
        return laws[mode]

    def upfront(self, z: Array) -> float:
        """The payoff at the start."""
        return float(self.call(self.derivation.start, 0.0, z, np.zeros(self.numeric.m + self.numeric.k))[0])

    def start_misses(self, x: Array, costates: Array) -> Array:
        """One equation for each state at t = 0: x = x₀, or for a decision k, λₖ + ∂(U + λ·x₀)/∂k = 0."""
        numeric = self.numeric
        misses: Array = (x.T - numeric.initial).T
        if numeric.decisions:
            idle = np.zeros((numeric.m + numeric.k, *x.shape[1:]))
            initial, slopes = np.split(
                self.call(self.derivation.start, 0.0, np.concatenate([x, costates]), idle)[1:], [len(numeric.dependent)]
            )
            misses[numeric.dependent] = x[numeric.dependent] - initial
            misses[numeric.decisions] = costates[numeric.decisions] + slopes
        return misses

    def prepared(self, mode: Mode, t: Array, w: Array) -> Array:
        """A guess at w, with the controls on their bounds and the idle multipliers at zero."""
        numeric, status = self.numeric, np.array(mode.controls, str)[:, None]
        low, high = (numeric.walls + np.array([[1e-9], [-1e-9]]) * self.scales.controls)[..., None]
        u = np.where(status == FREE, np.clip(w[: numeric.m], low, high), np.where(status == MIN, *numeric.limits(t)))
        binds = np.array([k in mode.binding for k in range(numeric.k)], bool)
        return np.vstack([u, np.where(binds[:, None], w[numeric.m :], 0)])

    def controls(self, mode: Mode, t: Any, z: Array, guess: Array) -> Array:
        """Solve the mode's law for w, from a prepared guess: near it, so on the same root."""
        w = guess.copy()
        self._solve_law(self.law(mode), t, z, w)
        return w

    def _solve_law(self, law: LawCode, t: Any, z: Array, w: Array) -> None:
        u = w[: self.numeric.m]
        if self.stepped:
            w[self.stepped] = z[self.held]
        if law.closed_form:
            if law.rows.size:
                w[law.rows] = self.call(law.newton, t, z, w)
            return
        for _ in range(NEWTON_STEPS):
            before, w[law.rows] = u.T.copy(), self.call(law.newton, t, z, w)
            # A step goes most of the way to where the formulas have no value, and no further.
            u.T[:] = np.clip(u.T, *(0.99 * wall + 0.01 * before for wall in self.numeric.walls))
            if not (np.abs(u.T - before) > NEWTON_SETTLED * (np.abs(before) + 1e-3 * self.scales.controls)).any():
                break

    def step(self, mode: Mode, t: Array, h: Array, z: Array, w: Array) -> tuple[Array, Array, Array]:
        """One Runge-Kutta step of order 8: the new z, the discounted payoff earned, and the estimated error of both."""
        change, fifth, third = np.tensordot(_RESULTS, self._stages(mode, t, h, z, w, DOP853.n_stages), 1)
        return z + change[:-1], change[-1], fifth**2 / (np.hypot(fifth, 0.1 * third) + 1e-300)

    def step_terms(self, mode: Mode, t: Array, h: Array, z: Array, w: Array) -> Array:
        """The terms aₖ of z + s·(a₀ + (1 − s)·(a₁ + s·(a₂ + …))), which is z at the share s of a step, to order 7."""
        return np.tensordot(_TERMS, self._stages(mode, t, h, z, w, len(_SHARES))[:, :-1], 1)

    def _stages(self, mode: Mode, t: Array, h: Array, z: Array, w: Array, count: int) -> Array:
        """h times the rates of z and the discounted payoff, at the first so many stages."""
        law, w, moves = self.law(mode), w.copy(), np.empty((count, self.size + 1, *z.shape[1:]))
        flat, times = moves.reshape(count, -1), t + np.multiply.outer(_SHARES[:count], h)
        for stage, now in enumerate(self.numeric.within(times, np.nextafter(t, np.inf))):
            there = z + _WEIGHTS[stage, :stage].dot(flat[:stage]).reshape(moves.shape[1:])[:-1]
            self._solve_law(law, now, there, w)
            rates = self.call(law.rates, now, there, w)
            if self.stepped:
                rates[self.pulls] += self.numeric.discount * there[self.pulls]
            np.multiply(h, rates, out=moves[stage])
        return moves


# Dormand and Prince's method has twelve stages; its interpolant takes the step's end and three more.
_SHARES = np.concatenate([DOP853.C, [1], DOP853.C_EXTRA])
_WEIGHTS = np.vstack([np.pad(np.vstack([DOP853.A, DOP853.B]), ((0, 0), (0, 4))), DOP853.A_EXTRA])
_RESULTS = np.array([DOP853.B, DOP853.E5[:-1], DOP853.E3[:-1]])
_RISE, (_FIRST, _LAST) = _WEIGHTS[DOP853.n_stages], np.eye(len(_SHARES))[[0, DOP853.n_stages]]
_TERMS = np.vstack([_RISE, _FIRST - _RISE, 2 * _RISE - _FIRST - _LAST, DOP853.D])
INTERPOLANT_TERMS = len(_TERMS)
