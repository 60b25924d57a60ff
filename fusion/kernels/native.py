"""Compile a program to machine code in this process, with llvmlite."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir

from fusion.kernels import binding, lowering
from fusion.kernels.program import Program


@cache
def prepare() -> None:
    """Set LLVM up. Raises OSError where this process may not or cannot run generated code."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()
    for name in binding.C_API:
        function = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p)
        llvm.add_symbol(name, function.value)
    _engine()  # The first engine lets LLVM see the symbols of this process.
    # LLVM aborts the process on a symbol that it cannot find, so look first.
    if absent := [name for name in lowering.C_LIBRARY.values() if not llvm.address_of_symbol(name)]:
        raise OSError(f"the C library has no {', '.join(absent)}")


def compile_program(program: Program) -> Callable[..., tuple[Any, ...]]:
    module = ir.Module()
    binding.add_entry(program, lowering.lower(program, module))
    engine = load(module)
    return binding.builtin(engine.get_function_address("entry"), engine)


def load(module: ir.Module) -> llvm.ExecutionEngine:
    """Compile a module. Its functions can be called for as long as the engine lives."""
    prepare()
    engine = _engine()
    engine.add_module(llvm.parse_assembly(str(module)))
    engine.finalize_object()
    return engine


def _engine() -> llvm.ExecutionEngine:
    machine = llvm.Target.from_default_triple().create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=1,
        jit=True,
    )
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
