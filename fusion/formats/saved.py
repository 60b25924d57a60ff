"""The keys that settle what a log or a table leaves open."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fusion.config.fields import Section, Text
from fusion.formats.base import Log, Options, TextLog
from fusion.formats.text import known_encoding
from fusion.ledger import excerpt

SAY_ENCODING = (
    "Say which it is, as in `encoding: cp1252` (Western) or `encoding: cp1251` (Cyrillic)"
)


def _one_character(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or text in '"\r\n':
        raise ValueError('give one character in quotes, such as ";", or `tab` or `space`')
    return text


class SavedAs(Section):
    encoding: Annotated[Text, AfterValidator(known_encoding)] | None = Field(
        None, description="Of text with no byte-order mark, such as cp1252. Default: by content."
    )
    delimiter: Annotated[str, AfterValidator(_one_character)] | None = Field(
        None, description="Of a CSV: one character, `tab` or `space`. Default: by content."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="Of a CSV: the mark before decimals. Default: by content."
    )
    header: int | None = Field(
        None, ge=1, description="Of a CSV: the number of the header's line. Default: by content."
    )

    def options(self, key: str | None, *names: str, topic: str | None = None) -> Options:
        expected = (*names, key) if key else names
        return Options(
            topic, self.encoding, self.delimiter, self.decimal, self.header, expected, key
        )


def code_page_doubt(log: Log, texts: Iterable[object]) -> str | None:
    """What to tell if one of these names or keys would differ under another code page."""
    if isinstance(log, TextLog) and log.encoding.is_guess:
        for text in texts:
            if isinstance(text, str) and log.encoding.is_unsure_of(text):
                cause = f"is not UTF-8, and {excerpt(text)} depends on its code page"
                return f"{log.path} {cause}. {SAY_ENCODING}"
    return None
