"""Turn a program into machine code in this process, with llvmlite, or find it in the cache."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from fusion.kernels import disk
from fusion.kernels.scan import Array, Sweep
from fusion.kernels.stages import Program

C_API = (
    *("PyBytes_AsString", "PyBytes_FromStringAndSize", "PyBytes_Size"),
    *("PyErr_BadArgument", "PyErr_Occurred", "PyFloat_AsDouble", "PyFloat_FromDouble"),
    *("PyTuple_New", "PyTuple_SetItem"),
)
C_LIBRARY = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "hypot", "erf"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("exp", "expm1", "log", "log1p", "pow", "fmin", "fmax", "fmod"),
)

_METH_FASTCALL = 0x80
_SWEEP = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


@cache
def prepare() -> None:
    """Set LLVM up. Raises OSError where this process may not or cannot run generated code."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()
    for name in C_API:
        function = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p)
        llvm.add_symbol(name, function.value)
    _engine()  # The first engine lets LLVM see the symbols of this process.
    # LLVM aborts the process on a symbol that it cannot find, so look first.
    if absent := [name for name in C_LIBRARY if not llvm.address_of_symbol(name)]:
        raise OSError(f"the C library has no {', '.join(absent)}")


def compile_program(program: Program) -> Callable[..., tuple[Any, ...]]:
    """As a built-in function: a call through ctypes costs several times a small filter's step."""
    engine = _load(program, None)
    signature = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    create = signature(("PyCFunction_NewEx", ctypes.pythonapi))
    entry = engine.get_function_address("entry")
    definition = _MethodDefinition(b"kernel", entry, _METH_FASTCALL, None)
    # The function keeps its second argument alive, and so its code.
    function: Callable[..., tuple[Any, ...]] = create(
        ctypes.addressof(definition), (definition, engine), None
    )
    return function


def compile_sweep(program: Program, carried: int) -> Sweep:
    """It runs without Python's lock, so threads share the work."""
    engine = _load(program, carried)
    function = _SWEEP(engine.get_function_address("entry"))

    def sweep(arrays: Sequence[Array], series: range, rows: int, _: object = engine) -> None:
        shares, memory = [array[series.start :] for array in arrays], np.empty(program.size)
        table = np.array([(a.ctypes.data, *a.strides[:2]) for a in shares], dtype=np.int64)
        function(table.ctypes.data, len(series), rows, memory.ctypes.data)

    return sweep


def _load(program: Program, carried: int | None) -> llvm.ExecutionEngine:
    """An engine whose `entry` is the program as one call, or with `carried`, as a sweep."""
    prepare()
    key = disk.key_of(program, carried, llvm.llvm_version_info, *_processor())
    if (code := disk.read(key)) is None:
        from fusion.kernels import entries

        module = entries.one_call(program) if carried is None else entries.sweep(program, carried)
        machine, parsed = _machine(), llvm.parse_assembly(str(module))
        if carried is not None:
            passes = llvm.create_new_module_pass_manager()
            passes.add_always_inliner_pass()
            passes.add_sroa_pass()
            passes.run(
                parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options())
            )
        code = machine.emit_object(parsed)
        disk.write(key, code)
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


@cache
def _processor() -> tuple[str, str, str]:
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> llvm.TargetMachine:
    triple, cpu, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=1, jit=True)


def _engine() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
