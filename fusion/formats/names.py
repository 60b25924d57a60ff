"""Names of columns and fields, which match without regard to case or stray spaces."""

import unicodedata
from collections.abc import Iterable

_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def tidy(name: str) -> str:
    return name.translate(_UNSEEN).strip()


def fold(name: str) -> str:
    words = unicodedata.normalize("NFKC", tidy(name)).casefold().split()
    return " ".join(words).replace(" .", ".").replace(". ", ".")


def spelling(wanted: str, names: Iterable[str]) -> str | None:
    """How a file writes a name. An exact match wins, and two inexact ones are none."""
    folded = fold(wanted)
    alike = {name for name in names if fold(name) == folded}
    return wanted if wanted in alike else alike.pop() if len(alike) == 1 else None
