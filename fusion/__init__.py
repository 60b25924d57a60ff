"""Streaming sensor fusion: equations in YAML, compiled Kalman filters, MQTT in and out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fusion.errors import ConfigError, FusionError, RunError

if TYPE_CHECKING:
    from fusion.api import Estimate, Filter, Follower, Pipeline, Series, Tuning, load

__all__ = [
    "ConfigError",
    "Estimate",
    "Filter",
    "Follower",
    "FusionError",
    "Pipeline",
    "RunError",
    "Series",
    "Tuning",
    "load",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `fusion --help` does not wait for NumPy and CasADi.
    if name in __all__:
        return getattr(import_module("fusion.api"), name)
    raise AttributeError(f"module 'fusion' has no attribute {name!r}")
