"""Where estimates go. A new sink is one file, and a line in the table here."""

from fusion.pipeline.nodes import SinkConfig
from fusion.sinks.file import FileConfig
from fusion.sinks.mqtt import MqttSinkConfig
from fusion.sinks.stdout import StdoutConfig

SINKS: dict[str, type[SinkConfig]] = {
    "mqtt": MqttSinkConfig,
    "file": FileConfig,
    "stdout": StdoutConfig,
}
