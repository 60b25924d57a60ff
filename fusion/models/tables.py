"""Lookup tables, such as the positions of anchors, read once at load."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from fusion.config.fields import Section, Text
from fusion.config.places import Place
from fusion.errors import unknown
from fusion.formats import open_log
from fusion.formats.base import Broken, UnusableFile
from fusion.messages import Fields, as_text


class TableConfig(Section):
    """A file whose rows equations can look up, as in `anchors[msg.id].x`."""

    path: Text = Field(description="A CSV or JSON Lines file.")
    key: Text = Field(description="The column that names each row.")

    def load(self, name: str, place: Place) -> "Table | None":
        path = place.resolve(self.path)
        try:
            records = list(open_log(path).records())
        except UnusableFile as error:
            (place / "path").error(str(error))
            return None
        rows: dict[str, Fields] = {}
        for record in records:
            if isinstance(record, Broken):
                (place / "path").error(f"{path}:{record.line}: {record.cause}")
            elif self.key not in record:
                (place / "key").error(f"{path}: {unknown('column', self.key, record)}")
            elif not (key := as_text(record[self.key])):
                (place / "key").error(f"{path}: a row has no {self.key}")
            elif key in rows:
                (place / "key").error(f"{path}: two rows have the {self.key} {key!r}")
            else:
                rows[key] = record
        if not records:
            (place / "path").error(f"{path}: has no rows")
        return Table(name, path, rows) if rows else None


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    path: Path
    rows: dict[str, Fields]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows.values() for column in row))

    def row(self, index: Any) -> Fields | None:
        """The row named by text as written. Only 7 and 7.0 count as the same name."""
        text, rows = as_text(index), self.rows
        if text is None:
            return None
        return rows.get(text) or rows.get(text.removesuffix(".0")) or rows.get(f"{text}.0")
