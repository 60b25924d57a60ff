"""From a symbolic function to something fast to call.

A kernel takes and returns floats (for a `Number`) and bytes (for a vector of packed doubles).
Bytes are immutable, so a belief can be kept, shared and stored without a copy.
"""

import logging
import os
from collections.abc import Callable
from functools import cache
from typing import Any

from fusion.kernels.interpreter import interpret
from fusion.kernels.program import Number, inline, once, pack, product, repeat, trace, unpack
from fusion.kernels.scan import Scan, interpreted_sweep
from fusion.kernels.stages import Program

__all__ = [
    "Kernel",
    "Number",
    "build",
    "build_scan",
    "inline",
    "interpret",
    "once",
    "pack",
    "product",
    "repeat",
    "trace",
    "unpack",
]

Kernel = Callable[..., tuple[Any, ...]]

log = logging.getLogger(__name__)


def build(program: Program) -> Kernel:
    """Machine code for a program, or the interpreter where none can be had."""
    if not _can_compile():
        return interpret(program)
    from fusion.kernels.native import compile_program

    return compile_program(program)


def build_scan(program: Program, carried: int) -> Scan:
    if not _can_compile():
        return Scan(program, carried, interpreted_sweep(program, carried))
    from fusion.kernels.native import compile_sweep

    return Scan(program, carried, compile_sweep(program, carried))


@cache
def _can_compile() -> bool:
    if os.environ.get("FUSION_KERNELS") == "interpreter":
        return False
    try:
        from fusion.kernels.native import prepare

        prepare()
    except (ImportError, OSError) as error:
        log.warning("cannot compile filters here, so they are interpreted and slower: %s", error)
        return False
    return True
