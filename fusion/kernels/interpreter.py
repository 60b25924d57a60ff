"""Run a program on CasADi's interpreter: the fallback, and the reference for machine code."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion.kernels.stages import Assign, Fill, Gather, Loop, Product, Program, Stage

Memory = NDArray[np.float64]


def interpret(program: Program) -> Callable[..., tuple[Any, ...]]:
    """A kernel that is ready at once, which suits one that is seldom called."""
    run = _block(program.stages)

    def kernel(*arguments: bytes | float) -> tuple[Any, ...]:
        memory = np.empty(program.size)
        for (slots, _), value in zip(program.arguments, arguments, strict=True):
            numbers = np.frombuffer(value) if isinstance(value, bytes) else [value]
            if len(numbers) != len(slots):
                raise ValueError("a kernel was given the wrong number of values")
            memory[slots.start : slots.stop] = numbers
        run(memory)
        return tuple(
            float(memory[slots.start]) if is_number else memory[slots.start : slots.stop].tobytes()
            for slots, is_number in program.results
        )

    return kernel


def _block(stages: Sequence[Stage]) -> Callable[[Memory], None]:
    steps = [_KINDS[type(stage)](stage) for stage in stages]

    def run(memory: Memory) -> None:
        for step in steps:
            step(memory)

    return run


def _loop(loop: Loop) -> Callable[[Memory], None]:
    body = _block(loop.body)

    def run(memory: Memory) -> None:
        left = memory[loop.turns]
        while left >= 1:
            body(memory)
            left -= 1

    return run


def _assign(stage: Assign) -> Callable[[Memory], None]:
    reads = np.array(stage.reads, dtype=np.intp)
    inputs, outputs = np.empty(len(reads)), np.empty(len(stage.writes))
    buffer, _ = stage.function.buffer()
    buffer.set_arg(0, inputs.data)
    buffer.set_res(0, outputs.data)

    def run(memory: Memory) -> None:
        inputs[:] = memory[reads]
        buffer._eval()
        memory[stage.writes.start : stage.writes.stop] = outputs

    return run


def _fill(stage: Fill) -> Callable[[Memory], None]:
    return lambda memory: memory.put(stage.writes, stage.values)


def _gather(stage: Gather) -> Callable[[Memory], None]:
    reads, writes = np.array(stage.reads, dtype=np.intp), np.array(stage.writes)
    return lambda memory: memory.put(writes, memory[reads])


def _product(stage: Product) -> Callable[[Memory], None]:
    (rows, columns), inner = stage.shape, stage.inner

    def run(memory: Memory) -> None:
        left, right, plus, total = (memory[s.start : s.stop] for s in stage[:4])
        total[:] = plus
        # Term by term, as machine code adds them. BLAS would round differently.
        with np.errstate(all="ignore"):
            for k, column in enumerate(left.reshape(inner, rows)):
                total += np.outer(right.reshape(columns, inner)[:, k], column).ravel()

    return run


_KINDS: dict[type, Callable[[Any], Callable[[Memory], None]]] = {
    Assign: _assign,
    Fill: _fill,
    Gather: _gather,
    Product: _product,
    Loop: _loop,
}
