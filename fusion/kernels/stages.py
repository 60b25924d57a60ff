"""What a program is made of. Every stage works on one flat memory of doubles."""

from collections.abc import Iterator, Sequence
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


def shift(slots: range, by: int) -> range:
    return range(slots.start + by, slots.stop + by)


def moved(stage: Stage, by: int) -> Stage:
    match stage:
        case Loop(turns, body):
            return Loop(turns + by, [moved(each, by) for each in body])
        case Product(left, right, plus, writes, inner):
            left, right, plus, writes = (shift(each, by) for each in (left, right, plus, writes))
            return Product(left, right, plus, writes, inner)
        case Fill(values, writes):
            return Fill(values, shift(writes, by))
    reads = [slot + by for slot in stage.reads]
    return stage._replace(reads=reads, writes=shift(stage.writes, by))


def pruned(stages: Sequence[Stage], needed: set[int]) -> list[Stage]:
    """Without the stages whose results nothing reads. `needed` gains what the rest read."""
    kept: list[Stage] = []
    for stage in reversed(stages):
        if isinstance(stage, Loop):
            needed.update(_reads(stage))
        elif needed.isdisjoint(stage.writes):
            continue
        elif not isinstance(stage, Fill):
            needed.update(stage.reads)
        kept.append(stage)
    return kept[::-1]


def _reads(loop: Loop) -> Iterator[int]:
    yield loop.turns
    for stage in loop.body:
        if isinstance(stage, Loop):
            yield from _reads(stage)
        elif not isinstance(stage, Fill):
            yield from stage.reads


def assignments(stages: Sequence[Stage]) -> Iterator[Assign]:
    for stage in stages:
        if isinstance(stage, Loop):
            yield from assignments(stage.body)
        elif isinstance(stage, Assign):
            yield stage
