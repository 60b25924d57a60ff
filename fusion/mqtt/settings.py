"""The `mqtt` section: which broker, and as whom."""

from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, field_validator

from fusion.config.fields import Section, Text

PORTS = {"mqtt": 1883, "tcp": 1883, "embedded": None}


class Address(NamedTuple):
    scheme: str
    host: str
    port: int | None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


def parse_url(url: str) -> Address:
    """Raises ValueError, which never quotes the URL: it may hold a password."""
    try:
        parts = urlsplit("embedded://" if url == "embedded" else url)
        host = parts.hostname or ("127.0.0.1" if parts.scheme == "embedded" else "")
        if parts.scheme in PORTS and host and not parts.fragment and "@" not in parts.path:
            port = PORTS[parts.scheme] if parts.port is None else parts.port
            return Address(parts.scheme, host, port)
    except ValueError:
        pass
    raise ValueError("expected mqtt://HOST:PORT, `embedded` or embedded://HOST:PORT")


class MqttConfig(Section):
    """The connection that all MQTT sources and sinks share."""

    url: SecretStr = Field(
        "mqtt://localhost:1883",
        validate_default=True,
        description="mqtt://HOST:PORT, or `embedded` for a broker inside the process.",
    )
    client_id: Text | None = Field(
        None,
        description="Default: a random one. A pipeline that both subscribes and publishes has "
        "a second connection, with `-out` added.",
    )
    username: str | None = Field(None, description="For a broker that asks.")
    password: SecretStr | None = Field(None, description="Best given as `${MQTT_PASSWORD}`.")

    @field_validator("url")
    @classmethod
    def _readable(cls, url: SecretStr) -> SecretStr:
        parse_url(url.get_secret_value())
        return url

    @property
    def address(self) -> Address:
        return parse_url(self.url.get_secret_value())

    @property
    def credentials(self) -> tuple[str | None, str | None]:
        parts = urlsplit(self.url.get_secret_value())
        password = self.password.get_secret_value() if self.password else None
        return (
            self.username or unquote(parts.username or "") or None,
            password or unquote(parts.password or "") or None,
        )
