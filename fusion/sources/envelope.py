"""Find a record's time and key. Every source of outside data does it this one way."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, field_validator

from fusion.config.fields import UNITS, Offset, Section, Text
from fusion.errors import nearest
from fusion.formats.stamps import parse_numbers, parse_stamp
from fusion.ledger import Ledger, excerpt
from fusion.messages import Fields, Message, as_text, getter, path_of
from fusion.pipeline.nodes import SourceConfig
from fusion.sources.local_time import RepeatedHour

_MIDNIGHT = re.compile(r"[ T]00:00(:00)?$")


class Time(Section):
    """Where a message has its time, and how that is written."""

    field: Text | Annotated[list[Text], Field(min_length=1)] = Field(
        description="The field, or several as in `[date, time]`. A nested one is `header.stamp`."
    )
    unit: Literal["ns", "us", "ms", "s", "m", "h", "d"] | None = Field(
        None, description="Of a number. Default: seconds, or above 1e11 ms, us or ns by size."
    )
    zone: Text | None = Field(
        None, description="Of text that gives no offset, such as Europe/Berlin. Default: UTC."
    )
    format: Text | None = Field(
        None, description="As for strptime, `%d/%m/%Y %H:%M`, or `serial` for a spreadsheet's days."
    )

    @property
    def names(self) -> list[str]:
        return [self.field] if isinstance(self.field, str) else self.field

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
    return {"field": value} if isinstance(value, str | list) else value


class EnvelopeConfig(SourceConfig):
    time: Annotated[
        Time | None,
        BeforeValidator(_field_alone, json_schema_input_type=Time | str | list[str] | None),
    ] = Field(None, description="The field that holds the time. Live, the default is arrival.")
    key: Text | None = Field(
        None, description="The field that names the device. Each gets a filter of its own."
    )
    delay: Offset = Field(0, description="Subtracted from every stamp.")


def _joined(names: Sequence[str]) -> Callable[[Fields], Any]:
    getters = [getter(path_of(name)) for name in names]

    def get(fields: Fields) -> str | None:
        parts = ["" if (part := each(fields)) is None else str(part).strip() for each in getters]
        # A spreadsheet gives a date alone the time 00:00.
        return " ".join([_MIDNIGHT.sub("", parts[0]), *parts[1:]]) if all(parts) else None

    return get if len(getters) > 1 else getters[0]


class Envelope:
    def __init__(self, config: EnvelopeConfig, ledger: Ledger) -> None:
        self._config, self._ledger, self._delay = config, ledger, config.delay
        self._get_key = getter(path_of(config.key)) if config.key else None
        self._get_time = _joined(config.time.names) if config.time else None
        settings = config.time or Time(field="arrival", unit=None, zone=None, format=None)
        self._unit = UNITS[settings.unit] if settings.unit else None
        self._zone = ZoneInfo(settings.zone) if settings.zone else UTC
        self._pattern = settings.format
        self._hours = RepeatedHour() if settings.zone else None
        self._newest = 0
        self.day_first: bool | None = None
        """The order of day and month, where a whole log has shown it."""

    def written_time(self, fields: Fields) -> Any:
        return self._get_time(fields) if self._get_time else None

    def key_of(self, fields: Fields) -> str | None:
        return as_text(self._get_key(fields)) if self._get_key else None

    def stamp_of(self, fields: Fields, fold: int = 0) -> int:
        """Raises ValueError."""
        assert self._get_time and self._config.time
        if (value := self._get_time(fields)) is None:
            names = " or no ".join(map(repr, self._config.time.names))
            raise ValueError(f"there is no field {names}")
        return parse_stamp(value, self._unit, self._zone, self._pattern, self.day_first, fold)

    def _local_stamp(self, fields: Fields, key: str | None, arrival: int | None) -> int:
        assert self._hours
        first, second = self.stamp_of(fields), self.stamp_of(fields, 1)
        if second < first:
            written = excerpt(self.written_time(fields))
            raise ValueError(f"clocks in {self._zone} skip the time {written}. Is `zone` right?")
        return self._hours.choose(first, second, key, arrival)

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
                stamp = (
                    self._local_stamp(fields, key, stamp) if self._hours else self.stamp_of(fields)
                )
            except ValueError as error:
                self.drop("bad_time", str(error), fields, key)
                return None
        self._newest = stamp = stamp - self._delay
        return Message(stamp, key, fields)

    def plain_messages(self, records: Sequence[Any]) -> list[Message] | None:
        """What `message` gives for each, a column at a time. None if one needs a closer look."""
        time, key = self._config.time, self._config.key
        if not time or len(time.names) > 1 or time.format or time.zone:
            return None
        if set(map(type, records)) != {dict} or "." in time.names[0] + (key or ""):
            return None
        keys: Sequence[Any] = (
            [record.get(key) for record in records] if key else [None] * len(records)
        )
        if key and (set(map(type, keys)) != {str}):
            keys = [*map(as_text, keys)]
        name = time.names[0]
        stamps = parse_numbers([record.get(name) for record in records], self._unit)
        if stamps is None or (key and not all(keys)):
            return None
        if delay := self._delay:
            stamps = [stamp - delay for stamp in stamps]
        self._newest = stamps[-1]
        return list(map(Message, stamps, keys, records))

    def drop(self, reason: str, detail: str, fields: Fields, key: str | None = None) -> None:
        self._ledger.drop("", reason, Message(self._newest, key, fields), detail)
