"""Lower a program to LLVM IR, one instruction for each of CasADi's.

There is no fast-math and no fused multiply-add, so the result has the interpreter's bits.
"""

from collections.abc import Callable, Sequence

import casadi as ca
from llvmlite import ir

from fusion.kernels.program import Assign, Loop, Program

DOUBLE, INDEX, POINTER = ir.DoubleType(), ir.IntType(64), ir.PointerType()
ZERO, ONE = DOUBLE(0.0), DOUBLE(1.0)

C_LIBRARY = {
    getattr(ca, f"OP_{name.upper()}"): name
    for name in (
        *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "hypot", "erf"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        *("exp", "expm1", "log", "log1p", "pow", "fmin", "fmax", "fmod"),
    )
} | {ca.OP_CONSTPOW: "pow"}

_INTRINSICS = {ca.OP_SQRT: "sqrt", ca.OP_FABS: "fabs", ca.OP_FLOOR: "floor", ca.OP_CEIL: "ceil"}


def _true(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return b.fcmp_unordered("!=", x, ZERO)


def _sign(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    unsigned = b.select(b.fcmp_ordered(">", x, ZERO), ONE, x)
    return b.select(b.fcmp_ordered("<", x, ZERO), DOUBLE(-1.0), unsigned)


_OPERATORS: dict[int, Callable[..., ir.Value]] = {
    ca.OP_ASSIGN: lambda b, x: x,
    ca.OP_ADD: lambda b, x, y: b.fadd(x, y),
    ca.OP_SUB: lambda b, x, y: b.fsub(x, y),
    ca.OP_MUL: lambda b, x, y: b.fmul(x, y),
    ca.OP_DIV: lambda b, x, y: b.fdiv(x, y),
    ca.OP_NEG: lambda b, x: b.fneg(x),
    ca.OP_SQ: lambda b, x: b.fmul(x, x),
    ca.OP_TWICE: lambda b, x: b.fadd(x, x),
    ca.OP_INV: lambda b, x: b.fdiv(ONE, x),
    ca.OP_SIGN: _sign,
    ca.OP_LT: lambda b, x, y: b.uitofp(b.fcmp_ordered("<", x, y), DOUBLE),
    ca.OP_LE: lambda b, x, y: b.uitofp(b.fcmp_ordered("<=", x, y), DOUBLE),
    ca.OP_EQ: lambda b, x, y: b.uitofp(b.fcmp_ordered("==", x, y), DOUBLE),
    ca.OP_NE: lambda b, x, y: b.uitofp(b.fcmp_unordered("!=", x, y), DOUBLE),
    ca.OP_NOT: lambda b, x: b.uitofp(b.not_(_true(b, x)), DOUBLE),
    ca.OP_AND: lambda b, x, y: b.uitofp(b.and_(_true(b, x), _true(b, y)), DOUBLE),
    ca.OP_OR: lambda b, x, y: b.uitofp(b.or_(_true(b, x), _true(b, y)), DOUBLE),
    ca.OP_IF_ELSE_ZERO: lambda b, x, y: b.select(_true(b, x), y, ZERO),
}


def lower(program: Program, module: ir.Module) -> ir.Function:
    """Add `void body(double *memory)` to the module."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [POINTER]), "body")
    function.args[0].add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    _block(builder, function.args[0], program.stages)
    builder.ret_void()
    return function


def call(builder: ir.IRBuilder, name: str, returns: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Call an outside function, declaring it on first use."""
    if name not in builder.module.globals:
        ir.Function(builder.module, ir.FunctionType(returns, [a.type for a in arguments]), name)
    return builder.call(builder.module.globals[name], arguments)


def address(builder: ir.IRBuilder, doubles: ir.Value, index: int | ir.Value) -> ir.Value:
    offset = INDEX(index) if isinstance(index, int) else index
    return builder.gep(doubles, [offset], source_etype=DOUBLE)


def count_up(builder: ir.IRBuilder, count: ir.Value, body: Callable[[ir.Value], None]) -> None:
    """for (i = 0; i < count; i++) body(i)"""
    before = builder.block
    test, inside, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INDEX)
    index.add_incoming(INDEX(0), before)
    builder.cbranch(builder.icmp_signed("<", index, count), inside, after)
    builder.position_at_end(inside)
    body(index)
    index.add_incoming(builder.add(index, INDEX(1)), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


def _block(builder: ir.IRBuilder, memory: ir.Value, stages: Sequence[Assign | Loop]) -> None:
    for stage in stages:
        if isinstance(stage, Assign):
            _assign(builder, memory, stage)
        else:
            _loop(builder, memory, stage)


def _loop(builder: ir.IRBuilder, memory: ir.Value, loop: Loop) -> None:
    count = builder.load(address(builder, memory, loop.turns), typ=DOUBLE)
    # The saturating conversion makes NaN zero, where the plain one is undefined.
    turns = call(builder, "llvm.fptosi.sat.i64.f64", INDEX, count)
    count_up(builder, turns, lambda _: _block(builder, memory, loop.body))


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
            registers[target[0]] = _operate(builder, code, [registers[r] for r in operands])
    for value, slot in outputs:
        builder.store(value, address(builder, memory, slot))


def _operate(builder: ir.IRBuilder, code: int, operands: list[ir.Value]) -> ir.Value:
    if code in _OPERATORS:
        return _OPERATORS[code](builder, *operands)
    if code in _INTRINSICS:
        return call(builder, f"llvm.{_INTRINSICS[code]}.f64", DOUBLE, *operands)
    result = call(builder, C_LIBRARY[code], DOUBLE, *operands)
    result.callee.attributes.add("nobuiltin")  # or LLVM rewrites some, and rounds differently
    return result
