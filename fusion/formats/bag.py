"""ROS 1 bags, and ROS 2 bags as a folder or as one of its SQLite files."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from fusion.formats.base import UnusableFile
from fusion.formats.topics import Decoder, TopicLog

ROS1, SQLITE = b"#ROSBAG V", b"SQLite format 3\0"
METADATA = "metadata.yaml"


class BagLog(TopicLog):
    _share = 0.0

    @property
    def progress(self) -> float:
        return self._share

    def _topics(self) -> Mapping[str, str]:
        with closing(self._reader()) as reader:
            return {each.topic: each.msgtype for each in reader.connections}

    def _messages(self) -> Iterator[tuple[int, bytes, Decoder]]:
        with closing(self._reader()) as reader:
            chosen = [each for each in reader.connections if each.topic == self.options.topic]
            decoders = {
                each.id: self._ros_decoder(
                    each.msgtype,
                    each.msgdef.data,
                    is_idl=each.msgdef.format.name == "IDL",
                    is_ros1=self._is_ros1,
                )
                for each in chosen
            }
            total = sum(each.msgcount for each in chosen)
            for count, (connection, recorded, data) in enumerate(reader.messages(chosen), 1):
                self._share = count / max(total, count)
                yield recorded, data, decoders[connection.id]

    def _reader(self) -> Any:
        from rosbags import rosbag1, rosbag2
        from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

        folder = self.path.parent if self.path.name == METADATA else self.path
        start = b"" if folder.is_dir() and (folder / METADATA).is_file() else self._start()
        self._is_ros1 = start.startswith(ROS1)
        reader: Any = (
            rosbag1.Reader(self.path)
            if self._is_ros1
            else Sqlite3Reader(self.path)
            if start
            else rosbag2.Reader(folder)
        )
        try:
            reader.open()
        except rosbag1.ReaderError as error:
            raise UnusableFile(
                f"{self.path}: is damaged or cut short: {error} `rosbag reindex` may mend it"
            ) from None
        return reader

    def _start(self) -> bytes:
        if self.path.is_dir():
            raise UnusableFile(
                f"{self.path}: is a folder, and has no {METADATA} as a ROS 2 bag does"
            )
        self.open().close()  # for what it says of a file that cannot be read
        with self.path.open("rb") as file:
            start = file.read(len(SQLITE))
        if start.startswith(b"\x1f\x8b"):
            raise UnusableFile(f"{self.path}: a bag cannot be read under gzip. Unpack it first")
        if not start.startswith((ROS1, SQLITE)):
            raise UnusableFile(f"{self.path}: {'is not a ROS bag' if start else 'is empty'}")
        return start
