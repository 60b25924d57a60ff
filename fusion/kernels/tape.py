"""The stages that have been traced so far, and each symbol's slot in memory."""

from collections.abc import Iterable

import casadi as ca
from casadi import SX

from fusion.kernels.stages import TILE_ROWS, Assign, Fill, Gather, Stage

MOST_SPELLED_OUT = 48
"""More values than this are moved by a loop over a table, and not by an instruction each."""


class Tape:
    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self.size = 0
        self._slots: dict[int, int] = {}
        self._symbols: list[SX] = []  # A symbol's hash is its address, so it must stay alive.
        self._whole: dict[int, range] = {}

    def reserve(self, count: int) -> range:
        self.size += count
        return range(self.size - count, self.size)

    def place(self, symbols: SX) -> range:
        slots = self.reserve(symbols.nnz())
        self.name(symbols, slots)
        return slots

    def name(self, symbols: SX, slots: Iterable[int]) -> None:
        self._symbols.append(symbols)
        hashes = (symbol.element_hash() for symbol in symbols.nonzeros())
        self._slots.update(zip(hashes, slots, strict=True))

    def result(self, shape: tuple[int, int], slots: range, height: int) -> SX:
        """New symbols for a matrix that lies in the corner of a taller one."""
        (rows, columns), symbols = shape, SX.sym("result", *shape)
        self.name(symbols, (slots[i + j * height] for j in range(columns) for i in range(rows)))
        self._whole[id(symbols)] = slots
        return symbols

    def operand(self, matrix: SX, padded: tuple[int, int]) -> range:
        """Slots that hold a matrix in the corner of a larger one, whatever is in the rest."""
        slots, (height, width) = self._whole.get(id(matrix)), padded
        is_as_tall = matrix.size1() + -matrix.size1() % TILE_ROWS == height
        if slots and is_as_tall and len(slots) >= height * width:
            return slots[: height * width]
        if not matrix.nnz():
            self.stages.append(Fill([0.0] * height * width, slots := self.aligned(height * width)))
            return slots
        wider = SX(matrix)
        wider.resize(height, width)
        self.assign(slots := self.aligned(height * width), ca.densify(ca.vec(wider)))
        return slots

    def assign(self, slots: range, values: SX) -> None:
        if len(slots) <= MOST_SPELLED_OUT:
            self._compute(slots, values)
            return
        if values.is_constant():
            self.stages.append(Fill(ca.DM(values).nonzeros(), slots))
            return
        reads = self._locate(values.nonzeros())
        if any(slot in slots for slot in reads):
            self.stages.append(Gather(reads, copies := self.reserve(len(reads))))
            reads = list(copies)
        self.stages.append(Gather(reads, slots))

    def aligned(self, count: int) -> range:
        """From the start of a cache line: a vector that straddles two takes twice as long."""
        self.reserve(-self.size % TILE_ROWS)
        return self.reserve(count)

    def _locate(self, elements: list[SX]) -> list[int]:
        """A slot for each element. What is not in memory yet is put there, once."""
        hashes = [element.element_hash() for element in elements]
        absent = {h: e for h, e in zip(hashes, elements, strict=True) if h not in self._slots}
        constants = {h: float(e) for h, e in absent.items() if e.is_constant()}
        computed = {h: e for h, e in absent.items() if h not in constants}
        filled, worked_out = self.reserve(len(constants)), self.reserve(len(computed))
        self.stages.append(Fill(list(constants.values()), filled))
        self._compute(worked_out, ca.vertcat(SX(0, 1), *computed.values()))
        new = dict(zip([*constants, *computed], [*filled, *worked_out], strict=True))
        return [new[h] if h in new else self._slots[h] for h in hashes]

    def _compute(self, slots: range, values: SX) -> None:
        if slots:
            free = ca.symvar(values)
            function = ca.Function("stage", [ca.vertcat(SX(0, 1), *free)], [ca.cse(values)])
            reads = [self._slots[symbol.element_hash()] for symbol in free]
            self.stages.append(Assign(function, reads, slots))
