"""Lookup tables, such as the positions of anchors, read once at load."""

import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from fusion.config.fields import Text
from fusion.config.places import Place
from fusion.errors import unknown
from fusion.formats import open_log
from fusion.formats.base import Broken, UnusableFile
from fusion.formats.names import spelling
from fusion.formats.saved import SavedAs, code_page_doubt
from fusion.messages import Fields, as_text


class TableConfig(SavedAs):
    """A file whose rows equations can look up, as in `anchors[msg.id].x`."""

    path: Text = Field(description="A CSV or JSON file.")
    key: Text = Field(description="The column that names each row.")

    def load(self, name: str, place: Place) -> "Table | None":
        path = place.resolve(self.path)
        try:
            log = open_log(path, None, self.options(self.key))
            records = list(log.records())
        except UnusableFile as error:
            (place / "path").error(str(error))
            return None
        whole = [record for record in records if not isinstance(record, Broken)]
        names = list(dict.fromkeys(column for record in whole for column in record))
        column = spelling(self.key, names) or self.key
        texts = [record.get(column) for record in whole] if column in names else names
        if doubt := code_page_doubt(log, texts):
            (place / "path").error(doubt)
            return None
        rows: dict[str, Fields] = {}
        for record in records:
            if isinstance(record, Broken):
                (place / "path").error(f"{path}:{record.line}: {record.cause}")
            elif column not in record:
                (place / "key").error(f"{path}: {unknown('column', self.key, record)}")
            elif not (key := as_text(record[column])):
                (place / "key").error(f"{path}: a row has no {self.key}")
            elif (key := unicodedata.normalize("NFC", key)) in rows:
                (place / "key").error(f"{path}: two rows have the {self.key} {key!r}")
            else:
                rows[key] = record
        if not records:
            (place / "path").error(f"{path}: has no rows")
        doubts = {each: doubt for each in names if (doubt := log.doubt(each))}
        return Table(name, path, rows, doubts) if rows else None


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    path: Path
    rows: dict[str, Fields]
    doubts: dict[str, str] = field(default_factory=dict)
    """For columns whose numbers can be read in two ways: what to tell if one is used."""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows.values() for column in row))

    def column(self, name: str) -> str:
        """The name as the file spells it. Raises ValueError."""
        if (own := spelling(name, self.columns)) is None:
            raise ValueError(f"{self.path}: {unknown('column', name, self.columns)}")
        if own in self.doubts:
            raise ValueError(self.doubts[own])
        return own

    def row(self, index: Any) -> Fields | None:
        """The row named by text as written. Only 7 and 7.0 count as the same name."""
        text, rows = as_text(index), self.rows
        if text is None:
            return None
        return (
            rows.get(text)
            or rows.get(text.removesuffix(".0"))
            or rows.get(f"{text}.0")
            or rows.get(unicodedata.normalize("NFC", text))
        )
