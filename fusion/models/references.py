"""The parts of an equation that read the message, the key or a table.

Python evaluates them for each message, and they enter the kernel as plain numbers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from fusion.messages import FieldPath, Fields, as_number, as_text, as_truth, dotted, getter
from fusion.models.tables import Table

Getter = Callable[[Fields, str | None], Any]


class Reference(NamedTuple):
    """A raw value: a field, the key, a table's cell or a literal."""

    text: str
    get: Getter
    fields: tuple[FieldPath, ...] = ()
    uses_key: bool = False
    rows: tuple["Lookup", ...] = ()

    @property
    def is_constant(self) -> bool:
        return not (self.fields or self.uses_key)


@dataclass(frozen=True)
class Lookup:
    table: Table
    index: Reference


KEY = Reference("key", lambda _, key: key, uses_key=True)


def literal(value: object) -> Reference:
    return Reference(repr(value), lambda _, __: value)


def field(path: FieldPath) -> Reference:
    get = getter(path)
    return Reference(f"msg.{dotted(path)}", lambda fields, _: get(fields), (path,))


def derived(text: str, get: Getter, *sources: Reference) -> Reference:
    return Reference(
        text,
        get,
        tuple(path for source in sources for path in source.fields),
        any(source.uses_key for source in sources),
        tuple(row for source in sources for row in source.rows),
    )


def cell(table: Table, index: Reference, column: str) -> Reference:
    find, get_index = table.row, index.get

    def get(fields: Fields, key: str | None) -> Any:
        row = find(get_index(fields, key))
        return row and row.get(column)

    reference = derived(f"{table.name}[{index.text}].{column}", get, index)
    return reference._replace(rows=(*reference.rows, Lookup(table, index)))


def truth(value: Reference) -> Reference:
    return _test(f"bool({value.text})", as_truth, value)


def has_row(table: Table, index: Reference) -> Reference:
    return _test(f"{index.text} in {table.name}", lambda i: table.row(i) is not None, index)


def equal(left: Reference, right: Reference) -> Reference:
    """Compare as text, truth or number, whichever a literal on either side calls for."""
    if left.is_constant:
        left, right = right, left
    text, wanted = f"{left.text} == {right.text}", right.get({}, None)
    if not right.is_constant:
        return _test(text, _same, left, right)
    if wanted is None:
        return _test(text, lambda value: value is None or value == "", left)
    if isinstance(wanted, bool):
        return _test(text, lambda value: value is not None and as_truth(value) == wanted, left)
    if isinstance(wanted, str):
        return _test(text, lambda value: as_text(value) == wanted, left)
    return _test(text, lambda value: as_number(value) == wanted, left)


def _same(left: object, right: object) -> bool:
    if math.isnan(as_number(left)):
        return left is not None and left == right
    return as_number(left) == as_number(right)


def _test(text: str, holds: Callable[..., bool], *operands: Reference) -> Reference:
    getters = [operand.get for operand in operands]

    def get(fields: Fields, key: str | None) -> float:
        return 1.0 if holds(*[each(fields, key) for each in getters]) else 0.0

    return derived(text, get, *operands)
