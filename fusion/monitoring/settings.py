"""The `metrics` section: where to listen."""

from typing import Any, NamedTuple

from pydantic import Field

from fusion.config.fields import Section, Text
from fusion.config.places import Place
from fusion.config.validation import validate


class MetricsConfig(Section):
    """An HTTP port that serves `/metrics`, `/health` and `/ready`."""

    port: int = Field(
        ge=0,
        le=65_535,
        description="`metrics: PORT` says the same. 0 takes a free one, and empty serves nothing.",
    )
    host: Text = Field("127.0.0.1", description="The address to listen on. There is no login.")


class Endpoint(NamedTuple):
    host: str
    port: int
    place: Place
    """Where to tell that it cannot be had."""


def load_endpoint(data: Any, place: Place) -> Endpoint | None:
    """An empty port, as `${PORT:-}` may give, is none."""
    section = {"port": data} if isinstance(data, str) else data
    if section is None or (isinstance(section, dict) and section.get("port") == ""):
        return None
    config = validate(MetricsConfig, section, place)
    return Endpoint(config.host, config.port, place) if config else None
