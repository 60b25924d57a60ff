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
from fusion.kernels.program import Number, Program, pack, repeat, trace, unpack

__all__ = ["Kernel", "Number", "build", "interpret", "pack", "repeat", "trace", "unpack"]

Kernel = Callable[..., tuple[Any, ...]]

log = logging.getLogger(__name__)


def build(program: Program) -> Kernel:
    """Machine code for a program, or the interpreter where none can be had."""
    if not _can_compile():
        return interpret(program)
    from fusion.kernels.native import compile_program

    return compile_program(program)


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
