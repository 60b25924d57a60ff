"""Topics with `{key}` in them, coming in and going out."""

import re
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
        self._key_level = levels.index("{key}") if self.is_keyed else None
        shapes = {"+": "[^/]*", "#": "\0"}
        shape = "/".join(shapes.get(level) or re.escape(level) for level in self.filter.split("/"))
        shape = shape.replace("/\0", "(?:/.*)?").replace("\0", ".*")
        system = r"(?!\$)" if self.filter[0] in "+#" else ""
        self.matches = re.compile(system + shape, re.DOTALL).fullmatch

    def key_of(self, topic: str) -> str | None:
        return None if self._key_level is None else topic.split("/")[self._key_level]


class Template:
    """An output topic. What is filled in stays within its level."""

    def __init__(self, pattern: str) -> None:
        _check(pattern, ["key", "filter", "sensor"])
        if re.search("[+#]", pattern):
            raise ValueError("a topic to publish on cannot hold + or #")
        self.pattern = pattern
        self._pieces = _PLACEHOLDER.split(pattern)

    def fill(self, key: str | None, fields: Fields) -> str:
        """Raises ValueError."""
        pieces = self._pieces.copy()
        for index in range(1, len(pieces), 2):
            name = pieces[index]
            if not (text := key if name == "key" else as_text(fields.get(name))):
                raise ValueError(f"the message has nothing for {{{name}}}")
            pieces[index] = _RESHAPING.sub(lambda match: quote(match[0], safe=""), text)
        topic = "".join(pieces)
        if len(topic.encode()) > MOST_BYTES:
            raise ValueError("the topic is longer than MQTT allows")
        return topic


def _check(pattern: str, placeholders: list[str]) -> None:
    for name in _PLACEHOLDER.findall(pattern):
        if name not in placeholders:
            raise ValueError(unknown("placeholder", name, placeholders))
    if re.search(f"[{_FORBIDDEN}]", pattern):
        raise ValueError("a topic cannot hold a control character")
