"""The references that some equations make, as one vector of a kernel's inputs."""

import math
import struct
from collections.abc import Callable
from operator import itemgetter

import casadi as ca
from casadi import SX

from fusion.ledger import excerpt
from fusion.messages import FieldPath, Fields, as_number, dotted
from fusion.models.references import Reference, field

OUT_OF_RANGE = "invalid", "a value or its stated accuracy is out of range"


class Inputs:
    def __init__(self) -> None:
        self.references: list[Reference] = []
        self.optional: set[FieldPath] = set()
        """Fields whose absence an equation provides for."""
        self._symbols: dict[str, SX] = {}

    def symbol(self, reference: Reference) -> SX:
        if reference.text not in self._symbols:
            self.references.append(reference)
            self._symbols[reference.text] = SX.sym(reference.text)
        return self._symbols[reference.text]

    @property
    def vector(self) -> SX:
        return ca.vertcat(SX(0, 1), *self._symbols.values())

    @property
    def fields(self) -> list[FieldPath]:
        return list(dict.fromkeys(path for each in self.references for path in each.fields))

    @property
    def are_fields(self) -> bool:
        """Whether each input is a field as it stands, and no table's cell or comparison."""
        return all(
            each.fields and each.text == field(each.fields[0]).text for each in self.references
        )

    @property
    def uses_key(self) -> bool:
        return any(reference.uses_key for reference in self.references)

    def reader(self) -> Callable[[Fields, str | None], bytes]:
        """Packs the inputs of one message, with NaN for each that is absent or no number."""
        getters = [reference.get for reference in self.references]
        pack = struct.Struct(f"{len(getters)}d").pack

        def read(fields: Fields, key: str | None) -> bytes:
            return pack(*[as_number(get(fields, key)) for get in getters])

        if not (getters and self.are_fields and all(len(path) == 1 for path in self.fields)):
            return read
        names = [dotted(path) for path in self.fields]
        if len(names) == 1:
            return lambda fields, _: pack(as_number(fields.get(names[0])))
        take = itemgetter(*names)

        def read_flat(fields: Fields, key: str | None) -> bytes:
            """Floats go in as they are, since kernels refuse those that are not finite."""
            try:
                values = take(fields)
            except KeyError:
                return read(fields, key)
            for value in values:
                if type(value) is not float:
                    return pack(*map(as_number, values))
            return pack(*values)

        return read_flat

    def fault(self, fields: Fields, key: str | None) -> tuple[str, str]:
        """Why a message gave nothing usable: a reason to count it under, and the detail."""
        for lookup in (lookup for each in self.references for lookup in each.rows):
            index = lookup.index.get(fields, key)
            if index not in (None, "") and lookup.table.row(index) is None:
                return "unknown_row", f"the table {lookup.table.name} has no row {excerpt(index)}"
        absent = []
        for reference in self.references:
            value = reference.get(fields, key)
            if value in (None, ""):
                absent.append(reference.text)
            elif math.isnan(as_number(value)):
                return "invalid", f"{reference.text} is {excerpt(value)}, which is not a number"
        if absent:
            return "missing", f"there is no {' or '.join(absent)}"
        return OUT_OF_RANGE
