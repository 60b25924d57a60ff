"""Run a program on CasADi's interpreter: the fallback, and the reference for machine code."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion.kernels.program import Assign, Loop, Program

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


def _block(stages: Sequence[Assign | Loop]) -> Callable[[Memory], None]:
    steps = [_assign(stage) if isinstance(stage, Assign) else _loop(stage) for stage in stages]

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
