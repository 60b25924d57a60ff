"""The functions that an equation may call."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import wrap


class Builtin(NamedTuple):
    apply: Callable[..., SX]
    arguments: int = 1
    or_more: bool = False


def _sinc(x: SX) -> SX:
    """sin(x) / x. Near zero a series keeps its derivative from cancelling."""
    series = 1 - x**2 / 6 * (1 - x**2 / 20 * (1 - x**2 / 42))
    return ca.if_else(ca.fabs(x) < 0.03, series, ca.sin(x) / x)


def _least(a: SX, b: SX) -> SX:
    # C's fmin would pass over a NaN, and so turn log(-1) into a good number.
    return ca.if_else(a <= b, a, ca.if_else(b < a, b, math.nan))


def _clip(x: SX, low: SX, high: SX) -> SX:
    return _least(-_least(-x, -low), high)


def interpolate(x: SX, knots: Sequence[SX], values: Sequence[SX]) -> SX:
    """Straight lines between the points, and level beyond the ends."""
    result = ca.if_else(x < knots[0], values[0], ca.if_else(x >= knots[-1], values[-1], math.nan))
    for (x0, y0), (x1, y1) in pairwise(zip(knots, values, strict=True)):
        line = y0 + (x - x0) * ((y1 - y0) / (x1 - x0))
        result = ca.if_else((x >= x0) * (x < x1), line, result)
    return result


FUNCTIONS: dict[str, Builtin] = {
    **{
        name: Builtin(getattr(ca, name))
        for name in (
            *("sin", "cos", "tan", "asin", "acos", "atan"),
            *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
            *("exp", "expm1", "log", "log1p", "sqrt", "erf", "floor", "ceil", "sign"),
        )
    },
    "abs": Builtin(ca.fabs),
    "atan2": Builtin(ca.atan2, 2),
    "clip": Builtin(_clip, 3),
    "degrees": Builtin(lambda x: x * (180 / math.pi)),
    "hypot": Builtin(lambda *xs: ca.sqrt(ca.sumsqr(ca.vertcat(*xs))), 2, or_more=True),
    "log10": Builtin(lambda x: ca.log(x) / math.log(10)),
    "log2": Builtin(lambda x: ca.log(x) / math.log(2)),
    "max": Builtin(lambda *xs: -reduce(_least, (-x for x in xs)), 2, or_more=True),
    "min": Builtin(lambda *xs: reduce(_least, xs), 2, or_more=True),
    "pow": Builtin(ca.power, 2),
    "radians": Builtin(lambda x: x * (math.pi / 180)),
    "round": Builtin(lambda x: ca.floor(x + 0.5)),
    "sinc": Builtin(_sinc),
    "wrap": Builtin(lambda x: wrap(x, [True])),
}


def _root_at_rest(x: SX) -> SX:
    return ca.if_else(x == 0, 0, ca.sqrt(x))


# A drag of v * hypot(vx, vy) has a slope of zero at rest, but the chain rule makes that 0 * inf.
# A sensor keeps the plain root: at a range of zero it truly has no direction.
IN_A_PROCESS = FUNCTIONS | {
    "sqrt": Builtin(_root_at_rest),
    "hypot": Builtin(lambda *xs: _root_at_rest(ca.sumsqr(ca.vertcat(*xs))), 2, or_more=True),
}
