"""A recorded log as a source."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Any, Literal

from pydantic import Field, field_validator

from fusion.config.fields import Text
from fusion.config.places import Place
from fusion.errors import listed, nearest, unknown
from fusion.formats import READERS, open_log
from fusion.formats.base import Broken, Log, UnusableFile
from fusion.formats.delimited import CsvLog
from fusion.formats.names import spelling
from fusion.formats.saved import SavedAs, code_page_doubt
from fusion.messages import FieldPath, Fields, Message, as_text, dotted, flatten, getter, path_of
from fusion.models.channels import Tap
from fusion.pipeline.nodes import Context, Port, Source
from fusion.pipeline.queues import Outlet
from fusion.sources.envelope import Envelope, EnvelopeConfig, Time
from fusion.sources.pacing import BATCH, Pacer
from fusion.sources.places import placed, unplaced
from fusion.sources.survey import SAMPLE, settle_dates, span_reversed


class ReplayConfig(SavedAs, EnvelopeConfig):
    """Messages from a file, in the file's order."""

    type: Literal["replay"] = Field(description="`replay`")
    path: Text = Field(description="The log.")
    format: Text | None = Field(
        None, description=f"One of {listed(READERS)}. Default: told by suffix or content."
    )
    topic: Text | None = Field(None, description="Of a bag or an MCAP file: the topic to read.")
    speed: float | None = Field(
        None, gt=0, description="1 is real time, 10 ten times as fast. Default: full speed."
    )

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and name not in READERS:
            raise ValueError(unknown("format", name, READERS))
        return name

    def build(self, name: str, place: Place, context: Context) -> Source | None:
        path = place.resolve(self.path)
        context.files[path] = f"the source {name!r} reads"
        options = self.options(self.key, *(self.time.names if self.time else ()), topic=self.topic)
        try:
            return Replay(name, self, open_log(path, self.format, options), place)
        except UnusableFile as error:
            (place / "path").error(str(error))
            return None


class Replay(Source):
    def __init__(self, name: str, config: ReplayConfig, log: Log, place: Place) -> None:
        super().__init__(name, {"": Port(keyed=config.key is not None, ends=True)})
        if config.time is None and log.own_time:
            own = Time.model_validate({"field": log.own_time, "unit": "ns"})
            config = config.model_copy(update={"time": own})
        self.config, self.log, self.progress = config, log, 0.0
        self._envelope = Envelope(config, self.ledger)
        self._aliases: dict[str, Callable[[Fields], Any]] = {}
        self._at, self._reversed = place, 0
        self._first = self._first_record()
        if config.key is not None:
            self._adopt(path_of(config.key), place / "key", is_label=True)
        self._check_time(place)
        if config.key is not None and not self._has_key(config.key):
            (place / "key").error(self._lacks(path_of(config.key)))

    def check(self, port: str, taps: Sequence[Tap], late: int) -> None:
        if not port and self._reversed > late:
            (self._at / "path").error(
                f"{self.log.path} is in reverse order, newest first. Sort it by time, oldest first"
            )
        for tap in taps if not port else ():
            for path in tap.fields:
                self._adopt(path, tap.place, is_label=path in tap.labels)
            if self.log.columns is not None:
                for path in tap.required:
                    if not self._has_any([path]):
                        tap.place.error(self._lacks(path))
            elif tap.when is None and tap.required and not self._has_any(tap.fields):
                tap.place.error(self._lacks(tap.required[0]))

    def messages(self) -> Iterator[Message]:
        records = self._records()
        batches = iter(lambda: list(islice(records, BATCH)), [])
        return chain.from_iterable(
            self._envelope.plain_messages(batch) or self._one_by_one(batch) for batch in batches
        )

    def _one_by_one(self, records: Sequence[Fields | Broken]) -> Iterator[Message]:
        envelope = self._envelope
        for record in records:
            if isinstance(record, Broken):
                detail = f"{self.log.path}:{record.line}: {record.cause}"
                envelope.drop(record.reason, detail, {"text": record.text})
            elif (message := envelope.message(record)) is not None:
                yield message

    async def run(self, outlet: Outlet) -> None:
        pacer = Pacer(self.config.speed, outlet)
        place = placed if outlet.is_merged or self.config.speed else unplaced
        for batch, places in place(self.messages(), BATCH):
            self.progress = self.log.progress
            async for due in pacer.slices(places):
                self.send(outlet, batch[due], places[due])
        self.send(outlet, [], [])
        self.progress = 1.0

    def _records(self) -> Iterator[Fields | Broken]:
        return map(self._aliased, self.log.records()) if self._aliases else self.log.records()

    def _aliased(self, record: Fields | Broken) -> Fields | Broken:
        if isinstance(record, Broken):
            return record
        return {**record, **{name: get(record) for name, get in self._aliases.items()}}

    def _whole_records(self) -> Iterator[Fields]:
        return (record for record in self._records() if not isinstance(record, Broken))

    def _adopt(self, path: FieldPath, place: Place, *, is_label: bool = False) -> None:
        """Find a field under the file's own spelling, and refuse it if its values are in doubt."""
        name = dotted(path)
        own = spelling(name, self.log.columns or self._sampled_names) or name
        if own != name and not self._has_any([path]):
            self._aliases[name] = getter(path_of(own))
        doubt = self.log.doubt(own)
        if is_label and not doubt:
            doubt = code_page_doubt(self.log, map(getter(path), self._whole_records()))
        if doubt:
            place.error(doubt)

    @cached_property
    def _sampled_names(self) -> set[str]:
        sample = islice(self._whole_records(), SAMPLE // 10)
        return {name for record in sample for name in flatten(record)}

    def _first_record(self) -> Fields | None:
        first = next(self._whole_records(), None)
        if first is None and isinstance(broken := next(self.log.records(), None), Broken):
            raise UnusableFile(
                f"{self.log.path}:{broken.line}: {broken.cause}, and no line is better"
            )
        if first is None and self.log.columns is None:
            raise UnusableFile(f"{self.log.path}: is empty")
        return first

    def _check_time(self, place: Place) -> None:
        if self.config.time is None:
            place.error(f"needs the key 'time': one of {listed(self._names)} in {self.log.path}")
            return
        time, errors = self.config.time, place.error_count
        for path in map(path_of, time.names):
            self._adopt(path, place / "time")
            if not self._has_any([path]):
                (place / "time").error(self._lacks(path))
        if place.error_count > errors:
            return
        if time.format is None:
            try:
                settle_dates(self._whole_records, self._envelope, has_unit=time.unit is not None)
            except ValueError as error:
                (place / "time").error(f"{self.log.path}: {error}")
                return
        self._reversed = span_reversed(self._whole_records, self._envelope)
        cause = None
        for record in self._whole_records():
            try:
                self._envelope.stamp_of(record)
                return
            except ValueError as error:
                cause = cause or error
        if cause is None:
            (place / "path").warn(f"{self.log.path} has no rows")
        else:
            hint = "Say how times are written with `time: {field, format}`"
            (place / "time").error(f"{self.log.path}: no time can be read: {cause}. {hint}")

    def _has_key(self, name: str) -> bool:
        get = getter(path_of(name))
        return self._first is None or any(as_text(get(each)) for each in self._whole_records())

    def _has_any(self, paths: Sequence[FieldPath]) -> bool:
        if self.log.columns is not None:
            return any(dotted(path) in (*self.log.columns, *self._aliases) for path in paths)
        getters = [getter(path) for path in paths]
        return any(
            get(record) is not None or dotted(path) in record
            for record in self._whole_records()
            for path, get in zip(paths, getters, strict=True)
        )

    @property
    def _names(self) -> Sequence[str]:
        return self.log.columns or list(self._first or ())

    def _lacks(self, path: FieldPath) -> str:
        likely = nearest(dotted(path), self._names)
        hint = f" Did you mean {likely!r}?" if likely else ""
        if doubt := code_page_doubt(self.log, self._names):
            hint += f" {doubt}."
        elif not likely and isinstance(self.log, CsvLog):
            line = self.log.dialect.line
            hint = f" If line {line} is not its header, give `header` or `delimiter`."
        return f"{self.log.path} has no {dotted(path)!r}, only {listed(self._names)}.{hint}"
