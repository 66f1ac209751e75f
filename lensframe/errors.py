"""The one exception for bad input, and spelling suggestions."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user can mend. The message names the place, the cause and the cure."""


def suggest(word: str, choices: Iterable[str], most: int = 30) -> str:
    """A sentence that offers the nearest valid name and lists the others."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    guess = f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    listed = ", ".join(names[:most]) + (", …" if len(names) > most else "")
    return f"{guess}Available: {listed or 'none'}."
