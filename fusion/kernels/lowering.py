"""Lower a program's stages to LLVM IR."""

from collections.abc import Sequence
from itertools import accumulate

import casadi as ca
from llvmlite import ir

from fusion.kernels import tables
from fusion.kernels.emitting import DOUBLE, INDEX, POINTER, address, call, count_up, operate
from fusion.kernels.stages import Assign, Fill, Gather, Loop, Product, Program, Stage, assignments

MOST_UNROLLED = 35_000
"""Instructions in one program. Each takes some 80 microseconds to compile, and 5 to list."""


def lower(program: Program, module: ir.Module) -> ir.Function:
    """Add `void body(double *memory)` to the module."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [POINTER]), "body")
    function.args[0].add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    _block(builder, function.args[0], program.stages, _largest_unrolled(program))
    builder.ret_void()
    return function


def _largest_unrolled(program: Program) -> int:
    """The smallest stages are unrolled, for as long as the allowance lasts."""
    sizes = sorted(stage.function.n_instructions() for stage in assignments(program.stages))
    too_many = (
        size for size, total in zip(sizes, accumulate(sizes), strict=True) if total > MOST_UNROLLED
    )
    return int(next(too_many, MOST_UNROLLED + 1)) - 1


def _block(builder: ir.IRBuilder, memory: ir.Value, stages: Sequence[Stage], most: int) -> None:
    for stage in stages:
        match stage:
            case Assign() if stage.function.n_instructions() <= most:
                _assign(builder, memory, stage)
            case Assign():
                tables.run_listed(builder, memory, stage)
            case Fill():
                tables.fill(builder, memory, stage)
            case Gather():
                tables.gather(builder, memory, stage)
            case Product():
                tables.product(builder, memory, stage)
            case Loop():
                _loop(builder, memory, stage, most)


def _loop(builder: ir.IRBuilder, memory: ir.Value, loop: Loop, most: int) -> None:
    count = builder.load(address(builder, memory, loop.turns), typ=DOUBLE)
    # The saturating conversion makes NaN zero, where the plain one is undefined.
    turns = call(builder, "llvm.fptosi.sat.i64.f64", INDEX, count)
    count_up(builder, turns, lambda _: _block(builder, memory, loop.body, most))


def _assign(builder: ir.IRBuilder, memory: ir.Value, stage: Assign) -> None:
    function, outputs = stage.function, []
    registers: dict[int, ir.Value] = {}
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        operands, target = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            outputs.append((registers[operands[0]], stage.writes[target[1]]))
        elif code == ca.OP_INPUT:
            slot = address(builder, memory, stage.reads[operands[1]])
            registers[target[0]] = builder.load(slot, typ=DOUBLE)
        elif code == ca.OP_CONST:
            registers[target[0]] = DOUBLE(function.instruction_constant(k))
        else:
            registers[target[0]] = operate(builder, code, [registers[r] for r in operands])
    for value, slot in outputs:
        builder.store(value, address(builder, memory, slot))
