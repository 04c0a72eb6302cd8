"""Where to start on a user's model: from the values given, then from others, and always where the model is defined."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...models.problem.numeric import Array
from .plain import PlainModel
from .sizing import WIDEST, Sizing

PUSH = 1e-2
"""A start keeps this share of a variable's size, or of its range, from its bounds. IPOPT would move it there anyway."""
RANDOM_STARTS, REDRAWS = 3, 300


@dataclass(frozen=True, eq=False)
class Start:
    """A point and the size of each variable. `row_scales` is NaN for a row that is to be scaled by its slopes here."""

    x: Array
    sizes: Array
    row_scales: Array


def starts(plain: PlainModel, sizing: Sizing) -> Iterator[Start]:
    """Starts at which every term has a value and a slope, the most promising first. The same on every run."""
    nlp, random = plain.nlp, np.random.default_rng(0)
    lower, upper = nlp.limits.values[:, : nlp.n]
    given, (column_scales, row_scales) = plain.given_values(), plain.stated_scales()
    ones, automatic, unscaled = np.ones(nlp.n), np.full(nlp.m + 1, np.nan), np.ones(nlp.m + 1)

    def inside(x: Array, sizes: Array) -> Array:
        margin = PUSH * np.minimum(sizes, upper - lower)
        return np.asarray(np.clip(x, lower + margin, upper - margin))

    def drawn(spread: float) -> Array:
        """From a bound, or either side of zero, by up to `spread` powers of ten more or less than 1."""
        steps = 10 ** random.uniform(-spread, spread, nlp.n)
        x = np.clip(0, lower, upper) + steps * random.choice([1, 1, -1], nlp.n)
        x = np.where(x <= lower, lower + steps, np.where(x >= upper, upper - steps, x))
        anywhere = np.clip(lower + random.random(nlp.n) * (upper - lower), lower, upper)
        return np.asarray(np.where((lower < x) & (x < upper), x, anywhere))

    def defined(x: Array) -> Array | None:
        """`x`, with the variables of each term that is undefined drawn afresh, ever more widely, until none is."""
        for attempt in range(REDRAWS):
            if not (undefined := nlp.undefined(x) & (lower < upper)).any():
                return x if np.isfinite(nlp.evaluate(x)[0]).all() else None
            x = np.where(undefined, drawn(0.3 + 7 * attempt / REDRAWS), x)
        return None

    def plans() -> Iterator[tuple[Array, Array | None, Array]]:
        middle = np.where(upper - lower < WIDEST, (lower + upper) / 2, np.clip(0, lower, upper))
        natural = plain.completed(np.where(np.isnan(given), middle, given))
        sizes = np.where(np.isnan(column_scales), sizing.first(natural), 1 / column_scales)
        yield inside(natural, sizes), sizes, row_scales
        # As IPOPT has it when called by itself: zero for a missing value, and the model in its own units.
        yield inside(np.nan_to_num(given), ones), ones, unscaled
        yield inside(ones, ones), None, automatic
        for count in range(RANDOM_STARTS):
            yield drawn(count + 0.5), None, automatic

    for x, sizes, scales in plans():
        if (found := defined(x)) is not None:
            moved = np.where(found == x, 0, np.abs(found))
            yield Start(found, sizing.first(found) if sizes is None else np.maximum(sizes, moved), scales)
