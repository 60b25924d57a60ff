"""Where messages come from. A new source is one file, and a line in the table here."""

from fusion.pipeline.nodes import SourceConfig
from fusion.sources.mqtt import MqttSourceConfig
from fusion.sources.push import PushConfig
from fusion.sources.replay import ReplayConfig
from fusion.sources.simulator import SimulatorConfig

SOURCES: dict[str, type[SourceConfig]] = {
    "mqtt": MqttSourceConfig,
    "replay": ReplayConfig,
    "simulator": SimulatorConfig,
    "push": PushConfig,
}
