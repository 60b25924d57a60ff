"""The routes of the `metrics` port, for as long as a run lasts."""

import errno
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from http import HTTPStatus
from typing import TYPE_CHECKING

from fusion.errors import ConfigError
from fusion.ledger import log
from fusion.monitoring.metrics import Metrics
from fusion.monitoring.server import Response, Routes, listen, serving, url_of
from fusion.monitoring.settings import Endpoint

if TYPE_CHECKING:
    from fusion.pipeline.runner import Runner


@asynccontextmanager
async def monitoring(runner: "Runner", endpoint: Endpoint) -> AsyncIterator[None]:
    routes: Routes = {
        "/metrics": Metrics(runner).page,
        "/health": partial(Response.saying, "ok"),
        "/ready": partial(_readiness, runner),
    }
    host, port, place = endpoint
    try:
        listener = listen(host, port)
    except OSError as error:
        is_taken = error.errno == errno.EADDRINUSE
        cause = "the port is taken. Choose another" if is_taken else error.strerror
        raise ConfigError(place.tell(f"cannot listen on {host}:{port}: {cause}")) from None
    log.info("metrics at %s/metrics", url_of(listener))
    async with serving(listener, routes):
        yield


def _readiness(runner: "Runner") -> Response:
    if runner.is_stopping:
        cause = "stopping"
    elif not all(runner.plan.mqtt.connections.values()):
        cause = "not connected to the broker"
    elif not runner.ready.is_set():
        cause = "starting"
    else:
        return Response.saying("ready")
    return Response.saying(cause, HTTPStatus.SERVICE_UNAVAILABLE)
