"""A broker's address as the user typed it, with its secrets kept apart."""

import os
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from fusion.errors import ConfigError
from fusion.mqtt.settings import parse_url


class Broker(NamedTuple):
    url: str
    """With no login in it."""
    username: str
    password: str

    @property
    def has_token(self) -> bool:
        """Any path of a WebSocket but the usual ones may be a secret."""
        return parse_url(self.url).path not in ("", "/", "/mqtt", "/ws")

    @property
    def variables(self) -> list[str]:
        """What must be in the environment of a run."""
        return ["MQTT_URL"] * self.has_token + ["MQTT_PASSWORD"] * bool(self.password)


def read_url(text: str) -> tuple[Broker, str]:
    """The broker, and any topic that follows it. Errors never quote the URL."""
    scheme, _, rest = text.partition("://")
    host, _, topic = (rest, "", "") if scheme in ("ws", "wss") else rest.partition("/")
    if "@" in topic:
        raise ConfigError(
            "the URL has an @ after a /. Percent-encode the password, or give the topic by --topic"
        )
    try:
        parse_url(url := f"{scheme}://{host}")
    except ValueError:
        raise ConfigError("expected mqtt://HOST:PORT, or the same with mqtts, ws or wss") from None
    parts = urlsplit(url)
    return Broker(
        f"{scheme}://{host.rpartition('@')[2]}",
        unquote(parts.username or "") or os.environ.get("MQTT_USERNAME", ""),
        unquote(parts.password or "") or os.environ.get("MQTT_PASSWORD", ""),
    ), topic
