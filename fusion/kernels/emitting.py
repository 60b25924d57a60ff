"""Small pieces of LLVM IR: addresses, loops, calls, and one instruction for each of CasADi's.

There is no fast-math and no fused multiply-add, so the result has the interpreter's bits.
"""

from collections.abc import Callable, Sequence

import casadi as ca
from llvmlite import ir

from fusion.kernels.native import C_LIBRARY

DOUBLE, INDEX, POINTER = ir.DoubleType(), ir.IntType(64), ir.PointerType()
ZERO, ONE = DOUBLE(0.0), DOUBLE(1.0)

_CALLS = {getattr(ca, f"OP_{name.upper()}"): name for name in C_LIBRARY} | {ca.OP_CONSTPOW: "pow"}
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


def call(builder: ir.IRBuilder, name: str, returns: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Call an outside function, declaring it on first use."""
    if name not in builder.module.globals:
        ir.Function(builder.module, ir.FunctionType(returns, [a.type for a in arguments]), name)
    return builder.call(builder.module.globals[name], arguments)


def address(builder: ir.IRBuilder, doubles: ir.Value, index: int | ir.Value) -> ir.Value:
    offset = INDEX(index) if isinstance(index, int) else index
    return builder.gep(doubles, [offset], source_etype=DOUBLE)


def copy(builder: ir.IRBuilder, target: ir.Value, source: ir.Value, doubles: int) -> None:
    size, volatile = INDEX(8 * doubles), ir.IntType(1)(0)
    call(builder, "llvm.memcpy.p0.p0.i64", ir.VoidType(), target, source, size, volatile)


def count_up(
    builder: ir.IRBuilder,
    count: ir.Value,
    body: Callable[..., Sequence[ir.Value] | None],
    *first: ir.Value,
) -> list[ir.Value]:
    """for (i = 0; i < count; i++) carried = body(i, *carried)"""
    before = builder.block
    test, inside, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index, *carried = nodes = [builder.phi(value.type) for value in (INDEX(0), *first)]
    builder.cbranch(builder.icmp_signed("<", index, count), inside, after)
    builder.position_at_end(inside)
    following = [*(body(index, *carried) or ())]
    following.insert(0, builder.add(index, INDEX(1)))
    for node, start, value in zip(nodes, (INDEX(0), *first), following, strict=True):
        node.add_incoming(start, before)
        node.add_incoming(value, builder.block)
    builder.branch(test)
    builder.position_at_end(after)
    return carried


def operate(builder: ir.IRBuilder, code: int, operands: list[ir.Value]) -> ir.Value:
    if code in _OPERATORS:
        return _OPERATORS[code](builder, *operands)
    if code in _INTRINSICS:
        return call(builder, f"llvm.{_INTRINSICS[code]}.f64", DOUBLE, *operands)
    result = call(builder, _CALLS[code], DOUBLE, *operands)
    result.callee.attributes.add("nobuiltin")  # or LLVM rewrites some, and rounds differently
    return result
