"""What bags and MCAP files share: topics, ROS message types and header stamps."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from fusion.errors import listed, nearest
from fusion.formats.base import Broken, Log, Options, UnusableFile
from fusion.messages import SECOND, Fields

Decoder = Callable[[bytes], Any]

_STAMP_PARTS = (("sec", "nanosec"), ("sec", "nsec"), ("secs", "nsecs"))


class TopicLog(Log):
    """One topic of a recording. A message's number stands in for a line.

    The libraries answer damaged bytes with errors of any class, so all are caught.
    """

    own_time = "stamp"

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        try:
            self.topics = dict(sorted(self._topics().items()))
        except UnusableFile:
            raise
        except Exception as error:
            raise UnusableFile(f"{path}: is damaged or cut short: {_told(error)}") from None
        if not self.topics:
            raise UnusableFile(f"{path}: has no topics")
        if options.topic not in self.topics:
            lack = f"has no topic {options.topic!r}" if options.topic else "needs a `topic`"
            names = listed((f"{name} ({kind})" for name, kind in self.topics.items()), 200)
            likely = nearest(options.topic or "", self.topics)
            hint = f". Did you mean {likely!r}?" if likely else ""
            raise UnusableFile(f"{path}: {lack}. Its topics are {names}{hint}")

    @abstractmethod
    def _topics(self) -> Mapping[str, str]:
        """Each topic, and the name of its type."""

    @abstractmethod
    def _messages(self) -> Iterator[tuple[int, bytes, Decoder]]:
        """The time of recording, the bytes, and what decodes them."""

    def records(self) -> Iterator[Fields | Broken]:
        number = 0
        try:
            for number, (recorded, data, decode) in enumerate(self._messages(), 1):
                try:
                    yield _stamped(decode(data), recorded)
                except Exception as error:
                    cause = f"the message cannot be decoded: {_told(error)}"
                    yield Broken(number, cause, repr(bytes(data[:100])))
        except UnusableFile:
            raise
        except Exception as error:
            yield Broken(number + 1, f"the file is damaged or cut short: {_told(error)}", "")
            return
        if not number:
            raise UnusableFile(f"{self.path}: the topic {self.options.topic!r} has no messages")

    def _ros_decoder(self, name: str, definition: str, *, is_idl: bool, is_ros1: bool) -> Decoder:
        from rosbags import typesys

        if "/msg/" not in name and name.count("/") == 1:
            name = name.replace("/", "/msg/")
        # ROS 2 bags from before Iron hold no definitions, and only the standard types are known.
        store = typesys.get_typestore(
            typesys.Stores.EMPTY if definition else typesys.Stores.ROS2_HUMBLE
        )
        try:
            if is_idl:
                for part in filter(str.strip, definition.split("=" * 80 + "\n")):
                    idl = part.partition("\n")[2] if part.startswith("IDL: ") else part
                    store.register(typesys.get_types_from_idl(idl))
            elif definition:
                store.register(typesys.get_types_from_msg(definition, name))
        except typesys.TypesysError as error:
            raise UnusableFile(f"{self.path}: the type {name} cannot be read: {error}") from None
        if name not in store.fielddefs:
            raise UnusableFile(
                f"{self.path}: does not define the type {name}. Record it with `--storage mcap`"
            )
        deserialize = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
        return lambda data: _plain(deserialize(data, name))


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        # The type's name and its constants are attributes of the class too, and no data.
        own = vars(value).items()
        return {name: _plain(part) for name, part in own if not hasattr(type(value), name)}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _stamped(message: Any, recorded: int) -> Fields:
    fields = message if isinstance(message, dict) else {"value": message}
    if "stamp" in fields:
        fields["message_stamp"] = fields["stamp"]
    header = fields.get("header")
    # Foxglove's JSON schemas have a `timestamp` where ROS has a header.
    own = header.get("stamp") if isinstance(header, dict) else fields.get("timestamp")
    # A publisher that never fills in its header leaves a zero there.
    fields["stamp"] = _nanoseconds(own) or recorded
    return fields


def _nanoseconds(stamp: Any) -> int | None:
    for whole, part in _STAMP_PARTS if isinstance(stamp, dict) else ():
        if isinstance(stamp.get(whole), int) and isinstance(stamp.get(part), int):
            return int(stamp[whole] * SECOND + stamp[part])
    return None


def _told(error: Exception) -> str:
    return str(error).partition("\n")[0][:200].rstrip(".") or type(error).__name__
