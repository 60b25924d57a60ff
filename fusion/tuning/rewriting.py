"""Change values in a config's text, and leave every other character as it was."""

import json
import math
import os
import re
from collections.abc import Callable, Hashable

import yaml

from fusion.messages import FieldPath, as_number

_WITH_DEFAULT = re.compile(r"\$\{(\w+):-[^}]*\}")


class Rewriter:
    def __init__(self, text: str) -> None:
        self._text, self._root = text, yaml.compose(text, Loader=yaml.SafeLoader)
        # A node's own start takes in its anchor, which has to stay.
        self._starts = {
            token.end_mark.index: token.start_mark.index
            for token in yaml.scan(text, Loader=yaml.SafeLoader)
            if isinstance(token, yaml.ScalarToken)
        }
        self._edits: dict[int, tuple[int, str]] = {}
        self.notes: list[str] = []

    def identity(self, path: FieldPath) -> Hashable:
        """The same for two paths that an alias joins."""
        node = self._node(path)
        return node.end_mark.index if node else path

    def change(self, path: FieldPath, default: str, new: Callable[[str], str]) -> None:
        """`new` makes the new text from the old, or from `default` where the key is not there."""
        if (node := self._node(path)) is None:
            self._insert(path, new(default))
            return
        old, text = node.value, new(node.value)
        if "${" in old and "${" not in text:
            match = _WITH_DEFAULT.fullmatch(old)
            if not match or os.environ.get(match[1]):
                self.notes.append(f"line {node.start_mark.line + 1}: set {old} to give {text}")
            text = f"${{{match[1]}:-{text}}}" if match else old
        end = node.end_mark.index
        tail = "\n" if self._text[self._starts.get(end, 0)] in ("|", ">") else ""
        if text != old:
            self._edits[self._starts.get(end, end)] = end, _scalar(text) + tail

    def text(self) -> str:
        text = self._text
        for start, (end, new) in sorted(self._edits.items(), reverse=True):
            text = text[:start] + new + text[end:]
        return text

    def _insert(self, path: FieldPath, text: str) -> None:
        parent = self._node(path[:-1])
        assert parent
        first, line_end = parent.value[0][0].start_mark, "\r\n" if "\r\n" in self._text else "\n"
        gap = ", " if parent.flow_style else line_end + " " * first.column  # type: ignore[attr-defined]
        self._edits[first.index] = first.index, f"{path[-1]}: {_scalar(text)}{gap}"

    def _node(self, path: FieldPath) -> yaml.Node | None:
        node: yaml.Node | None = self._root
        for step in path:
            node = _child(node, step) if node else None
        return node


def _child(node: yaml.Node, step: str | int) -> yaml.Node | None:
    if isinstance(node, yaml.SequenceNode):
        return node.value[step]  # type: ignore[no-any-return]
    bases: list[yaml.Node] = []
    for key, value in node.value:
        if key.tag.endswith(":merge"):
            bases += value.value if isinstance(value, yaml.SequenceNode) else [value]
        elif key.value == step:
            return value  # type: ignore[no-any-return]
    return next(filter(None, (_child(base, step) for base in bases)), None)


def _scalar(text: str) -> str:
    if math.isnan(as_number(text)):
        return json.dumps(text, ensure_ascii=False)
    # Other readers of YAML take 1e-05 for text, and 1.0e-05 for a number.
    return text if "." in text else text.replace("e", ".0e")
