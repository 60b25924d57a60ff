"""The `mqtt` section: which broker, how, and as whom."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator

from fusion.config.fields import Interval, Text
from fusion.config.places import Place
from fusion.config.security import Login, SwitchedTls, Tls
from fusion.mqtt.topics import fixed_topic

if TYPE_CHECKING:
    import ssl

PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883, "ws": 80, "wss": 443}
SECURE = ("mqtts", "ssl", "wss")


class Address(NamedTuple):
    scheme: str
    host: str
    port: int | None
    path: str = ""

    @property
    def is_websocket(self) -> bool:
        return self.scheme in ("ws", "wss")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"  # A path may hold a token.


def parse_url(url: str, *, tls: bool = False) -> Address:
    """Raises ValueError, which never quotes the URL: it may hold a password."""
    try:
        parts = urlsplit("embedded://" if url == "embedded" else url)
        scheme = parts.scheme
        if scheme == "embedded":
            return Address(scheme, parts.hostname or "127.0.0.1", parts.port)
        if tls and scheme in PORTS and scheme not in SECURE:
            scheme = "wss" if scheme == "ws" else "mqtts"
        path = parts.path + (f"?{parts.query}" if parts.query else "")
        # A password with a bare /, ? or # in it would pass for the host and the port.
        if scheme in PORTS and parts.hostname and not parts.fragment and "@" not in path:
            port = PORTS[scheme] if parts.port is None else parts.port
            return Address(scheme, parts.hostname, port, path)
    except ValueError:
        pass
    raise ValueError("expected mqtt://HOST:PORT, the same with mqtts, ws or wss, or `embedded`")


class MqttConfig(Login):
    """The connection that all MQTT sources and sinks share."""

    url: SecretStr = Field(
        "mqtt://localhost:1883",
        validate_default=True,
        description="mqtt://HOST:PORT, or with mqtts, ws or wss. "
        "`embedded` is a broker inside the process.",
    )
    client_id: Text | None = Field(
        None,
        description="Default: a random one, which a store keeps. A pipeline that both subscribes "
        "and publishes has a second connection, with `-out` added.",
    )
    tls: SwitchedTls = Field(None, description="`true`, or the certificates to use.")
    version: Literal["3.1.1", "5"] | None = Field(
        None, description="Of MQTT. Default: 5, or 3.1.1 if the broker turns that down."
    )
    status: Annotated[Text, AfterValidator(fixed_topic)] | None = Field(
        None, description="A topic that holds `online`, or by a last will `offline`."
    )
    keepalive: Interval = Field(
        "30s", validate_default=True, le=65_535 * 10**9, description="How often to ping."
    )
    timeout: Interval = Field(
        "10s", validate_default=True, description="How long to wait for the broker's answer."
    )

    @field_validator("url")
    @classmethod
    def _readable(cls, url: SecretStr) -> SecretStr:
        parse_url(url.get_secret_value())
        return url

    def access(self, place: Place) -> "Access":
        """Reads the files that the section names."""
        url = self.url.get_secret_value()
        parts, address = urlsplit(url), parse_url(url, tls=self.tls is not None)
        if self.tls and address.scheme == "embedded":
            (place / "tls").error("the embedded broker has no TLS")
        tls = self.tls or Tls.model_validate({})
        password = self.secret(place) or SecretStr(unquote(parts.password or ""))
        username = self.username or unquote(parts.username or "") or None
        if password and not username:
            place.error("a password needs a `username`")
        context = tls.context(place / "tls") if address.scheme in SECURE else None
        return Access(self, address, username, password or None, context)


@dataclass(frozen=True)
class Access:
    config: MqttConfig
    address: Address
    username: str | None
    password: SecretStr | None
    tls: "ssl.SSLContext | None"
