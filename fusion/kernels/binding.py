"""Make machine code callable as a built-in Python function, through CPython's stable ABI.

A call through ctypes, with its buffers, costs several times a small filter's whole step.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from fusion.kernels.lowering import DOUBLE, INDEX, POINTER, address, call
from fusion.kernels.program import Program

C_API = (
    *("PyBytes_AsString", "PyBytes_FromStringAndSize", "PyBytes_Size"),
    *("PyErr_BadArgument", "PyErr_Occurred", "PyFloat_AsDouble", "PyFloat_FromDouble"),
    *("PyTuple_New", "PyTuple_SetItem"),
)

_METH_FASTCALL = 0x80
_INT, _NULL = ir.IntType(32), POINTER(None)


def add_entry(program: Program, body: ir.Function) -> None:
    """Add `PyObject *entry(self, args, nargs)`, which checks its arguments and runs the body."""
    entry = ir.Function(body.module, ir.FunctionType(POINTER, [POINTER, POINTER, INDEX]), "entry")
    _, arguments, given = entry.args
    b = ir.IRBuilder(entry.append_basic_block())
    memory = b.alloca(DOUBLE, INDEX(program.size))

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


def copy(builder: ir.IRBuilder, target: ir.Value, source: ir.Value, doubles: int) -> None:
    size, volatile = INDEX(8 * doubles), ir.IntType(1)(0)
    call(builder, "llvm.memcpy.p0.p0.i64", ir.VoidType(), target, source, size, volatile)


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def builtin(entry: int, owner: object) -> Callable[..., tuple[Any, ...]]:
    """The function at address `entry`. It keeps `owner`, which holds its code, alive."""
    signature = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    create = signature(("PyCFunction_NewEx", ctypes.pythonapi))
    definition = _MethodDefinition(b"kernel", entry, _METH_FASTCALL, None)
    function: Callable[..., tuple[Any, ...]] = create(
        ctypes.addressof(definition), (definition, owner), None
    )
    return function
