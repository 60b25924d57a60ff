"""A user's names in YAML and in equations, where they must stay text whatever they hold."""

import keyword
import math
import re
import unicodedata
from typing import Any

import yaml

from fusion.messages import FieldPath
from fusion.models.syntax import name_problem


def flow(value: Any) -> str:
    """A value as YAML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(name)}: {flow(each)}" for name, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow, value)) + "]"
    if not isinstance(value, str):
        return f"{value:g}"
    if re.fullmatch(r"[\w/][\w./-]*", value, re.ASCII) and _is_read_as_text(value):
        return value
    return quoted(value.replace("${", "$${"))


def quoted(text: str) -> str:
    return yaml.dump(text, default_style='"', allow_unicode=True, width=math.inf).strip()


def reference(path: FieldPath) -> str:
    """The equation that reads a field."""
    return "msg" + "".join(
        f".{step}"
        if re.fullmatch(r"[A-Za-z]\w*", str(step), re.ASCII) and not keyword.iskeyword(str(step))
        else f"[{step!r}]"
        for step in path
    )


def identifier(text: str, taken: set[str]) -> str:
    """A name for a node or a state that is like the text. It is added to `taken`."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = "_".join(re.findall("[a-z0-9]+", plain.lower()))[:40] or "value"
    name = stem = f"value_{stem}" if name_problem(stem) else stem
    count = 1
    while name in taken:
        name = f"{stem}_{(count := count + 1)}"
    taken.add(name)
    return name


def rounded(number: float) -> float:
    return float(f"{number:.2g}")


def _is_read_as_text(word: str) -> bool:
    return not word[0].isdigit() and isinstance(yaml.safe_load(word), str)
