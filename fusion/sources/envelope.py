"""Find a record's time and key. Every source of outside data does it this one way."""

from datetime import UTC
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, field_validator

from fusion.config.fields import UNITS, Offset, Section, Text
from fusion.errors import nearest
from fusion.formats.stamps import parse_stamp
from fusion.ledger import Ledger, excerpt
from fusion.messages import Fields, Message, as_text, getter, path_of
from fusion.pipeline.nodes import SourceConfig


class Time(Section):
    """Where a message has its time, and how that is written."""

    field: Text = Field(description="The field. A nested one is written `header.stamp`.")
    unit: Literal["ns", "us", "ms", "s", "m", "h", "d"] | None = Field(
        None, description="Of a number. Default: seconds, or above 1e11 ms, us or ns by size."
    )
    zone: Text | None = Field(
        None, description="Of text that gives no offset, such as Europe/Berlin. Default: UTC."
    )
    format: Text | None = Field(
        None, description="Of text that is not ISO 8601, as for strptime: `%d/%m/%Y %H:%M`."
    )

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        try:
            ZoneInfo(zone or "UTC")
        except (KeyError, ValueError, OSError):
            likely = nearest(zone or "", available_timezones()) or "Europe/Berlin"
            raise ValueError(f"unknown zone {zone!r}. Did you mean {likely!r}?") from None
        return zone


def _field_alone(value: Any) -> Any:
    return {"field": value} if isinstance(value, str) else value


class EnvelopeConfig(SourceConfig):
    time: Annotated[
        Time | None, BeforeValidator(_field_alone, json_schema_input_type=Time | str | None)
    ] = Field(None, description="The field that holds the time. Live, the default is arrival.")
    key: Text | None = Field(
        None, description="The field that names the device. Each gets a filter of its own."
    )
    delay: Offset = Field(0, description="Subtracted from every stamp.")


class Envelope:
    def __init__(self, config: EnvelopeConfig, ledger: Ledger) -> None:
        self._config, self._ledger, self._delay = config, ledger, config.delay
        self._get_key = getter(path_of(config.key)) if config.key else None
        self._get_time = getter(path_of(config.time.field)) if config.time else None
        settings = config.time or Time(field="arrival", unit=None, zone=None, format=None)
        self._unit = UNITS[settings.unit] if settings.unit else None
        self._zone = ZoneInfo(settings.zone) if settings.zone else UTC
        self._pattern = settings.format
        self._newest = 0

    def stamp_of(self, fields: Fields) -> int:
        """Raises ValueError."""
        assert self._get_time and self._config.time
        if (value := self._get_time(fields)) is None:
            raise ValueError(f"there is no field {self._config.time.field!r}")
        return parse_stamp(value, self._unit, self._zone, self._pattern)

    def message(
        self, fields: Fields, key: str | None = None, stamp: int | None = None
    ) -> Message | None:
        """The record as a message, or None if it has been counted as a drop.

        `stamp` is its time unless the config names a field: its arrival, or the format's own.
        """
        if key is None and self._get_key and not (key := as_text(raw := self._get_key(fields))):
            self.drop("no_key", f"the key {self._config.key!r} is {excerpt(raw)}", fields)
            return None
        if stamp is None or self._get_time:
            try:
                stamp = self.stamp_of(fields)
            except ValueError as error:
                self.drop("bad_time", str(error), fields, key)
                return None
        self._newest = stamp = stamp - self._delay
        return Message(stamp, key, fields)

    def drop(self, reason: str, detail: str, fields: Fields, key: str | None = None) -> None:
        self._ledger.drop("", reason, Message(self._newest, key, fields), detail)
