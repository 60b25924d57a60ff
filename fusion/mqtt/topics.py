"""Topics with `{key}` in them, coming in and going out."""

import re
from itertools import zip_longest
from urllib.parse import quote

from fusion.errors import unknown
from fusion.messages import Fields, as_text

MOST_BYTES = 65_535

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
# Brokers close the connection on a control character or a noncharacter.
_FORBIDDEN = "\x00-\x1f\x7f-\x9f\ufdd0-\ufdef" + "".join(
    chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF)
)
# A % is escaped only where it could be taken for an escape, so that no two keys share a topic.
_RESHAPING = re.compile(rf"[/+#{_FORBIDDEN}]|^\$|%(?=[0-9A-F]{{2}})")


class Subscription:
    """A topic filter, in which `{key}` is a + that names the device."""

    def __init__(self, pattern: str) -> None:
        self.pattern, levels = pattern, pattern.split("/")
        _check(pattern, ["key"])
        if pattern.startswith("$share/"):
            raise ValueError("a shared subscription would scatter one device's readings")
        for index, level in enumerate(levels):
            if level not in ("+", "#", "{key}") and re.search(r"[+#]|\{key\}", level):
                raise ValueError(f"+, # and {{key}} must each be a whole level, unlike {level!r}")
            if level == "#" and index < len(levels) - 1:
                raise ValueError("# must be the last level")
        if levels.count("{key}") > 1:
            raise ValueError("{key} can stand only once")
        self.is_keyed = "{key}" in levels
        self.filter = pattern.replace("{key}", "+")
        self.key_level = levels.index("{key}") if self.is_keyed else None
        shapes = {"+": "[^/]*", "#": "\0"}
        shape = "/".join(shapes.get(level) or re.escape(level) for level in self.filter.split("/"))
        shape = shape.replace("/\0", "(?:/.*)?").replace("\0", ".*")
        system = r"(?!\$)" if self.filter[0] in "+#" else ""
        self.matches = re.compile(system + shape, re.DOTALL).fullmatch

    def key_of(self, topic: str) -> str | None:
        return None if self.key_level is None else topic.split("/")[self.key_level]


class Template:
    """An output topic. What is filled in stays within its level."""

    def __init__(self, pattern: str) -> None:
        _check(pattern, ["key", "filter", "sensor"])
        if re.search("[+#]", pattern):
            raise ValueError("a topic to publish on cannot hold + or #")
        self.pattern = pattern
        self._pieces = _PLACEHOLDER.split(pattern)

    @property
    def example(self) -> str:
        """A topic of this shape, with a filling that no filter could spell."""
        return _PLACEHOLDER.sub("\x01", self.pattern)

    def may_match(self, subscription: Subscription) -> bool:
        levels = ["+" if "\x01" in level else level for level in self.example.split("/")]
        return _overlap("/".join(levels), subscription.filter)

    def fill(self, key: str | None, fields: Fields) -> str:
        """Raises ValueError."""
        pieces = self._pieces.copy()
        for index in range(1, len(pieces), 2):
            name = pieces[index]
            if not (text := key if name == "key" else as_text(fields.get(name))):
                raise ValueError(f"the message has nothing for {{{name}}}")
            pieces[index] = text if text.isalnum() else _RESHAPING.sub(_escaped, text)
        topic = "".join(pieces)
        if len(topic.encode()) > MOST_BYTES:
            raise ValueError("the topic is longer than MQTT allows")
        return topic


def _escaped(match: re.Match[str]) -> str:
    return quote(match[0], safe="")


def _check(pattern: str, placeholders: list[str]) -> None:
    for name in _PLACEHOLDER.findall(pattern):
        if name not in placeholders:
            raise ValueError(unknown("placeholder", name, placeholders))
    if re.search(f"[{_FORBIDDEN}]", pattern):
        raise ValueError("a topic cannot hold a control character")


def fixed_topic(topic: str) -> str:
    _check(topic, [])
    return Template(topic).pattern


def disjoint(filters: list[tuple[str, int]]) -> dict[str, int]:
    """Filters with their QoS, widened until no topic matches two.

    A broker may send a copy for each match, and unstamped copies could not be told from news.
    """
    merged: dict[str, int] = {}
    for topic, qos in filters:
        while other := next((each for each in merged if _overlap(topic, each)), None):
            topic, qos = _covering(topic, other), max(qos, merged.pop(other))
        merged[topic] = qos
    return merged


def _overlap(this: str, that: str) -> bool:
    if (this[0] in "+#" and that[0] == "$") or (that[0] in "+#" and this[0] == "$"):
        return False
    for a, b in zip_longest(this.split("/"), that.split("/")):
        if "#" in (a, b):
            return True
        if None in (a, b) or (a != b and "+" not in (a, b)):
            return False
    return True


def _covering(this: str, that: str) -> str:
    levels: list[str] = []
    for a, b in zip_longest(this.split("/"), that.split("/")):
        if "#" in (a, b):
            return "/".join([*levels, "#"])
        levels.append(a if a == b else "+")
    return "/".join(levels)
