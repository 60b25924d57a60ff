"""MQTT topics as NATS subjects, level by level, as the server converts them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from fusion.mqtt.topics import Subscription, disjoint

_WILDCARDS = {"+": "*", "#": ">"}
_UNFIT = re.compile(r"\s|(?:^|/)[*>](?:/|$)")


def is_fit(topic: str) -> bool:
    """A subject has no spaces, and takes a level of * or > for a wildcard."""
    return not _UNFIT.search(topic)


def subject_of(topic: str) -> str:
    return ".".join(level.replace(".", "//") or "/" for level in topic.split("/"))


def topic_of(subject: str) -> str:
    return "/".join(
        "" if token == "/" else token.replace("//", ".") for token in subject.split(".")
    )


class Capture(NamedTuple):
    """Subjects that are read, and which of their wildcards, counted from 1, is the key."""

    subject: str
    key: int

    def transform(self, origin: str, home: str, mark: str, partitions: int) -> dict[str, str]:
        """From `origin` and the subject, to `home.PARTITION.mark.` and the subject."""
        numbers = iter(range(1, self.subject.count("*") + 1))
        tokens = self.subject.split(".")
        same = [f"{{{{wildcard({next(numbers)})}}}}" if token == "*" else token for token in tokens]
        partition = f"{{{{partition({partitions},{self.key})}}}}"
        return {"src": origin + self.subject, "dest": ".".join([home, partition, mark, *same])}


def captures_of(subscriptions: Iterable[Subscription]) -> list[Capture]:
    """No two match one subject. Raises ValueError if some overlap and differ in the key's level."""
    every, captures = list(subscriptions), []
    for merged in disjoint([(each.filter, 0) for each in every]):
        own = [each for each in every if len(disjoint([(merged, 0), (each.filter, 0)])) == 1]
        levels, (level, *others) = merged.split("/"), {each.key_level or 0 for each in own}
        if others or levels[level : level + 1] != ["+"]:
            patterns = " and ".join(sorted({each.pattern for each in own}))
            raise ValueError(f"the topics {patterns} overlap, and have the key at different levels")
        subject = ".".join(_WILDCARDS.get(each) or subject_of(each) for each in levels)
        key = levels[: level + 1].count("+")
        captures.append(Capture(subject, key))
        if levels[-1] == "#":  # It also matches the level above it, which > does not.
            captures.append(Capture(subject.removesuffix(".>"), key))
    return sorted(captures)
