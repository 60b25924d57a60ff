"""Trace symbolic code into a program: flat CasADi functions, and loops around them.

CasADi's SX has no loops, and a filter needs some whose length the data decides, such as the
substeps of a gap. `repeat` records those while `trace` runs.
"""

import struct
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import casadi as ca
from casadi import SX

Carried = TypeVar("Carried")


class Number(NamedTuple):
    """An argument or result that crosses a kernel's edge as a float rather than as bytes."""

    value: SX


class Port(NamedTuple):
    """Where an argument or a result lies in a program's memory."""

    slots: range
    is_number: bool


class Assign(NamedTuple):
    """memory[writes] = function(memory[reads]), with every read before any write."""

    function: ca.Function
    reads: list[int]
    writes: range


class Loop(NamedTuple):
    """Run the body memory[turns] times."""

    turns: int
    body: list["Assign | Loop"]


class Program(NamedTuple):
    arguments: list[Port]
    stages: list[Assign | Loop]
    results: list[Port]
    size: int


def pack(values: Iterable[float]) -> bytes:
    return array("d", values).tobytes()


def unpack(vector: bytes) -> tuple[float, ...]:
    return struct.unpack(f"{len(vector) // 8}d", vector)


def trace(function: Callable[[], Sequence[SX | Number]], *arguments: SX | Number) -> Program:
    """The program that computes `function()` from the symbols in `arguments`."""
    tape = _Tape()
    inputs = [Port(tape.place(_vector(each)), isinstance(each, Number)) for each in arguments]
    token = _tape.set(tape)
    try:
        results = function()
    finally:
        _tape.reset(token)
    vectors = [_vector(each) for each in results]
    start = tape.size
    outputs = [
        Port(tape.reserve(vector.numel()), isinstance(each, Number))
        for each, vector in zip(results, vectors, strict=True)
    ]
    tape.assign(range(start, tape.size), ca.vertcat(*vectors))
    return Program(inputs, tape.stages, outputs, tape.size)


def repeat(count: SX | float, body: Callable[[Carried], Carried], start: Carried) -> Carried:
    """Apply `body` to `start`, `count` times. What is carried is SX, or nested tuples of SX."""
    tape, first = _tape.get(), list(_leaves(start))
    outer, patterns = tape.stages, [leaf.sparsity() for leaf in first]
    while True:
        # Structural zeros cost nothing, so widen the patterns only until the body keeps them.
        tape.stages = []
        symbols = [SX.sym("carried", pattern) for pattern in patterns]
        slots = tape.place(_nonzeros(symbols, patterns))
        carried: Carried = _rebuild(start, iter(symbols))
        following = list(_leaves(body(carried)))
        wider = [old + new.sparsity() for old, new in zip(patterns, following, strict=True)]
        if all(old.nnz() == new.nnz() for old, new in zip(patterns, wider, strict=True)):
            break
        patterns = wider
    tape.assign(slots, _nonzeros(following, patterns))
    inner, tape.stages = tape.stages, outer
    counter = tape.reserve(1)
    tape.assign(counter, SX(count))
    tape.assign(slots, _nonzeros(first, patterns))
    outer.append(Loop(counter.start, inner))
    return carried


def inline(program: Program, *arguments: SX) -> list[SX]:
    """Run a whole program as a part of the one that is being traced, and give its results."""
    tape = _tape.get()
    base = tape.reserve(program.size).start
    given = [_vector(argument) for argument in arguments]
    count = sum(len(port.slots) for port in program.arguments)
    tape.assign(range(base, base + count), ca.vertcat(*given))
    tape.stages += _moved(program.stages, base)
    results = [SX.sym("result", len(port.slots)) for port in program.results]
    for symbols, port in zip(results, program.results, strict=True):
        tape.name(symbols, _shift(port.slots, base))
    return results


def _moved(stages: list[Assign | Loop], by: int) -> list[Assign | Loop]:
    return [
        Loop(stage.turns + by, _moved(stage.body, by))
        if isinstance(stage, Loop)
        else Assign(stage.function, [slot + by for slot in stage.reads], _shift(stage.writes, by))
        for stage in stages
    ]


def _shift(slots: range, by: int) -> range:
    return range(slots.start + by, slots.stop + by)


class _Tape:
    """The stages recorded so far, and each symbol's slot in memory."""

    def __init__(self) -> None:
        self.stages: list[Assign | Loop] = []
        self.size = 0
        self._slots: dict[int, int] = {}
        self._symbols: list[SX] = []  # A symbol's hash is its address, so it must stay alive.

    def reserve(self, count: int) -> range:
        self.size += count
        return range(self.size - count, self.size)

    def place(self, symbols: SX) -> range:
        return self.name(symbols, self.reserve(symbols.nnz()))

    def name(self, symbols: SX, slots: range) -> range:
        self._symbols.append(symbols)
        for symbol, slot in zip(symbols.nonzeros(), slots, strict=True):
            self._slots[symbol.element_hash()] = slot
        return slots

    def assign(self, slots: range, values: SX) -> None:
        free = ca.symvar(values)
        function = ca.Function("stage", [ca.vertcat(SX(0, 1), *free)], [ca.cse(values)])
        self.stages.append(Assign(function, [self._slots[s.element_hash()] for s in free], slots))


_tape: ContextVar[_Tape] = ContextVar("tape")


def _vector(value: SX | Number) -> SX:
    return ca.densify(ca.vec(SX(value.value if isinstance(value, Number) else value)))


def _nonzeros(leaves: Sequence[SX], patterns: Sequence[ca.Sparsity]) -> SX:
    return ca.vertcat(
        *(
            ca.sparsity_cast(ca.project(leaf, pattern), ca.Sparsity.dense(pattern.nnz(), 1))
            for leaf, pattern in zip(leaves, patterns, strict=True)
        )
    )


def _leaves(tree: Any) -> Iterator[SX]:
    if isinstance(tree, tuple):
        for branch in tree:
            yield from _leaves(branch)
    else:
        yield SX(tree)


def _rebuild(like: Any, leaves: Iterator[SX]) -> Any:
    if not isinstance(like, tuple):
        return next(leaves)
    branches = [_rebuild(branch, leaves) for branch in like]
    return type(like)(*branches) if hasattr(like, "_fields") else tuple(branches)
