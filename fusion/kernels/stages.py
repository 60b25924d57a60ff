"""What a program is made of. Every stage works on one flat memory of doubles."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import casadi as ca

TILE_ROWS, TILE_COLUMNS = 8, 4


class Port(NamedTuple):
    """Where an argument or a result lies in a program's memory."""

    slots: range
    is_number: bool


class Assign(NamedTuple):
    """memory[writes] = function(memory[reads]), with every read before any write."""

    function: ca.Function
    reads: list[int]
    writes: range


class Fill(NamedTuple):
    """memory[writes] = values"""

    values: list[float]
    writes: range


class Gather(NamedTuple):
    """memory[writes] = memory[reads]. The two do not overlap."""

    reads: list[int]
    writes: range


class Product(NamedTuple):
    """memory[writes] = plus + left right, one term of the inner index after another.

    All lie column by column. The result is a whole number of tiles, or one column of them.
    """

    left: range
    right: range
    plus: range
    writes: range
    inner: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left) // self.inner, len(self.right) // self.inner

    @property
    def reads(self) -> list[int]:
        return [*self.left, *self.right, *self.plus]


class Loop(NamedTuple):
    """Run the body memory[turns] times."""

    turns: int
    body: list["Stage"]


Stage = Assign | Fill | Gather | Product | Loop


class Program(NamedTuple):
    arguments: list[Port]
    stages: list[Stage]
    results: list[Port]
    size: int


def moved(stage: Stage, to: Callable[[int], int]) -> Stage:
    """The stage with each slot changed for another. A range goes where its start does."""

    def whole(slots: range) -> range:
        return range(start := to(slots.start), start + len(slots))

    match stage:
        case Loop(turns, body):
            return Loop(to(turns), [moved(each, to) for each in body])
        case Product(left, right, plus, writes, inner):
            return Product(whole(left), whole(right), whole(plus), whole(writes), inner)
        case Fill(values, writes):
            return Fill(values, whole(writes))
    return stage._replace(reads=list(map(to, stage.reads)), writes=whole(stage.writes))


def pruned(stages: Sequence[Stage], results: range) -> list[Stage]:
    """Without the stages whose work nothing reads."""
    needed, kept = set(results), []
    for stage in reversed(stages):
        if isinstance(stage, Loop) or not needed.isdisjoint(stage.writes):
            needed.update(_reads(stage))
            kept.append(stage)
    return kept[::-1]


def in_place(stages: Sequence[Stage]) -> list[Stage]:
    """A product that is the last to read its addend writes over it, while it is in the cache."""
    read_later: set[int] = set()
    last_readers: list[Product] = []
    for stage in reversed(stages):
        if isinstance(stage, Product):
            read_later.update(stage.left, stage.right)
            if read_later.isdisjoint(stage.plus):
                last_readers.append(stage)
        read_later.update(_reads(stage))
    homes: dict[int, int] = {}
    for stage in reversed(last_readers):
        homes.update(zip(stage.writes, [homes.get(s, s) for s in stage.plus], strict=True))
    return [moved(stage, lambda slot: homes.get(slot, slot)) for stage in stages]


def _reads(stage: Stage) -> Iterator[int]:
    if isinstance(stage, Loop):
        yield stage.turns
        for each in stage.body:
            yield from _reads(each)
    elif not isinstance(stage, Fill):
        yield from stage.reads


def assignments(stages: Sequence[Stage]) -> Iterator[Assign]:
    for stage in stages:
        if isinstance(stage, Loop):
            yield from assignments(stage.body)
        elif isinstance(stage, Assign):
            yield stage
