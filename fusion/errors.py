"""The errors that users meet. Each is a sentence for them, and never needs a traceback."""

import difflib
from collections.abc import Iterable


class FusionError(Exception):
    """Any error that fusion raises on purpose."""


class ConfigError(FusionError):
    """A wrong config or an unusable input file. `problems` holds one line for each."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


class RunError(FusionError):
    """A failure while running."""


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that was most likely meant."""
    folded = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    """Say that a word is unknown, and what could stand in its place."""
    choices = list(known)
    if likely := nearest(word, choices):
        return f"unknown {kind} {word!r}. Did you mean {likely!r}?"
    if not choices:
        return f"unknown {kind} {word!r}. There are none."
    return f"unknown {kind} {word!r}. Choose from {listed(choices)}."


def listed(words: Iterable[str], most: int = 24) -> str:
    every = list(words)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more
