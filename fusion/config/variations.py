"""A live config put to another use. None of these touches its sinks, its store or its session."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from fusion.config import loader
from fusion.config.places import Place
from fusion.errors import ConfigError
from fusion.pipeline.plan import Plan

UNUSED = ("mqtt", "cluster", "sinks", "store", "metrics")
"""The sections that only a live run needs. Their variables may be left unset."""


def build_offline(data: Any, root: Place, recording: Path | None = None) -> Plan:
    """A pipeline to study, with its logs at full speed."""
    data = _without(data, *UNUSED)
    for source in _entries(data, "sources"):
        if source.get("path") or source.get("duration"):
            source.pop("speed", None)
    plan = loader.build_plan(data, root, recording)
    for name in plan.sources:
        if not plan.ports[name].ends:
            (root / "sources" / name).error(
                "never ends. This needs a log, a `duration`, or a recording given by --replay"
            )
    root.findings.raise_errors()
    return plan


def load_playback(config: Path, recording: Path) -> Plan:
    """With a recording for its broker, and what its sinks would get on standard output."""
    data, root = loader.read(config, unused=UNUSED)
    named = [sink.get("inputs") or [] for sink in _entries(data, "sinks")]
    inputs = [text for each in named for text in ([each] if isinstance(each, str) else each)]
    offline = _without(data, *UNUSED)
    if isinstance(data, dict):
        inputs = inputs or [*(data.get("filters") or data.get("sources") or ())]
        offline["sinks"] = {"standard output": {"type": "stdout", "inputs": inputs}}
        is_identified = bool(data.get("store") or data.get("cluster"))
    plan = loader.build_plan(offline, root, recording)
    if not plan.mqtt.router.subscribers:
        raise ConfigError(f"{config} has no MQTT source for a recording to feed")
    return replace(plan, has_ids=is_identified)


def load_listener(config: Path) -> Plan:
    """Only its MQTT sources, under a client id of their own."""
    data, root = loader.read(config, unused=("filters", "tables", "sinks", "store", "metrics"))
    data = _without(data, "filters", "tables", "sinks", "store", "metrics", "cluster")
    if sources := [each for each in _entries(data, "sources") if each.get("type") == "mqtt"]:
        data["sources"] = {name: s for name, s in data["sources"].items() if s in sources}
        data["mqtt"] = _without(data.get("mqtt"), "client_id", "status")
    return loader.build_plan(data, root)


def _without(data: Any, *keys: str) -> Any:
    if not isinstance(data, dict):
        return data  # The loader tells what is wrong with it.
    return {key: copy.deepcopy(value) for key, value in data.items() if key not in keys}


def _entries(data: Any, key: str) -> list[dict[str, Any]]:
    section = data.get(key) if isinstance(data, dict) else None
    return [e for e in section.values() if isinstance(e, dict)] if isinstance(section, dict) else []
