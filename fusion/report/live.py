"""The live view: a read-only page on loopback, and the data that it polls for."""

import asyncio
import errno
import math
import socket
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from fusion.errors import ConfigError
from fusion.ledger import log
from fusion.monitoring.sensors import SensorStatistics
from fusion.monitoring.server import Response, Routes, listen, serving, url_of
from fusion.pipeline.plan import Plan, split_input
from fusion.pipeline.runner import Runner
from fusion.report.pace import Pace
from fusion.report.page import encode, render
from fusion.report.series import Series
from fusion.report.study import Study
from fusion.report.summary import summarise
from fusion.report.truth import Truth, with_truths

MOST_KEYS = 48
MOST_ROWS = 500
FRESH_SECONDS = 0.3
"""An answer is reused for this long, so more browsers do not mean more work."""
HOSTS = ("127.0.0.1", "localhost", "[::1]")


@contextmanager
def viewing(
    plan: Plan, title: str, port: int
) -> Iterator[tuple[Plan, Callable[[Runner], Awaitable[None]]]]:
    """The plan to run, and the task to run beside it. Raises ConfigError."""
    try:
        listener = listen(HOSTS[0], port)
    except OSError as error:
        cause = "it is taken. Choose another" if error.errno == errno.EADDRINUSE else error.strerror
        raise ConfigError(f"--view-port: cannot listen on port {port}: {cause}") from None
    with listener:
        watched, truths = with_truths(plan)
        yield watched, lambda runner: View(runner, plan, truths, title).serve(listener)


class View:
    def __init__(self, runner: Runner, plan: Plan, truths: Mapping[str, Truth], title: str) -> None:
        self._runner, self._plan, self._title = runner, plan, title
        self._studies = [
            Study(runner, name, truths.get(name), lambda _: Series(MOST_ROWS), MOST_KEYS)
            for name in plan.filters
        ]
        self._latest = {name: SensorStatistics(each) for name, each in runner.trackers.items()}
        self._pace = Pace(lambda: runner.ledgers)
        self._pace.sample()

    async def serve(self, listener: socket.socket) -> None:
        routes: Routes = {
            "/": cache(self._page),
            "/status": _reused(self._status),
            **{
                f"/plots/{f}/{k}": _reused(partial(_plots, study, k))
                for f, study in enumerate(self._studies)
                for k in range(MOST_KEYS)
            },
        }
        async with serving(listener, routes, hosts=HOSTS):
            log.info("view at %s/", url_of(listener))
            while True:
                await asyncio.sleep(1)
                self._pace.sample()
                for study in self._studies:
                    for key in [key for key in study.plots if key not in study.tracker.keys]:
                        del study.plots[key]

    def _page(self) -> Response:
        filters = [study.shape.describe() for study in self._studies]
        page = render({"title": self._title, "isLive": True, "filters": filters})
        return Response(page, content_type="text/html; charset=utf-8")

    def _status(self) -> dict[str, Any]:
        for study in self._studies:
            study.witness.flush()
        status = summarise(self._studies, self._runner.ledgers)
        for row in status["sensors"]:
            node, sensor = row["filter"], row["sensor"]
            row["rate"] = self._pace.rate(node, sensor)
            row["nis"] = self._latest[node].sensors[sensor].last_nis
            if trouble := self._pace.trouble(node, sensor):
                row |= {"level": "problem", "health": trouble}
        filters = [
            {"keys": [{"key": key} for key in study.plots], "keyCount": len(study.tracker.keys)}
            for study in self._studies
        ]
        return status | {"filters": filters, "nodes": list(self._nodes())}

    def _nodes(self) -> Iterator[dict[str, Any]]:
        plan = self._plan
        for kind, names in ("source", plan.sources), ("filter", plan.filters), ("sink", plan.sinks):
            for name in names:
                yield {
                    "name": name,
                    "kind": kind,
                    "label": plan.labels.get(name, kind),
                    "inputs": sorted({split_input(each)[0] for each in plan.inputs.get(name, ())}),
                    "rate": self._pace.rate(name),
                }


def _plots(study: Study, position: int) -> dict[str, list[list[float]]]:
    if position >= len(study.plots):
        return {}
    plots = list(study.plots.values())[position]
    # Rare events, such as resets, are held for longer than the estimates around them.
    estimates = plots.series.get("state/0")
    is_cut = estimates is not None and estimates.count > MOST_ROWS
    return plots.columns(estimates.rows[:, 0].min() if estimates and is_cut else -math.inf)


def _reused(gather: Callable[[], Any]) -> Callable[[], Response]:
    answer, until = Response(b""), -math.inf

    def respond() -> Response:
        nonlocal answer, until
        if time.monotonic() >= until:
            answer = Response(encode(gather()), content_type="application/json")
            until = time.monotonic() + FRESH_SECONDS
        return answer

    return respond
