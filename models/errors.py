"""The error that all bad input becomes, and the warning for input that had to be guessed at."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the key and the cause."""


class InputWarning(UserWarning):
    """Input that was read, though perhaps not as it was meant."""


def nearest(word: str, known: Iterable[str]) -> str:
    """A hint to end an error message with: the nearest known word, or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold()[:80], folded, n=1, cutoff=0.5)
    if matches:
        return f"did you mean '{folded[matches[0]]}'?"
    if not choices:
        return "none is defined"
    return "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
