"""The JSON Schema of a config, for editors."""

from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import models_json_schema

from fusion.cluster.settings import ClusterConfig
from fusion.config.fields import Section
from fusion.config.filters import KalmanFilter
from fusion.config.pipeline import FILTERS, PipelineConfig
from fusion.models.presets import PRESETS
from fusion.models.tables import TableConfig
from fusion.monitoring.settings import MetricsConfig
from fusion.mqtt.settings import MqttConfig
from fusion.sinks import SINKS
from fusion.sources import SOURCES
from fusion.store.local import StoreConfig

_NODES: dict[str, Mapping[str, type[Section]]] = {
    "sources": SOURCES,
    "filters": FILTERS,
    "sinks": SINKS,
}


def json_schema() -> dict[str, Any]:
    nodes = [section for types in (*_NODES.values(), PRESETS) for section in types.values()]
    sections: list[type[Section]] = [*dict.fromkeys(nodes), TableConfig]
    sections += [MqttConfig, ClusterConfig, StoreConfig, MetricsConfig]
    _, shared = models_json_schema([(section, "validation") for section in sections])
    schema = PipelineConfig.model_json_schema()
    properties = schema["properties"]
    for name, types in _NODES.items():
        properties[name]["additionalProperties"] = _by_type(types)
    _allow_preset(shared["$defs"][KalmanFilter.__name__])
    properties["tables"]["additionalProperties"] = _reference(TableConfig)
    properties["mqtt"] |= _reference(MqttConfig)
    properties["cluster"] |= _reference(ClusterConfig)
    properties["store"] |= {"anyOf": [{"type": "string"}, _reference(StoreConfig)]}
    properties["metrics"] |= {"anyOf": [{"type": "integer"}, _reference(MetricsConfig)]}
    head = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "fusion pipeline",
        "description": "Sources, filters and sinks.",
    }
    return dict(_as_yaml_has_it(schema | head | shared))


def _by_type(types: Mapping[str, type[Section]]) -> dict[str, Any]:
    # Choosing by `type` lets an editor name the one wrong key, which anyOf would not.
    return {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"enum": list(types)}},
        "allOf": [
            {
                "if": {"properties": {"type": {"const": kind}}, "required": ["type"]},
                "then": _reference(section),
            }
            for kind, section in types.items()
        ],
    }


def _allow_preset(section: dict[str, Any]) -> None:
    """A preset is gone before a filter is validated, so the filter's own fields lack it."""
    description = "A ready-made model. The filter's own keys override it, or add to it."
    preset = _by_type(PRESETS) | {"description": description}
    section["properties"] = {"preset": preset} | section["properties"]
    section["required"].remove("state")
    section |= {"if": {"required": ["preset"]}, "else": {"required": ["state"]}}


def _reference(section: type[Section]) -> dict[str, str]:
    return {"$ref": f"#/$defs/{section.__name__}"}


def _as_yaml_has_it(node: Any) -> Any:
    """A number may be written `${VAR}` or `1e-3`, and a name may look like a number."""
    if isinstance(node, list):
        return [_as_yaml_has_it(each) for each in node]
    if not isinstance(node, dict):
        return node
    node = {key: _as_yaml_has_it(value) for key, value in node.items()}
    kind = node.get("type")
    if kind in ("number", "integer", "boolean"):
        return node | {"type": [kind, "string"], "pattern": r"\$\{|^[-+.0-9eE]+$"}
    if kind == "string" and not node.keys() & {"enum", "const"}:
        return node | {"type": ["string", "number"]}
    return node
