"""Which form suits each kink, from what it did along the last plan.

the plan keeps clear of it                           Branch
it rests on it, and dislikes it                      Guarded, in Spells if it changes sides; for one value, Blend
a control steers it across, and it is disliked       Slack
a control steers it across, and it is liked          Weight
the states drift across it; or anything else         Rounded, as narrowly as need be
"""

from dataclasses import dataclass, replace
from enum import Enum
from itertools import groupby

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import runs
from .forms import Blend, Branch, Form, Guarded, Rounded, Slack, Spells, Weight, parts_of, uses
from .reading import Reading

SURVEY_WIDTH = 1e-2
"""A survey's corners are rounded over this share of each kink's size."""
CROSSING_WIDTH = 2e-3
BLEND_WIDTH = 1e-4
NARROWING = 8.0
NEAR = 1.5
"""Within this many widths of a rounded corner, the plan may be resting on the kink."""
CLEAR = 3 * NEAR
"""Beyond this many, it is on one side."""
ON_KINK = 1e-6
"""A lead within this share of its size is zero."""
NO_PRICE = 1e-3
"""A price below this share of the kink's greatest has no sign that can be relied on."""
FIRMNESS_MARGIN = 4.0


class Policy(Enum):
    """The ways of choosing forms, in the order in which they are tried."""

    SIMPLEST = "a control is added only where nothing less will do"
    LIFTED = "a control is added wherever it makes the form exact"
    ROUNDED = "no control or constraint is added"


@dataclass(frozen=True)
class Setting:
    """A kink is `steered` if a continuous control is in it, and `timed` if the horizon lets its form change with t."""

    policy: Policy
    steered: bool
    timed: bool


def form_for(reading: Reading, width: float, setting: Setting) -> Form:
    """The last plan's corner had this `width`, as a share of the kink's size."""
    lead, price = reading.lead, reading.price
    near = (np.abs(lead) < NEAR * width) | _crossings(lead)
    if not near.any():
        return Branch(bool((lead > 0).any()))
    if len(lead) == 1:
        share = float(1 + lead[0] / np.hypot(lead[0], width)) / 2
        return Branch(share > 0.5) if price[0] > 0 else Blend(share, BLEND_WIDTH * reading.size)
    rounded = Rounded(min(CROSSING_WIDTH, width / NARROWING) * reading.size)
    if setting.policy is Policy.ROUNDED:
        return replace(rounded, balanced=False)
    if setting.policy is Policy.SIMPLEST:
        form = _spells(reading, width, rounded)
        if form == rounded and not setting.steered:
            return form
        if isinstance(form, Guarded) or (setting.timed and not setting.steered):
            return form
    doubt = NO_PRICE * np.abs(price).max()
    if (price[near] <= doubt).all():
        return slack_for(reading, width)
    return Weight() if (price >= -doubt).all() else rounded


def _spells(reading: Reading, width: float, rounded: Rounded) -> Form:
    """A form for each visit to the kink. They change in mid-rest, and between visits where it is farthest."""
    lead, t = reading.lead, reading.t
    visiting = (np.abs(lead) < CLEAR * width) | _crossings(lead)
    spells: list[tuple[Form, float]] = []
    left = 0
    for _, start, end in (run for run in runs(visiting) if run[0]):
        since = float(t[left + np.abs(lead[left : start + 1]).argmax()])
        visit, left = reading.during(start, end), end
        if not _rests(visit, width):
            spells.append((rounded, since))
            continue
        near = start + np.flatnonzero(np.abs(visit.lead) < NEAR * width)
        middle = int(near[len(near) // 2])
        before, after = (max(half, key=abs) for half in (lead[max(start - 1, 0) : middle + 1], lead[middle : end + 1]))
        # At the start or the end the plan may be on the kink already, and then one side will do for both.
        if min(abs(before), abs(after)) < NEAR * width:
            before = after = max(before, after, key=abs)
        spells += [(Guarded(bool(before > 0)), since), (Guarded(bool(after > 0)), float(t[middle]))]
    forms, times = zip(*(next(same) for _, same in groupby(spells, key=lambda spell: spell[0])), strict=True)
    return Spells(forms, times[1:]) if times[1:] else forms[0]


def slack_for(reading: Reading, width: float = SURVEY_WIDTH) -> Slack:
    """Firm enough to be held down wherever its own price would not do that."""
    needed = FIRMNESS_MARGIN * reading.price / np.maximum(np.abs(reading.lead), NEAR * width)
    least = np.abs(reading.price).max() or reading.stakes
    return Slack(reading.flatter, float(max(needed.max(), least) / reading.size))


def _rests(visit: Reading, width: float) -> bool:
    """Whether the plan lingers at a corner that it dislikes. In crossing, it is near for a third of its visit."""
    near, price = np.abs(visit.lead) < NEAR * width, visit.price
    disliked = price[near].max(initial=-np.inf) <= NO_PRICE * np.abs(price).max()
    return bool(disliked and visit.weights @ (np.abs(price) * np.where(near, 1, -1)) > 0)


def _crossings(lead: Array) -> Array:
    """Of the two samples on either side of each change of sign, the one nearer to the kink."""
    changes, nearing = np.diff(lead > 0), np.diff(np.abs(lead)) < 0
    crossings: Array = np.append(changes & ~nearing, False) | np.append(False, changes & nearing)
    return crossings


def is_astray(form: Form, reading: Reading) -> bool:
    """Whether a form's own premise fails, whatever its error is worth."""
    if isinstance(form, Branch):
        margin = reading.lead if form.second else -reading.lead
        return bool(((margin < -ON_KINK) | ((margin < ON_KINK) & (reading.price > 0))).any())
    if isinstance(form, Blend):
        return not (0 <= _next_share(form, reading) <= 1 and reading.price[0] <= 0)
    return False


def can_improve(form: Form, reading: Reading) -> bool:
    """Whether a form's error is its own. That of an added control that is pushed the right way is the mesh's."""
    if isinstance(form, Slack):
        push = reading.price - form.firmness * reading.size * np.abs(reading.lead)
        return bool(push.max() > NO_PRICE * np.abs(reading.price).max())
    if isinstance(form, Weight):
        return bool(reading.price.min() < -NO_PRICE * np.abs(reading.price).max())
    return uses(form, Rounded) or uses(form, Blend)


def width_of(form: Form, reading: Reading) -> float:
    """That of its rounded corners, as a share of the kink's size; or a survey's, if it has none."""
    return next((part.width / reading.size for part in parts_of(form) if isinstance(part, Rounded)), SURVEY_WIDTH)


def _next_share(form: Blend, reading: Reading) -> float:
    return form.share + float(reading.lead[0]) * reading.size / form.width


def mended(form: Form, reading: Reading, setting: Setting) -> Form:
    """The form to try next, where this one is astray or its error is too large."""
    match form:
        case Branch(second) if len(reading.lead) == 1:
            return Branch(not second) if reading.price[0] > 0 else Blend(float(second), BLEND_WIDTH * reading.size)
        case Branch() | Rounded() | Spells():
            return form_for(reading, width_of(form, reading), setting)
        case Blend():
            share = _next_share(form, reading)
            return Branch(share > 0.5) if is_astray(form, reading) else replace(form, share=share)
        case Slack(_, firmness):
            return replace(form, firmness=NARROWING**2 * firmness)
    return Rounded(CROSSING_WIDTH * reading.size)
