"""The axes that a preset moves along, and the states for motion along each."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from fusion.models.presets.base import Keys, at_rest, entries
from fusion.models.syntax import name_problem

_PLAIN = ("x", "y", "z")
_GEODETIC = ("east", "north", "up")


def _count_or_names(value: Any) -> int | list[str]:
    if isinstance(value, str) and value.isidentifier():
        value = [value]
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        if problem := next(filter(None, map(name_problem, value)), None):
            raise ValueError(problem)
        if len(set(value)) < len(value):
            raise ValueError("an axis is listed twice")
        if 1 <= len(value) <= 3:
            return value
    elif str(value) in ("1", "2", "3"):
        return int(value)
    raise ValueError("expected one to three names, such as [x, y], or their number")


def _two(axes: int | list[str]) -> int | list[str]:
    if (axes if isinstance(axes, int) else len(axes)) != 2:
        raise ValueError("this preset moves in a plane, so it takes two axes")
    return axes


Axes = Annotated[
    int | list[str],
    BeforeValidator(_count_or_names),
    WithJsonSchema({"type": ["array", "integer", "string"], "title": "names, or their number"}),
]
Plane = Annotated[Axes, AfterValidator(_two)]

AXES = "A number stands for `x`, `y`, `z`, or with a `geodetic` sensor for `east`, `north`, `up`."


def axis_names(axes: int | list[str], written: Keys) -> list[str]:
    if isinstance(axes, list):
        return axes
    return list((_GEODETIC if geodetic_axes(written) else _PLAIN)[:axes])


def geodetic_axes(written: Keys) -> tuple[str, ...]:
    """The states that the filter's `geodetic` sensors give."""
    fixes = [s["geodetic"] for s in entries(written, "sensors") if s.get("geodetic") is not None]
    if any(isinstance(fix, dict) and fix.get("alt") is not None for fix in fixes):
        return _GEODETIC
    return _GEODETIC[:2] if fixes else ()


def chain(axes: Sequence[str], rates: dict[str, str], noise: str) -> Keys:
    """Positions, then each of `rates` (a prefix and a std) as the rate of the one before.

    White noise drives the last.
    """
    levels = [list(axes), *([f"{prefix}_{axis}" for axis in axes] for prefix in rates)]
    state: Keys = {axis: {} for axis in axes}
    for names, std in zip(levels[1:], rates.values(), strict=True):
        state |= {name: at_rest(std) for name in names}
    derivative = {
        name: rate
        for lower, upper in pairwise(levels)
        for name, rate in zip(lower, upper, strict=True)
    }
    motion = {"derivative": derivative} if derivative else {}
    return {"state": state, "process": motion | {"noise": dict.fromkeys(levels[-1], noise)}}
