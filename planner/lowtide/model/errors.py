"""Errors that a user can correct."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the fix; commands print it and exit with 2."""


class FieldError(InputError):
    """One field of a job is wrong. Readers add the file and line, or the annotation's prefix."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}")
        self.field = field
        self.problem = problem


def suggest(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest known one, or else all of them."""
    names = sorted(known)
    folded = {name.lower(): name for name in names}
    if near := get_close_matches(word.lower(), folded, n=1):
        return f"did you mean {folded[near[0]]!r}?"
    if not names:
        return "none is known"
    return "use one of " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
