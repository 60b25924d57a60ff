"""All the workers of a pipeline must do the same with a reading. The first one's config stands."""

import hashlib
import json
import re
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

from fusion.config.pipeline import PipelineConfig
from fusion.errors import ConfigError
from fusion.messages import flatten
from fusion.models.scope import Tables

if TYPE_CHECKING:
    from fusion.cluster.layout import Layout

FORMAT = 1
KEY = "config"

Terms = dict[str, Any]

_PLAIN = re.compile(r"[-+.\de]+|\{\}")


def terms_of(config: PipelineConfig, tables: Tables) -> Terms:
    """What must be the same, by dotted key. Addresses, secrets and local sinks may differ."""
    rows = {name: json.dumps(t.rows, default=str).encode() for name, t in tables.items() if t}
    return flatten(
        {
            "sources": config.sources,
            "filters": {name: _marked(section) for name, section in config.filters.items()},
            "sinks": {name: sink for name, sink in config.sinks.items() if sink["type"] == "mqtt"},
            "tables": {n: f"rows {hashlib.sha256(t).hexdigest()[:12]}" for n, t in rows.items()},
        }
    )


def _marked(value: Any) -> Any:
    """Flattening would lose an empty mapping, and `x: {}` declares a state."""
    if not isinstance(value, Mapping):
        return value
    return {key: _marked(child) for key, child in value.items()} or "{}"


def with_layout(terms: Terms, layout: "Layout", subjects: list[str]) -> Terms:
    """Those under `cluster` shape the streams, so they are for good."""
    config = layout.config
    fixed = {"partitions": config.partitions, "replicas": layout.replicas, "qos0": config.qos0}
    return flatten({"cluster": fixed | {"subjects": " ".join(subjects)}}) | terms


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    def told(terms: Mapping[str, Any], key: str) -> str:
        if (value := terms.get(key)) is None:
            return "not set"
        is_plain = isinstance(value, str) and _PLAIN.fullmatch(value)  # Numbers are loaded as text.
        return str(value) if is_plain else json.dumps(value, ensure_ascii=False)

    keys = [key for key in {**ours, **theirs} if _meant(ours.get(key)) != _meant(theirs.get(key))]
    lines = [f"  {key}: {told(ours, key)} here, {told(theirs, key)} in the cluster" for key in keys]
    if not lines and list(ours) != list(theirs):  # The order of states and sensors has a meaning.
        pairs = zip(ours, theirs, strict=False)
        lines = [f"  {a} comes first here, {b} in the cluster" for a, b in pairs if a != b][:1]
    return lines


def lasting(lines: list[str]) -> list[str]:
    """Of the differences, those that no update can remove."""
    return [line for line in lines if line.lstrip().startswith("cluster.")]


def _meant(value: Any) -> Any:
    """1 and 1.0 are one number."""
    if isinstance(value, list):
        return [_meant(each) for each in value]
    try:
        return Decimal(value) if isinstance(value, str) and _PLAIN.fullmatch(value) else value
    except InvalidOperation:
        return value


def encode(terms: Terms) -> bytes:
    return json.dumps({"format": FORMAT, "terms": terms}).encode()


def decode(content: bytes) -> Terms:
    stored = json.loads(content)
    if stored["format"] > FORMAT:
        raise ConfigError(
            f"the cluster has the newer format {stored['format']}, and this fusion reads {FORMAT}. "
            "Upgrade fusion"
        )
    return dict(stored["terms"])


async def agree(terms: Terms, layout: "Layout", file: str) -> None:
    """Raises ConfigError, with each difference."""
    from fusion.cluster.bucket import Value

    while (stored := await layout.states.get(KEY)) is None:
        await layout.states.swap([Value(KEY, encode(terms), 0)])
    if found := differences(terms, decode(stored.content)):
        remedy = (
            "Its streams cannot change. For others, give it another `cluster.name`"
            if lasting(found)
            else f"To change it, stop every worker and run `fusion cluster update {file}`"
        )
        name = layout.config.name
        raise ConfigError(
            f"{file}: disagrees with the cluster's pipeline {name!r}:", *found, remedy
        )
