"""Run a program over arrays, row after row, with the loop in machine code too.

The program's first arguments are carried: its first results replace them for the next row. Every
array has the shape (series, rows, width), or one that broadcasts to it. A carried one has one row.
"""

import os
from collections.abc import Callable, Sequence
from concurrent import futures

import numpy as np
from numpy.typing import NDArray

from fusion.kernels.interpreter import interpret
from fusion.kernels.stages import Program

Array = NDArray[np.float64]
Sweep = Callable[[Sequence[Array], range, int], None]
"""From the arrays of the arguments and then of the outputs, some series, and the count of rows."""

ROWS_FOR_A_THREAD = 50_000


class Scan:
    def __init__(self, program: Program, carried: int, sweep: Sweep) -> None:
        self._sweep, self._carried = sweep, carried
        self._arguments = [len(port.slots) for port in program.arguments]
        self._outputs = [len(port.slots) for port in program.results[carried:]]

    def __call__(self, *arguments: Array, into: Sequence[Array] = ()) -> list[Array]:
        """The outputs. They may go `into` arrays that are arguments too."""
        series, rows = np.broadcast_shapes(*(array.shape[:2] for array in arguments))
        arrays = [
            np.broadcast_to(_packed(array), (series, rows if k >= self._carried else 1, width))
            for k, (array, width) in enumerate(zip(arguments, self._arguments, strict=True))
        ]
        outputs = [*into] or [np.empty((series, rows, width)) for width in self._outputs]
        threads = min(series, series * rows // ROWS_FOR_A_THREAD, os.cpu_count() or 1)
        if threads > 1:
            shares = [
                range(series * k // threads, series * (k + 1) // threads) for k in range(threads)
            ]
            with futures.ThreadPoolExecutor(threads) as pool:
                list(pool.map(lambda share: self._sweep(arrays + outputs, share, rows), shares))
        else:
            self._sweep(arrays + outputs, range(series), rows)
        return outputs


def interpreted_sweep(program: Program, carried: int) -> Sweep:
    kernel, count = interpret(program), len(program.arguments)

    def sweep(arrays: Sequence[Array], series: range, rows: int) -> None:
        for i in series:
            carry = [array[i, 0].tobytes() for array in arrays[:carried]]
            for j in range(rows):
                results = kernel(
                    *carry, *(array[i, j].tobytes() for array in arrays[carried:count])
                )
                carry = list(results[:carried])
                for array, result in zip(arrays[count:], results[carried:], strict=True):
                    array[i, j] = np.frombuffer(result) if isinstance(result, bytes) else result

    return sweep


def _packed(array: Array) -> Array:
    """With the numbers of a row side by side, as machine code copies them."""
    array = np.asarray(array, dtype=np.float64)
    return array if array.shape[2] < 2 or array.strides[2] == 8 else np.ascontiguousarray(array)
