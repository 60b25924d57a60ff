"""Stages too large to unroll, as loops over tables of constants."""

import math
from array import array
from collections.abc import Callable

import casadi as ca
from llvmlite import ir

from fusion.kernels.emitting import DOUBLE, INDEX, POINTER, address, copy, count_up, operate
from fusion.kernels.stages import TILE_COLUMNS, TILE_ROWS, Assign, Fill, Gather, Product

_ENTRY = ir.IntType(32)


def fill(b: ir.IRBuilder, memory: ir.Value, stage: Fill) -> None:
    values = _table(b, array("d", stage.values).tobytes())
    copy(b, address(b, memory, stage.writes.start), values, len(stage.writes))


def gather(b: ir.IRBuilder, memory: ir.Value, stage: Gather) -> None:
    target, first, count = address(b, memory, stage.writes.start), stage.reads[0], len(stage.reads)
    if stage.reads == list(range(first, first + count)):
        copy(b, target, address(b, memory, first), count)
        return
    reads = _table(b, array("i", stage.reads).tobytes())

    def move(i: ir.Value) -> None:
        b.store(b.load(address(b, memory, _entry(b, reads, i)), typ=DOUBLE), address(b, target, i))

    count_up(b, INDEX(count), move)


def product(b: ir.IRBuilder, memory: ir.Value, stage: Product) -> None:
    rows, columns = stage.shape
    width = min(columns, TILE_COLUMNS)
    # A narrow tile is made taller, or each addition would wait for the one before it.
    height = math.gcd(rows, TILE_ROWS * TILE_COLUMNS // width)
    name = f"product{height}x{width}"
    function = b.module.globals.get(name) or _add_product(b.module, name, height, width)
    matrices = [address(b, memory, slots.start) for slots in stage[:4]]
    b.call(function, [*matrices, *map(INDEX, (*stage.shape, stage.inner))])


def run_listed(b: ir.IRBuilder, memory: ir.Value, stage: Assign) -> None:
    """Interpret a function's instructions. That is slower to run, and quick to compile."""
    function, rows, constants = stage.function, array("i"), array("d")
    operand_counts = {}
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        operands, target = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_INPUT:
            operands = [stage.reads[operands[1]]]
        elif code == ca.OP_CONST:
            operands = [len(constants)]
            constants.append(function.instruction_constant(k))
        elif code == ca.OP_OUTPUT:  # to a register of its own, since a later input may be its slot
            code, target = ca.OP_ASSIGN, [function.sz_w() + target[1]]
        operand_counts[code] = len(operands)
        rows.extend((code, target[0], operands[0], operands[-1]))
    with b.goto_entry_block():
        b.position_at_start(b.block)
        registers = b.alloca(DOUBLE, INDEX(function.sz_w() + len(stage.writes)))
    sources = {ca.OP_INPUT: memory, ca.OP_CONST: _table(b, constants.tobytes())}
    listing = _table(b, rows.tobytes())

    def step(i: ir.Value) -> None:
        row = b.gep(listing, [b.mul(i, INDEX(4))], source_etype=_ENTRY)
        code, target, *operands = (_entry(b, row, INDEX(field)) for field in range(4))
        done = b.append_basic_block()
        switch = b.switch(code, done)
        for each, count in operand_counts.items():
            switch.add_case(INDEX(each), case := b.append_basic_block())
            b.position_at_end(case)
            source = sources.get(each, registers)
            values = [b.load(address(b, source, at), typ=DOUBLE) for at in operands[:count]]
            result = values[0] if each in sources else operate(b, each, values)
            b.store(result, address(b, registers, target))
            b.branch(done)
        b.position_at_end(done)

    count_up(b, INDEX(len(rows) // 4), step)
    results = address(b, registers, function.sz_w())
    copy(b, address(b, memory, stage.writes.start), results, len(stage.writes))


def _add_product(module: ir.Module, name: str, height: int, width: int) -> ir.Function:
    """A tile of the total stays in vector registers while the inner index runs."""
    signature = ir.FunctionType(ir.VoidType(), [*[POINTER] * 4, *[INDEX] * 3])
    function = ir.Function(module, signature, name)
    left, right, plus, total, rows, columns, inner = function.args
    b, vector = ir.IRBuilder(function.append_basic_block()), ir.VectorType(DOUBLE, height)

    def at(matrix: ir.Value, row: ir.Value, column: ir.Value, stride: ir.Value) -> ir.Value:
        return address(b, matrix, b.add(row, b.mul(column, stride)))

    def tile(row: ir.Value, first: ir.Value) -> None:
        own = [b.add(first, INDEX(j)) for j in range(width)]
        addends = [b.load(at(plus, row, j, rows), typ=vector, align=8) for j in own]
        factors = [at(right, INDEX(0), column, inner) for column in own]

        def add_term(k: ir.Value, *sums: ir.Value) -> list[ir.Value]:
            column = b.load(at(left, row, k, rows), typ=vector, align=8)
            scales = [_spread(b, address(b, each, k), height) for each in factors]
            return [b.fadd(s, b.fmul(column, x)) for s, x in zip(sums, scales, strict=True)]

        for value, j in zip(count_up(b, inner, add_term, *addends), own, strict=True):
            b.store(value, at(total, row, j, rows), align=8)

    def in_steps(count: ir.Value, size: int, body: Callable[[ir.Value], None]) -> None:
        count_up(b, b.sdiv(count, INDEX(size)), lambda i: body(b.mul(i, INDEX(size))))

    in_steps(columns, width, lambda j: in_steps(rows, height, lambda i: tile(i, j)))
    b.ret_void()
    return function


def _spread(b: ir.IRBuilder, place: ir.Value, count: int) -> ir.Value:
    """A vector with the number at a place in every lane."""
    empty = ir.VectorType(DOUBLE, count)(None)
    first = b.insert_element(empty, b.load(place, typ=DOUBLE), _ENTRY(0))
    return b.shuffle_vector(first, first, ir.VectorType(_ENTRY, count)(None))


def _table(b: ir.IRBuilder, content: bytes) -> ir.Value:
    kind = ir.ArrayType(ir.IntType(8), len(content))
    table = ir.GlobalVariable(b.module, kind, b.module.get_unique_name("table"))
    table.initializer, table.global_constant = kind(bytearray(content)), True
    table.linkage, table.align = "private", 8
    table.type = POINTER  # llvmlite would give it a pointer type of its own
    return table


def _entry(b: ir.IRBuilder, table: ir.Value, index: ir.Value) -> ir.Value:
    return b.sext(b.load(b.gep(table, [index], source_etype=_ENTRY), typ=_ENTRY), INDEX)
