"""The loop of a scan as machine code. It runs without Python's lock, so threads share the work."""

import ctypes
from collections.abc import Sequence

import numpy as np
from llvmlite import ir

from fusion.kernels import lowering
from fusion.kernels.binding import copy
from fusion.kernels.lowering import DOUBLE, INDEX, POINTER, address, count_up
from fusion.kernels.native import load
from fusion.kernels.program import Program
from fusion.kernels.scan import Array, Sweep

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


def compiled_sweep(program: Program, carried: int) -> Sweep:
    module = ir.Module()
    _add_sweep(program, carried, lowering.lower(program, module))
    engine = load(module)
    function = _SIGNATURE(engine.get_function_address("sweep"))

    def sweep(arrays: Sequence[Array], series: range, rows: int, _: object = engine) -> None:
        shares = [array[series.start :] for array in arrays]
        table = np.array([(a.ctypes.data, *a.strides[:2]) for a in shares], dtype=np.int64)
        function(table.ctypes.data, len(series), rows)

    return sweep


def _add_sweep(program: Program, carried: int, body: ir.Function) -> None:
    """Add `void sweep(table, series, rows)`. The table has each array's address and two strides."""
    signature = ir.FunctionType(ir.VoidType(), [POINTER, INDEX, INDEX])
    function = ir.Function(body.module, signature, "sweep")
    table, series, rows = function.args
    b = ir.IRBuilder(function.append_basic_block())
    memory = b.alloca(DOUBLE, INDEX(program.size))
    arguments, results = (
        [p.slots for p in ports] for ports in (program.arguments, program.results)
    )
    entries = [
        [b.load(address(b, table, 3 * k + field), typ=INDEX) for field in range(3)]
        for k in range(len(arguments) + len(results) - carried)
    ]

    def cell(k: int, i: ir.Value, j: ir.Value) -> ir.Value:
        start, across, down = entries[k]
        return b.inttoptr(b.add(start, b.add(b.mul(i, across), b.mul(j, down))), POINTER)

    def read(ports: range, i: ir.Value, j: ir.Value) -> None:
        for k in ports:
            copy(b, address(b, memory, arguments[k].start), cell(k, i, j), len(arguments[k]))

    def one_row(i: ir.Value, j: ir.Value) -> None:
        read(range(carried, len(arguments)), i, j)
        b.call(body, [memory])
        for k, slots in enumerate(results):
            if k < carried:
                target = address(b, memory, arguments[k].start)
            else:
                target = cell(len(arguments) + k - carried, i, j)
            copy(b, target, address(b, memory, slots.start), len(slots))

    def one_series(i: ir.Value) -> None:
        read(range(carried), i, INDEX(0))
        count_up(b, rows, lambda j: one_row(i, j))

    count_up(b, series, one_series)
    b.ret_void()
