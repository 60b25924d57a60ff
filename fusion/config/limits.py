"""How large a config may be. It is measured as it would be with every alias written out."""

from collections.abc import Callable, Iterable
from typing import TypeVar

MOST_BYTES = 2 * 2**20
MOST_VALUES = 200_000
MOST_NESTING = 32
MOST_STATES = 128
MOST_SIMULATED_KEYS = 1_000_000

TOO_LONG = f"the config is over the limit of {MOST_BYTES // 2**20} MiB. Put bulk data in `tables`"
TOO_MANY = f"the config is over the limit of {MOST_VALUES:,} values, counting each use of an alias"
TOO_DEEP = f"nested too deeply (the limit is {MOST_NESTING} levels), or an alias holds itself"

Node = TypeVar("Node")


class TooLarge(Exception):
    """Which limit a config is over."""


def check_size(root: Node, contents: Callable[[Node], str | Iterable[Node]]) -> None:
    """Raises TooLarge at the first value past a limit, so an alias bomb is never unfolded."""
    values = characters = 0

    def visit(node: Node, depth: int) -> None:
        nonlocal values, characters
        if (values := values + 1) > MOST_VALUES:
            raise TooLarge(TOO_MANY)
        if depth > MOST_NESTING:
            raise TooLarge(TOO_DEEP)
        if not isinstance(inside := contents(node), str):
            for child in inside:
                visit(child, depth + 1)
        elif (characters := characters + len(inside)) > MOST_BYTES:
            raise TooLarge(TOO_LONG)

    visit(root, 0)
