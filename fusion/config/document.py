"""Read YAML into mappings, lists and text, noting the line of each.

Scalars stay text for their field to type, so `1e-3` can be a number and `on` or `010` a name.
"""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from fusion.config import limits
from fusion.config.places import Findings, Place
from fusion.errors import ConfigError
from fusion.formats.text import Encoding, detect, known_encoding

_VARIABLE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)(?:(:-|:\?)([^}]*))?\})?")
_DECLARED = re.compile(rb"(?:[^\n]*\n)??[ \t]*#[ \t*-]*(?:en)?coding[:=][ \t]*([-\w]+)")


def read_file(path: Path, unused: Collection[str] = ()) -> tuple[Any, Place]:
    try:
        with path.open("rb") as file:
            text = file.read(limits.MOST_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    return read_text(text, Findings(str(path), path.parent, unused=unused))


def encoding_of(data: bytes) -> Encoding:
    """One of a config's first two lines may name it: `# encoding: cp1252`. Raises ValueError."""
    found = detect([data])
    declared = _DECLARED.match(data) if found.is_guess else None
    return Encoding(known_encoding(declared[1].decode())) if declared else found


def _decoded(data: bytes, root: Place) -> str:
    if len(data) > limits.MOST_BYTES:
        raise limits.TooLarge(limits.TOO_LONG)
    try:
        encoding = encoding_of(data)
    except ValueError as error:
        raise ConfigError(root.tell(str(error), 1)) from None
    text = encoding.decode(data)
    # In a comment, a wrong guess does no harm.
    for token in yaml.scan(text, Loader=yaml.SafeLoader) if encoding.is_guess else ():
        if isinstance(token, yaml.ScalarToken) and encoding.is_unsure_of(token.value):
            cause = (
                "the file is not UTF-8, and this line depends on its code page. Save it as "
                "UTF-8, or name the code page in its first line: `# encoding: cp1252`"
            )
            raise ConfigError(root.tell(cause, token.start_mark.line + 1))
    return text


def read_text(text: str | bytes, findings: Findings) -> tuple[Any, Place]:
    root = Place(findings)
    try:
        node = _compose(_decoded(text, root) if isinstance(text, bytes) else text)
        findings.lines[()] = 1
        return (None if node is None else _plain(node, root)), root
    except yaml.MarkedYAMLError as error:
        raise ConfigError(_syntax_problem(error, root)) from None
    except yaml.YAMLError as error:
        raise ConfigError(root.tell(f"not YAML text: {str(error).splitlines()[0]}")) from None
    except RecursionError:
        raise ConfigError(root.tell(limits.TOO_DEEP)) from None
    except limits.TooLarge as error:
        raise ConfigError(root.tell(str(error))) from None


def read_mapping(value: Any) -> Any:
    """A config given as Python objects, arrays included, in the form that YAML would give."""
    try:
        limits.check_size(value, _object_contents)
    except limits.TooLarge as error:
        raise ConfigError(str(error)) from None
    return _as_text(value)


def _as_text(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _as_text(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(each) for each in value]
    return None if value is None else str(value)


def _object_contents(value: Any) -> str | Iterable[Any]:
    if hasattr(value, "tolist"):
        if getattr(value, "size", 0) > limits.MOST_VALUES:
            raise limits.TooLarge(limits.TOO_MANY)
        value = value.tolist()
    if isinstance(value, Mapping):
        return chain.from_iterable(value.items())
    return value if isinstance(value, list | tuple) else str(value)


class _CountingLoader(yaml.SafeLoader):
    """Gives up at the limit, since parsing is the slow part."""

    _count = 0

    def compose_scalar_node(self, anchor: Any) -> yaml.ScalarNode:
        self._count += 1
        if self._count > limits.MOST_VALUES:
            raise limits.TooLarge(limits.TOO_MANY)
        return super().compose_scalar_node(anchor)


def _compose(text: str) -> yaml.Node | None:
    if len(text) > limits.MOST_BYTES:
        raise limits.TooLarge(limits.TOO_LONG)
    node: yaml.Node | None = yaml.compose(text, Loader=_CountingLoader)
    if node is not None:
        limits.check_size(node, _node_contents)
    return node


def _node_contents(node: yaml.Node) -> str | Iterable[yaml.Node]:
    return chain.from_iterable(node.value) if isinstance(node, yaml.MappingNode) else node.value


def _syntax_problem(error: yaml.MarkedYAMLError, root: Place) -> str:
    # The error's own text quotes the line, which may hold a password.
    mark = error.problem_mark or error.context_mark
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    if "flow" in (error.context or ""):
        cause += ". Inside { } or [ ], put quotes around a value that holds , [ ] { } or ': '"
    return root.tell(cause, mark.line + 1 if mark else 1)


def _plain(node: yaml.Node, place: Place) -> Any:
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, place)
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            place.findings.lines[(place / index).path] = item.start_mark.line + 1
        return [_plain(item, place / index) for index, item in enumerate(node.value)]
    if not node.tag.startswith("tag:yaml.org,2002:") or "python/" in node.tag:
        place.error("YAML tags are not read. Quote a value that starts with '!'")
    return None if node.tag.endswith(":null") else _fill(node.value, place)


def _mapping(node: yaml.MappingNode, place: Place) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    own: dict[str, int] = {}
    for key, value in node.value:
        if key.tag.endswith(":merge"):
            for base in reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]:
                if isinstance(base, yaml.MappingNode):
                    merged |= _mapping(base, place)
                else:
                    place.error("<< takes a mapping or a list of them", key.start_mark.line + 1)
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            place.error("a key must be a name. Quote a value that starts with { or [", line)
        elif key.value in own:
            place.error(f"repeated key {key.value!r}, first given on line {own[key.value]}", line)
        elif not key.tag.endswith(":merge"):
            own[key.value] = place.findings.lines[(place / key.value).path] = line
            merged[key.value] = _plain(value, place / key.value)
    return merged


def _fill(text: str, place: Place) -> str:
    """Put environment variables into one value. They can never change the config's shape."""

    def value_of(match: re.Match[str]) -> str:
        name, operator, argument = match.groups()
        if match[0] == "$${":
            return "${"
        if name is None:
            place.error("write a variable as ${NAME}, ${NAME:-default} or ${NAME:?message}")
            return match[0]
        value = os.environ.get(name)
        if operator == ":-":
            return value or argument
        if not value and place.path[:1] and place.path[0] in place.findings.unused:
            return ""
        if value is None or (operator and not value):
            place.error(f"the variable {name} is not set" + (f": {argument}" if argument else ""))
            return ""
        return value

    return _VARIABLE.sub(value_of, text)
