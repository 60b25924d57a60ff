"""The `cluster` section: which NATS servers, as whom, and how the keys are divided."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import unquote, urlsplit

from pydantic import BeforeValidator, Field, SecretStr, field_validator

from fusion.config.fields import Text
from fusion.config.places import Place
from fusion.config.security import Login, SwitchedTls, Tls

if TYPE_CHECKING:
    import ssl

_CREDENTIALS = re.compile(
    r"BEGIN NATS USER JWT-+\n[\w.-]+\n.*BEGIN USER NKEY SEED-+\nSU[A-Z2-7]{56}\n", re.DOTALL
)


def _separated(value: Any) -> Any:
    return [url.strip() for url in value.split(",")] if isinstance(value, str) else value


class ClusterConfig(Login):
    """Run as one of many workers. Devices and consumers speak MQTT to the NATS servers."""

    url: Annotated[
        list[SecretStr], BeforeValidator(_separated, json_schema_input_type=list[str] | str)
    ] = Field(min_length=1, description="nats://HOST:PORT, or tls://. Several, with commas.")
    partitions: int = Field(
        16, ge=1, le=1024, description="The most workers that can share the keys. It is for good."
    )
    replicas: int | None = Field(
        None, ge=1, le=5, description="Copies of each stream. Default: 3, or on a lone server 1."
    )
    name: str = Field("fusion", description="Of its streams. Each pipeline needs its own.")
    qos0: bool = Field(
        True,
        description="Also take what is published at QoS 0, or over NATS itself. "
        "That has the servers store every other reading twice.",
    )
    token: SecretStr | None = Field(None, description="In place of a username and password.")
    credentials: Text | None = Field(None, description="A NATS `.creds` file.")
    tls: SwitchedTls = Field(None, description="`true`, or the certificates to use.")

    @field_validator("url")
    @classmethod
    def _readable(cls, urls: list[SecretStr]) -> list[SecretStr]:
        for url in urls:
            _server(url.get_secret_value())
        return urls

    @field_validator("name")
    @classmethod
    def _plain(cls, name: str) -> str:
        if not (name.isascii() and name.replace("-", "").isalnum() and len(name) <= 32):
            raise ValueError("may have up to 32 letters, digits and hyphens")
        return name

    def access(self, place: Place) -> "Access":
        """Reads the files that the section names."""
        urls = [url.get_secret_value() for url in self.url]
        parts = [urlsplit(url) for url in urls]
        logins = {(unquote(p.username or ""), unquote(p.password or "")) for p in parts} - {
            ("", "")
        }
        if len(logins) > 1:
            (place / "url").error("the logins in these URLs differ. One serves for all the servers")
        named, secret = min(logins, default=("", ""))
        username = self.username or named or None
        password = self.secret(place) or SecretStr(secret) or None
        if username and not (password or self.password_file):
            # NATS takes a lone name in a URL for a token.
            place.error("a username needs a password. Give a token as `token`")
        elif username and self.token:
            place.error("give a username and password or a token, not both")
        elif password and not (username or self.credentials):
            place.error("a password needs a username. Give a token as `token`")
        is_secure = self.tls is not None or any(each.scheme == "tls" for each in parts)
        context = (self.tls or Tls.model_validate({})).context(place / "tls") if is_secure else None
        credentials = self._read_credentials(place / "credentials")
        servers = [_server(url) for url in urls]
        return Access(self, servers, username, password, credentials, context)

    def _read_credentials(self, place: Place) -> SecretStr | None:
        """The client would never return from a file with no JWT, and misreads a CRLF."""
        if not self.credentials:
            return None
        if not (path := place.resolve(self.credentials)).is_file():
            place.error(f"there is no file {path}")
            return None
        try:
            text = "".join(f"{line.strip()}\n" for line in path.read_text("latin-1").splitlines())
        except OSError as error:
            place.error(f"{path} cannot be read: {error.strerror}")
            return None
        if not _CREDENTIALS.search(text):
            place.error(f"{path} is not a `.creds` file: it must hold a user's JWT and NKEY seed")
        return SecretStr(text)


@dataclass(frozen=True)
class Access:
    config: ClusterConfig
    servers: list[str]
    """With no password in them."""
    username: str | None
    password: SecretStr | None
    credentials: SecretStr | None
    """What the `.creds` file holds."""
    tls: "ssl.SSLContext | None"


def _server(url: str) -> str:
    """Raises ValueError, which never quotes the URL."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("nats", "tls") and parts.hostname and not any(parts[2:]):
            host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
            return f"{parts.scheme}://{host}:{parts.port or 4222}"
    except ValueError:
        pass
    raise ValueError("expected nats://HOST:PORT or tls://HOST:PORT")
