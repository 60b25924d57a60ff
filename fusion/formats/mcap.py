"""MCAP, with ROS 1, ROS 2 or JSON messages."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from fusion.formats import jsonl
from fusion.formats.base import UnusableFile
from fusion.formats.topics import Decoder, TopicLog

if TYPE_CHECKING:
    from mcap.records import Channel, Schema

MAGIC = b"\x89MCAP"


class McapLog(TopicLog):
    """A recording that was cut short has no index, and is read as far as it goes."""

    _is_indexed = False

    def _topics(self) -> Mapping[str, str]:
        from mcap.reader import NonSeekingReader, SeekingReader

        with self.open() as file:
            if (start := file.read(len(MAGIC))) != MAGIC:
                raise UnusableFile(f"{self.path}: {'is not MCAP' if start else 'is empty'}")
            file.seek(0)
            with suppress(Exception):
                summary = SeekingReader(file).get_summary()
                if summary and summary.channels and summary.chunk_indexes:
                    self._is_indexed = True
                    return {
                        channel.topic: _kind(summary.schemas.get(channel.schema_id), channel)
                        for channel in summary.channels.values()
                    }
            file.seek(0)
            topics = {}
            try:
                for schema, channel, _ in NonSeekingReader(file).iter_messages(
                    log_time_order=False
                ):
                    topics[channel.topic] = _kind(schema, channel)
            except Exception:
                if not topics:
                    raise
            return topics

    def _messages(self) -> Iterator[tuple[int, bytes, Decoder]]:
        from mcap.reader import NonSeekingReader, SeekingReader

        decoders: dict[int, Decoder] = {}
        with self.open() as file:
            reader = (SeekingReader if self._is_indexed else NonSeekingReader)(
                file, validate_crcs=True
            )
            # Sorting by time would hold all of a file without an index in memory.
            found = reader.iter_messages(self.options.topic, log_time_order=self._is_indexed)
            for schema, channel, message in found:
                if channel.id not in decoders:
                    decoders[channel.id] = self._decoder(schema, channel.message_encoding)
                yield message.log_time, message.data, decoders[channel.id]

    def _decoder(self, schema: "Schema | None", encoding: str) -> Decoder:
        if encoding == "json":
            return jsonl.decode
        if encoding not in ("ros1", "cdr") or schema is None:
            raise UnusableFile(
                f"{self.path}: the topic {self.options.topic!r} is in {encoding!r}. "
                "Only json, and ros1 or cdr with a schema, can be read"
            )
        return self._ros_decoder(
            schema.name,
            schema.data.decode(),
            is_idl=schema.encoding.endswith("idl"),
            is_ros1=encoding == "ros1",
        )


def _kind(schema: "Schema | None", channel: "Channel") -> str:
    return schema.name if schema and schema.name else channel.message_encoding
