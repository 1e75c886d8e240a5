"""Failures that have a message for the user."""

import difflib
from collections.abc import Iterable


class CosimError(Exception):
    """Something failed for a reason that the message gives. The command exits with 1."""


class InputError(CosimError):
    """A file, key or option is at fault, and the message names it. The command exits with 2."""


def message_of(error: Exception) -> str:
    """An error for the user. One that we did not foresee is named by its kind."""
    foreseen = isinstance(error, CosimError | OSError)
    return str(error) if foreseen else f"{type(error).__name__}: {error}"


def quoted(value: object, limit: int = 60) -> str:
    """A user's value for a one-line message."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[:limit]}…"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """'; did you mean X?' for the nearest choice, if one is near."""
    nearest = difflib.get_close_matches(word.lower()[:200], list(choices), n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]}?" if nearest else ""
