"""Printed beside computed, with a verdict that follows from the numbers alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from ...data.paper_files import Entry

AGREES, CLOSE, DIFFERS, MISSING = VERDICTS = ("agrees", "within 1%", "differs", "not computed")
CLOSE_GAP = 0.01
METHODS_RELATIVE, METHODS_ABSOLUTE = 1e-4, 1e-5
"""How far the methods may be from each other. No finding excuses more."""
SIGNS = {"+": 1, "-": -1}


@dataclass(frozen=True)
class Row:
    """An entry, and its value by each method that applies to it."""

    entry: Entry
    values: Mapping[str, float]

    @property
    def value(self) -> float:
        return next(iter(self.values.values()))

    @property
    def printed(self) -> float:
        """The printed number; NaN for a sign."""
        text = self.entry.printed.replace(",", "")
        return float(text) if text and text not in SIGNS else math.nan

    @property
    def printed_text(self) -> str:
        """The printed number as it stands, or a printed sign as a word."""
        return {"+": "positive", "-": "negative"}.get(self.entry.printed, self.entry.printed)

    @property
    def gap(self) -> float:
        """(printed − computed) / |computed|, for the method that is furthest from the printed number."""
        furthest = max(self.values.values(), key=lambda value: abs(value - self.printed))
        return (self.printed - furthest) / abs(furthest) if furthest and self.printed else math.nan

    @property
    def verdict(self) -> str:
        """The worst of the methods' verdicts."""
        found = (judge(self.entry.printed, value, self.entry.rounded_to) for value in self.values.values())
        return max(found, key=VERDICTS.index)

    @property
    def fault(self) -> str:
        """Why this row fails the reproduction, or nothing."""
        values = self.values.values()
        if not all(map(math.isfinite, values)):
            return "could not be computed"
        if max(values) - min(values) > METHODS_RELATIVE * max(map(abs, values)) + METHODS_ABSOLUTE:
            return "the methods disagree"
        if self.entry.printed and self.verdict == DIFFERS and not self.entry.finding:
            return "differs, and is not a recorded discrepancy"
        return ""


def judge(printed: str, computed: float, rounded_to: float = 0) -> str:
    """A number agrees if it is the computed one rounded, or cut short, at its last digit. A sign agrees or differs."""
    if not math.isfinite(computed):
        return MISSING
    if printed in SIGNS:
        return AGREES if SIGNS[printed] * computed > 0 else DIFFERS
    digits = Decimal(printed.replace(",", ""))
    place, value = rounded_to or 10.0 ** int(digits.as_tuple().exponent), float(digits)
    # In units of the last digit, away from zero; rounded so that an exact half is not lost to the solver's last bits.
    excess = round((computed - value) * math.copysign(1, value or computed) / place, 6)
    if -0.5 <= excess < (1 if value else 0.5):
        return AGREES
    return CLOSE if abs(value - computed) <= CLOSE_GAP * abs(computed) else DIFFERS
