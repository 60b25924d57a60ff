"""Trace symbolic code into a program: flat CasADi functions, loops, and large products.

CasADi's SX has no loops, and a filter needs some whose length the data decides, such as the
substeps of a gap. `repeat` records those while `trace` runs.
"""

import struct
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np
from casadi import SX

from fusion.kernels.stages import (
    TILE_COLUMNS,
    TILE_ROWS,
    Loop,
    Port,
    Product,
    Program,
    in_place,
    moved,
    pruned,
)
from fusion.kernels.tape import MOST_SPELLED_OUT, Tape

MOST_TERMS = 400
"""A product of matrices with more multiplications than this is a loop, and is not unrolled."""

Carried = TypeVar("Carried")


class Number(NamedTuple):
    """An argument or result that crosses a kernel's edge as a float rather than as bytes."""

    value: SX


def pack(values: Iterable[float]) -> bytes:
    return array("d", values).tobytes()


def unpack(vector: bytes) -> tuple[float, ...]:
    return struct.unpack(f"{len(vector) // 8}d", vector)


def trace(function: Callable[[], Sequence[SX | Number]], *arguments: SX | Number) -> Program:
    """The program that computes `function()` from the symbols in `arguments`."""
    tape = Tape()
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
    tape.assign(written := range(start, tape.size), ca.vertcat(*vectors))
    return Program(inputs, in_place(pruned(tape.stages, written)), outputs, tape.size)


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


def product(left: SX, right: SX, plus: SX | None = None) -> SX:
    """plus + left right, one term of the inner index after another.

    A large one gives new symbols, which nothing can be substituted into or derived through.
    """
    (rows, inner), columns = left.shape, right.size2()
    plus = SX(rows, columns) if plus is None else plus
    if (tape := _tape.get(None)) is None or not _is_large(left, right):
        pattern = plus.sparsity() + ca.mtimes(left.sparsity(), right.sparsity())
        return ca.mac(left, right, ca.project(plus, pattern))
    height = rows + -rows % TILE_ROWS
    width = columns + -columns % TILE_COLUMNS if columns > 1 else 1
    left_slots, right_slots = (
        tape.operand(left, (height, inner)),
        tape.operand(right, (inner, width)),
    )
    addend = tape.operand(plus, (height, width))
    slots = tape.aligned(height * width)
    result = tape.result((rows, columns), slots, height)
    tape.stages.append(Product(left_slots, right_slots, addend, slots, inner))
    return result


def once(*values: SX) -> list[SX]:
    """The same values. Many are worked out here, and not again in each stage that uses them."""
    if (tape := _tape.get(None)) is None or values[0].nnz() ** 2 <= MOST_TERMS:
        return list(values)
    patterns = [each.sparsity() for each in values]
    symbols = [SX.sym("once", pattern) for pattern in patterns]
    tape.assign(tape.place(_nonzeros(symbols, patterns)), _nonzeros(values, patterns))
    return symbols


def inline(program: Program, *arguments: SX) -> list[SX]:
    """Run a whole program as a part of the one that is being traced, and give its results."""
    tape = _tape.get()
    base = tape.reserve(program.size).start
    given = [_vector(argument) for argument in arguments]
    count = sum(len(port.slots) for port in program.arguments)
    tape.assign(range(base, base + count), ca.vertcat(*given))
    tape.stages += [moved(stage, lambda slot: base + slot) for stage in program.stages]
    results = [SX.sym("result", len(port.slots)) for port in program.results]
    for symbols, port in zip(results, program.results, strict=True):
        tape.name(symbols, (base + slot for slot in port.slots))
    return results


_tape: ContextVar[Tape] = ContextVar("tape")


def _is_large(left: SX, right: SX) -> bool:
    """Scaling a long vector counts too: one such step for each part of a reading adds up."""
    heights, widths = (np.diff(each.sparsity().colind()) for each in (left, right.T))
    return bool(heights @ widths > (MOST_SPELLED_OUT if right.is_scalar() else MOST_TERMS))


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
