"""The top level of a config."""

from typing import Any

from pydantic import Field

from fusion.config.fields import Section
from fusion.config.filters import KalmanFilter
from fusion.config.kullback_leibler import KullbackLeibler

KALMAN_FILTERS = dict.fromkeys(("kf", "ekf", "ukf"), KalmanFilter)
FILTERS: dict[str, type[KalmanFilter | KullbackLeibler]] = {**KALMAN_FILTERS, "kl": KullbackLeibler}


class PipelineConfig(Section):
    """Sources, filters and sinks. Each node is validated apart, so one's errors hide no other's."""

    sources: dict[str, Any] = Field(min_length=1, description="Where messages come from.")
    filters: dict[str, Any] = Field({}, description="What turns them into estimates.")
    sinks: dict[str, Any] = Field({}, description="Where estimates or messages go.")
    tables: dict[str, Any] = Field({}, description="Files that equations look up.")
    mqtt: Any = Field(None, description="The broker of the MQTT sources and sinks.")
    cluster: Any = Field(None, description="NATS servers, over which workers share the keys.")
    store: Any = Field(None, description="A file in which the filters' state outlives the process.")
    metrics: Any = Field(None, description="A port for Prometheus metrics and health checks.")
