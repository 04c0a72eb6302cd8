"""Where shooting starts: the junctions, nodes and contacts, from a seed or from a similar problem's shot."""

from dataclasses import replace

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import singular_controls
from ..checks.tolerances import ON_BOUND
from ..paths import Path
from .junctions import Contact, Junction, possible_contacts
from .shooting import fill
from .shot import Shot
from .system import System

FURTHEST = 2.0
"""A series of solutions is extrapolated by up to this many times its last step."""


def _junctions(system: System, seed: Path) -> tuple[list[Junction], list[float]]:
    """The seed's junctions, breaks and period starts, in order, with their times."""
    numeric, horizon, phases = system.numeric, seed.horizon, seed.phases
    periods = [set(seed.period_starts(c).tolist()) for c in system.stepped]
    breaks = set(numeric.extras.breaks)
    times = sorted({horizon, *(phase.start for phase in phases)}.union(breaks, *periods))
    limits = numeric.problem.horizon_range
    final = next((limit for limit in limits if abs(horizon - limit) <= 10 * ON_BOUND * horizon), None)
    junctions = []
    for time in times:
        before = next((phase for phase in phases if phase.start < time <= phase.end), None)
        following = next((phase for phase in phases if phase.start <= time < phase.end), None)
        renewed = tuple(j for j, starts in enumerate(periods) if time in starts or not following)
        fixed = final if not following else time if renewed or time in breaks or not before else None
        jumps = bool(before and following and before is not following and seed.jumps(before, following))
        junction = Junction(
            before.mode if before else None, following.mode if following else None, fixed, jumps, renewed
        )
        junctions.append(replace(junction, possible=tuple(possible_contacts(system, junction))))
    return junctions, [
        time if junction.time is None else junction.time for time, junction in zip(times, junctions, strict=True)
    ]


def first_shot(system: System, seed: Path, touching: float, open_end: bool) -> Shot:
    """A contact binds where the seed is nearer to it than `touching`."""
    junctions, times = _junctions(system, seed)
    numeric, along = system.numeric, seed.dense.take(slice(None, None, 10))
    pace = numeric.fastest_rates(along.t, along.x, along.u).max() + abs(numeric.discount)
    counts = np.clip(np.ceil(np.diff(times) * pace), 2, 2000).astype(int)
    phase = np.repeat(np.arange(len(counts)), counts + 1)
    share = np.concatenate([np.linspace(0, 1, count + 1) for count in counts])
    z, w = np.zeros((system.size, len(phase))), np.zeros((numeric.m + numeric.k, len(phase)))
    shot = Shot(system, seed.sizes, junctions, np.array(times), phase, share, z, w, [])
    fill(shot, seed, np.arange(len(phase)))
    binding: list[list[Contact]] = [[] for _ in junctions]
    for gap, k, contact in shot.crossed:
        if contact.either_sign or (gap > -touching and (contact.path, times[k], contact.on_right) not in seed.skipped):
            binding[k].append(contact)
    for c in singular_controls(numeric, shot.modes[-1]) if open_end else ():
        # The arc runs on past the end, and its invariants already fix the costates in the direction that u acts in.
        lever = (
            numeric.jacobian(times[-1], z[system.x, -1], w[: numeric.m, -1])[: numeric.n, numeric.n + c]
            / seed.scales.states
        )
        binding[-1].append(
            Contact(float(np.abs(lever).max()), weights=lever / seed.scales.states, either_sign=True, loose=True)
        )
    junctions = [
        replace(junction, contacts=tuple(contacts)) for junction, contacts in zip(junctions, binding, strict=True)
    ]
    return replace(shot, junctions=junctions, multipliers=[np.zeros(len(contacts)) for contacts in binding])


def carried_over(last: Shot, like: Path) -> Shot | None:
    """The same nodes and contacts, with the problem and scales of another path; None if that has other arcs."""
    if [phase.mode for phase in last.phases] != [phase.mode for phase in like.phases]:
        return None
    system, junctions = System(like.numeric, like.scales), []
    for old in last.junctions:
        junction = replace(old, time=None if old.time is None else like.horizon * (old.time > 0))
        possible = tuple(possible_contacts(system, junction))
        if [contact.either_sign for contact in possible] != [contact.either_sign for contact in old.possible]:
            return None
        contacts = tuple(possible[old.possible.index(contact)] for contact in old.contacts)
        junctions.append(replace(junction, possible=possible, contacts=contacts))
    z, times, multipliers = _extrapolated(last, like.numeric.parameters)
    times = np.append(times[:-1] * like.horizon / times[-1], like.horizon)
    shot = Shot(system, like.sizes, junctions, times, last.phase, last.share, z, last.w.copy(), multipliers)
    shot.earlier = replace(last, earlier=None)
    for mode, nodes in shot.by_mode(np.arange(len(shot.t))):
        shot.w[:, nodes] = system.prepared(mode, shot.t[nodes], shot.w[:, nodes])
    return shot


@np.errstate(all="ignore")
def _extrapolated(last: Shot, parameters: Array) -> tuple[Array, Array, list[Array]]:
    """z, the times and the multipliers, moved on as they moved before in so far as the parameters are."""
    earlier, now = last.earlier, last.numeric.parameters
    if (
        earlier
        and earlier.z.shape == last.z.shape
        and [*map(len, earlier.multipliers)] == [*map(len, last.multipliers)]
    ):
        ahead, behind = np.nan_to_num([parameters / now - 1, 1 - earlier.numeric.parameters / now], posinf=0, neginf=0)
        share = ahead @ behind / (behind @ behind)
        times = last.times + share * (last.times - earlier.times)
        if abs(share) <= FURTHEST and (np.diff(times) > 0).all():
            pairs = zip(last.multipliers, earlier.multipliers, strict=True)
            return last.z + share * (last.z - earlier.z), times, [new + share * (new - old) for new, old in pairs]
    return last.z, last.times, last.multipliers
