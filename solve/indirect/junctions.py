"""The conditions at the start, at each junction between phases, and at the end.

A condition G ≥ 0 that binds at one instant has a multiplier ν there, and makes the costates jump:

    λ⁻ = λ⁺ + ν·∂G/∂x        and at the end        λ(T) = ∂φ/∂x + ν·∂G/∂x

Where a control jumps the Hamiltonian does not (H⁻ = H⁺ − ν·∂G/∂t), which for a linear control is σ = 0. At a corner the
control itself is continuous, so ∂H/∂u = 0 on the side where it is on a bound.
A decision is a state whose initial value is free, so that λₖ(0) + ∂(U + λ(0)·x₀)/∂k + ν·∂G/∂k = 0.
A free final time has H + ∂φ/∂t − δφ + ν·∂G/∂t = 0.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import Mode, bound_side, changed_controls
from .system import System


@dataclass(frozen=True, eq=False)
class Contact:
    """A condition that may bind at an instant: path condition `path`, condition `end` on the decisions, or
    `weights`·(x, v⁻, v⁺) ≥ `level`.

    `size` is the size of G. A contact that is `either_sign` is an equality. One that is `loose` has a multiplier and
    no equation: it frees the costates in one direction.
    """

    size: float
    path: int | None = None
    on_right: bool = False
    weights: Array = field(default_factory=lambda: np.zeros(0))
    level: float = 0.0
    either_sign: bool = False
    loose: bool = False
    end: int | None = None


@dataclass(frozen=True, eq=False)
class Junction:
    """`before` is None at the start and `following` at the end. `time` is None where it is to be solved for.

    `renewed` lists the stepped controls, by their place in v, that start a new period here. Of the `possible`
    contacts, `contacts` are those taken to bind.
    """

    before: Mode | None
    following: Mode | None
    time: float | None
    jumps: bool = False
    renewed: tuple[int, ...] = ()
    possible: tuple[Contact, ...] = ()
    contacts: tuple[Contact, ...] = ()


def possible_contacts(system: System, junction: Junction) -> list[Contact]:
    """Every condition that could bind at this junction and is not already held by an arc."""
    numeric, problem, scales = system.numeric, system.numeric.problem, system.scales
    n, s = numeric.n, len(system.stepped)

    def linear(size: float, level: float, *terms: tuple[int, float], either_sign: bool = False) -> Contact:
        weights = np.zeros(n + 2 * s)
        for place, weight in terms:
            weights[place] = weight
        return Contact(size, weights=weights, level=level, either_sign=either_sign)

    contacts, at_break = [], junction.time in numeric.extras.breaks
    modes = [mode for mode in (junction.before, junction.following) if mode]
    for k in range(numeric.k):
        # Where the formulas switch, the costates may jump even on a boundary arc.
        on_arc = junction.following and not at_break and any(k in mode.binding for mode in modes)
        equality = bool(numeric.equalities[k])
        if junction.time is not None and numeric.idle(np.array(junction.time))[k] and not junction.renewed:
            continue
        if (
            numeric.pure[k]
            and junction.before
            and not on_arc
            and (junction.jumps or junction.time is not None or not junction.following)
        ):
            contacts.append(Contact(scales.slacks[k], path=k, either_sign=equality))
        if (
            numeric.pure[k]
            and junction.following
            and any(system.stepped[j] in numeric.mixed[k] for j in junction.renewed)
            and not equality
        ):
            contacts.append(Contact(scales.slacks[k], path=k, on_right=True))
    if not junction.before:
        for k in numeric.at_start:
            contacts.append(Contact(scales.slacks[k], path=k, on_right=True, either_sign=bool(numeric.equalities[k])))
    contacts += [] if junction.before and junction.following else end_contacts(system, bool(junction.before))
    for condition in () if junction.following else problem.end_conditions:
        i, sign = list(problem.states).index(condition.left), -1 if condition.relation == "<=" else 1
        contacts.append(
            linear(
                scales.states[i],
                sign * problem.number(condition.right),
                (i, sign),
                either_sign=condition.relation == "==",
            )
        )
    for j in junction.renewed if junction.following else ():
        c = system.stepped[j]
        control, size, old, new = list(problem.controls.values())[c], scales.controls[c], n + j, n + s + j
        low, high = (side[c] for side in numeric.limits(np.nextafter(junction.time or 0.0, np.inf)))
        for sign, bound in ((1, low), (-1, high)):
            if math.isfinite(bound) and (low < high or sign > 0):
                contacts.append(linear(size, sign * bound, (new, sign), either_sign=low == high))
            factor = 1 - sign * problem.number(control.max_change)
            if control.max_change is not None and junction.before:
                contacts.append(linear(size, 0, (new, sign), (old, -sign * factor)))
            elif control.previous is not None:
                contacts.append(linear(size, sign * factor * problem.number(control.previous), (new, sign)))
    return contacts


def end_contacts(system: System, at_the_end: bool) -> list[Contact]:
    """The conditions on the decisions at the start, or those at the end that depend on them."""
    opening, closing, sizes = system.numeric.extras.opening, system.numeric.extras.closing, system.scales.states
    contacts, horizon = [], system.numeric.problem.horizon_range[1]
    for j, condition in enumerate(closing, len(opening)) if at_the_end else enumerate(opening):
        slopes = system.end_condition(j, horizon * at_the_end, np.tile(sizes, 2))[2:]
        size = float(np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)) @ sizes) or 1.0
        contacts.append(Contact(size, either_sign=condition.relation == "==", end=j))
    return contacts


class Instant:
    """A junction at given values: z and w on both sides, with a column for each of several trials."""

    def __init__(
        self, system: System, junction: Junction, t: Array, z: tuple[Array, Array], guesses: tuple[Array, Array]
    ) -> None:
        self.system, self.junction, self.t, self.z, self._guesses = system, junction, t, z, guesses
        self.times = [system.numeric.within(t, side) for side in (t[0], np.nextafter(t[0], np.inf))]

    @cached_property
    def w(self) -> list[Array]:
        modes = (self.junction.before or self.junction.following, self.junction.following or self.junction.before)
        return [
            self.system.controls(mode, time, side, np.repeat(w[:, None], len(self.t), axis=1))
            for mode, time, side, w in zip(modes, self.times, self.z, self._guesses, strict=True)
            if mode
        ]

    def contact(self, contact: Contact) -> tuple[Array, Array, Array]:
        """G, ∂G/∂t, and ∂G/∂(x, v⁻, v⁺)."""
        system, (left, right) = self.system, self.z
        if contact.end is not None:
            parts = system.end_condition(contact.end, self.t, left)
            return parts[0], parts[1], np.pad(parts[2:], ((0, 2 * len(system.stepped)), (0, 0)))
        if contact.path is None:
            values = np.concatenate([left[system.x], left[system.held], right[system.held]])
            return contact.weights @ values - contact.level, 0 * self.t, contact.weights[:, None]
        n, side = system.numeric.n, int(contact.on_right)
        parts = system.with_slopes(system.derivation.slacks[contact.path], self.times[side], self.z[side], self.w[side])
        by_held = (0 * parts[2 + n :], parts[2 + n :]) if contact.on_right else (parts[2 + n :], 0 * parts[2 + n :])
        return parts[0], parts[1], np.concatenate([parts[2 : 2 + n], *by_held])

    def _hamiltonian(self, side: int) -> Array:
        value: Array = self.system.call(self.system.derivation.hamiltonian, self.t, self.z[side], self.w[side])[0]
        return value

    def forces(self, multipliers: Array) -> tuple[list[Array], Array, Array]:
        """Each contact's G, and the sums of ν·∂G/∂t and of ν·∂G/∂(x, v⁻, v⁺)."""
        gaps, by_time = [], 0 * self.t
        force = np.zeros((self.system.numeric.n + 2 * len(self.system.stepped), len(self.t)))
        for contact, multiplier in zip(self.junction.contacts, multipliers, strict=True):
            gap, rate, slopes = self.contact(contact)
            gaps += [] if contact.loose else [gap]
            by_time, force = by_time + multiplier * rate, force + multiplier * slopes
        return gaps, by_time, force

    def worth_of_time(self, multipliers: Array) -> Array:
        """At the end: what a later final time would add to the objective, in current value."""
        system = self.system
        payoff, by_time = system.terminal(self.t, self.z[0])[:2]
        worth: Array = self._hamiltonian(0) + by_time - system.numeric.discount * payoff + self.forces(multipliers)[1]
        return worth

    def residuals(self, multipliers: Array) -> Array:
        system, junction, (left, right) = self.system, self.junction, self.z
        n, s = system.numeric.n, len(system.stepped)
        rows, by_time, force = self.forces(multipliers)
        if not junction.before:
            rows += [*system.start_misses(right[system.x], right[system.costates] + force[:n])]
        elif not junction.following:
            rows += [*(left[system.costates] - system.terminal(self.t, left)[2:] - force[:n])]
        else:
            rows += [*(left[system.x] - right[system.x]), *(left[system.costates] - right[system.costates] - force[:n])]
        for j in range(s):
            closing, opening = left[system.pulls][j] - force[n + j], right[system.pulls][j] + force[n + s + j]
            if j in junction.renewed:
                rows += [closing] * bool(junction.before) + [opening] * bool(junction.following)
            else:
                rows += [left[system.held][j] - right[system.held][j], closing - opening]
        if junction.time is None and junction.before and junction.following:
            rows += self._timing(junction.before, junction.following, by_time)
        elif junction.time is None:
            rows.append(self.worth_of_time(multipliers))
        return np.array(rows)

    def _timing(self, before: Mode, following: Mode, by_time: Array) -> list[Array]:
        changed = changed_controls(self.system.numeric, before, following)
        if self.junction.jumps:
            return [self._hamiltonian(0) - self._hamiltonian(1) + by_time]
        if (side := bound_side(before, following)) is not None and not before.binding:
            return [
                *self.system.call(self.system.derivation.hamiltonian, self.t, self.z[side], self.w[side])[1:][changed]
            ]
        return [*(self.w[0][changed] - self.w[1][changed])]
