"""Write the key tables of docs/config.md from the JSON Schema."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fusion.config.schema import json_schema

Schema = dict[str, Any]

PAGE = Path(__file__).resolve().parent.parent / "docs" / "config.md"
BEGIN = "<!-- begin: written by scripts/config_reference.py -->"
END = "<!-- end: written by scripts/config_reference.py -->"

_WORDS = {"string": "text", "object": "mapping", "array": "list"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def refreshed(page: str, schema: Schema) -> str:
    head, rest = page.split(BEGIN)
    return f"{head}{BEGIN}\n\n{reference(schema)}\n\n{END}{rest.split(END)[1]}"


def reference(schema: Schema) -> str:
    """A table for the top level, and one for each section that can be reached from it."""
    paths: dict[str, list[str]] = {}
    for name, path in _sections(schema, "", schema["$defs"]):
        paths.setdefault(name, []).append(f"`{path}`")
    blocks = ["### Top level", _table(schema)]
    for name, places in paths.items():
        section = schema["$defs"][name]
        where = f"At {', '.join(dict.fromkeys(places))}."
        blocks += [f"### {_title(name)}", f"{_description(section)} {where}".strip()]
        blocks.append(_table(section) if "properties" in section else _value(section))
    return "\n\n".join(blocks)


def _sections(
    node: Any, path: str, definitions: Schema, inside: tuple[str, ...] = ()
) -> Iterator[tuple[str, str]]:
    """The name and path of each section at or below a node."""
    if not isinstance(node, dict):
        return
    if (name := _name(node)) and name not in inside:
        yield name, path
        yield from _sections(definitions[name], path, definitions, (*inside, name))
    children = [(child, path) for child in _alternatives(node)]
    children += [(child, f"{path}.{key}") for key, child in node.get("properties", {}).items()]
    children += [
        (node.get("additionalProperties"), f"{path}.NAME"),
        (node.get("items"), f"{path}[]"),
    ]
    for child, at in children:
        yield from _sections(child, at.lstrip("."), definitions, inside)


def _alternatives(node: Schema) -> list[Schema]:
    return [
        each.get("then", each) for key in ("anyOf", "oneOf", "allOf") for each in node.get(key, [])
    ]


def _name(node: Schema) -> str:
    return str(node.get("$ref", "")).rpartition("/")[2]


def _title(name: str) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.removesuffix("Config"))
    return words.capitalize().replace("Mqtt", "MQTT").replace("Tls", "TLS")


def _description(node: Schema) -> str:
    return " ".join(node.get("description", "").split())


def _table(section: Schema) -> str:
    rows = [["Key", "Value", "Default", "Meaning"], ["---"] * 4]
    required = section.get("required", [])
    for key, node in sorted(section["properties"].items(), key=lambda item: item[0] != "type"):
        default = "required" if key in required else _literal(node.get("default"))
        if key in section.get("else", {}).get("required", []):
            default = f"required without `{section['if']['required'][0]}`"
        value, meaning = _value(node), _description(node)
        rows.append([f"`{key}`", value, default, "" if meaning == value else meaning])
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows
    )


def _literal(value: Any) -> str:
    if value in (None, {}, []):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _value(node: Schema) -> str:
    """What may be written for a key, in words."""
    if name := _name(node):
        return f"[{_title(name)}](#{_title(name).lower().replace(' ', '-')})"
    if choices := _alternatives(node):
        return " or ".join(dict.fromkeys(_value(c) for c in choices if c.get("type") != "null"))
    if "enum" in node or "const" in node:
        return ", ".join(map(_literal, node.get("enum") or [node["const"]]))
    if isinstance(node.get("additionalProperties"), dict):
        return f"name → {_value(node['additionalProperties'])}"
    if "items" in node:
        item = _value(node["items"])
        return f"list of ({item})" if " or " in item else f"list of {item}"
    # Kinds of value have a title in lower case. pydantic's own titles only repeat the key.
    if node.get("title", "").islower():
        return str(node["title"])
    kind = node.get("type", "any")
    if kind == ["number", "string"] and "pattern" not in node:
        return "equation"  # pydantic drops the title from the values of a mapping
    # The types after the first are there for variables, and for names that look like numbers.
    kind = kind[0] if isinstance(kind, list) else kind
    bounds = [f"{sign} {node[key]:.15g}" for key, sign in _BOUNDS.items() if key in node]
    return f"{_WORDS.get(kind, kind)} {', '.join(bounds)}".strip()


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text("utf-8"), json_schema()), "utf-8")
