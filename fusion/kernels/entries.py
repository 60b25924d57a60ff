"""The two ways into machine code: as one call from Python, and as a loop over arrays."""

from llvmlite import ir

from fusion.kernels.emitting import DOUBLE, INDEX, POINTER, address, call, copy, count_up
from fusion.kernels.lowering import lower
from fusion.kernels.stages import Program

MOST_ON_THE_STACK = 8192
MOST_IN_REGISTERS = 600
"""A sweep with no more slots than this is worth turning from memory into values."""

_INT, _NULL = ir.IntType(32), POINTER(None)


def one_call(program: Program) -> ir.Module:
    """`PyObject *entry(self, args, nargs)`, on CPython's stable ABI. It checks its arguments."""
    module = ir.Module()
    body = lower(program, module)
    entry = ir.Function(module, ir.FunctionType(POINTER, [POINTER, POINTER, INDEX]), "entry")
    _, arguments, given = entry.args
    b = ir.IRBuilder(entry.append_basic_block())
    if program.size <= MOST_ON_THE_STACK:
        memory = b.alloca(DOUBLE, INDEX(program.size))
        memory.align = 64
    else:  # Python's lock is held, so one call at a time uses it.
        shared = ir.GlobalVariable(module, ir.ArrayType(DOUBLE, program.size), "memory")
        shared.initializer, shared.linkage, shared.align = shared.value_type(None), "private", 64
        shared.type, memory = POINTER, shared

    def require(actual: ir.Value, expected: int) -> None:
        with b.if_then(b.icmp_signed("!=", actual, INDEX(expected)), likely=False):
            call(b, "PyErr_BadArgument", _INT)
            b.ret(_NULL)

    def fail_if(condition: ir.Value) -> None:
        with b.if_then(condition, likely=False):
            b.ret(_NULL)

    require(given, len(program.arguments))
    for k, (slots, is_number) in enumerate(program.arguments):
        argument = b.load(b.gep(arguments, [INDEX(k)], source_etype=POINTER), typ=POINTER)
        place = address(b, memory, slots.start)
        if is_number:
            b.store(call(b, "PyFloat_AsDouble", DOUBLE, argument), place)
        else:
            require(call(b, "PyBytes_Size", INDEX, argument), 8 * len(slots))
            copy(b, place, call(b, "PyBytes_AsString", POINTER, argument), len(slots))
    fail_if(b.icmp_unsigned("!=", call(b, "PyErr_Occurred", POINTER), _NULL))

    b.call(body, [memory])

    results = call(b, "PyTuple_New", POINTER, INDEX(len(program.results)))
    fail_if(b.icmp_unsigned("==", results, _NULL))
    for k, (slots, is_number) in enumerate(program.results):
        place = address(b, memory, slots.start)
        if is_number:
            result = call(b, "PyFloat_FromDouble", POINTER, b.load(place, typ=DOUBLE))
        else:
            result = call(b, "PyBytes_FromStringAndSize", POINTER, place, INDEX(8 * len(slots)))
        fail_if(b.icmp_unsigned("==", result, _NULL))
        call(b, "PyTuple_SetItem", _INT, results, INDEX(k), result)
    b.ret(results)
    return module


def sweep(program: Program, carried: int) -> ir.Module:
    """`void entry(table, series, rows, memory)`. The table has each array's address and strides."""
    module = ir.Module()
    body = lower(program, module)
    signature = ir.FunctionType(ir.VoidType(), [POINTER, INDEX, INDEX, POINTER])
    function = ir.Function(module, signature, "entry")
    table, series, rows, memory = function.args
    b = ir.IRBuilder(function.append_basic_block())
    if program.size <= MOST_IN_REGISTERS:
        memory = b.alloca(ir.ArrayType(DOUBLE, program.size))
        memory.type = POINTER
        body.linkage = "private"
        body.attributes.add("alwaysinline")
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
    return module
