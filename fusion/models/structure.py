"""Questions about the form of a symbolic expression."""

import casadi as ca
from casadi import SX

_SUMS = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN}
_NONLINEAR = 2


def depends(values: SX, symbols: SX) -> bool:
    return bool(symbols.numel() and values.numel() and ca.depends_on(values, symbols))


def is_affine(values: SX, symbols: SX) -> bool:
    """Whether values = A symbols + b.

    A constant Jacobian would not show it: that of a step, or of floor, is zero.
    """
    others = [each for each in ca.symvar(values) if not depends(each, symbols)]
    function = ca.Function("form", [symbols, ca.vertcat(SX(0, 1), *others)], [values])
    degrees: dict[int, int] = {}
    for k in range(function.n_instructions()):
        code, operands = function.instruction_id(k), function.instruction_input(k)
        if code == ca.OP_OUTPUT:
            if degrees[operands[0]] >= _NONLINEAR:
                return False
            continue
        if code == ca.OP_INPUT:
            degree = int(operands[0] == 0)
        elif code == ca.OP_CONST:
            degree = 0
        else:
            degree = _degree(code, [degrees[operand] for operand in operands])
        degrees[function.instruction_output(k)[0]] = degree
    return True


def _degree(code: int, operands: list[int]) -> int:
    if code in _SUMS or not any(operands):
        return max(operands)
    if code == ca.OP_MUL:
        return min(sum(operands), _NONLINEAR)
    if code == ca.OP_DIV and not operands[1]:
        return operands[0]
    if code == ca.OP_IF_ELSE_ZERO and not operands[0]:
        return operands[1]
    return _NONLINEAR


def at_zero(values: SX, symbols: SX) -> SX:
    return ca.substitute(values, symbols, SX.zeros(symbols.numel()))
