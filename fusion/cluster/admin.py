"""Look at a cluster, or change the config that its workers must agree with."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from fusion.cluster import agreement, records
from fusion.cluster.bucket import Value
from fusion.cluster.layout import Layout
from fusion.errors import ConfigError, RunError
from fusion.store.snapshots import Shape


class Standing(NamedTuple):
    partition: int
    worker: str | None
    backlog: int
    """Messages that have not been acknowledged."""


async def standings(layout: Layout) -> list[Standing]:
    stored = agreement.decode((await _stored(layout)).content)
    workers: dict[int, str] = {}
    async for page in layout.workers.pages(">"):
        workers |= {number: each.key for each in page for number in json.loads(each.content)}
    found = []
    for number in range(stored["cluster.partitions"]):
        info = await layout.engine.ask(f"CONSUMER.INFO.{layout.consumer(number)}")
        backlog = info["num_pending"] + info["num_ack_pending"]
        found.append(Standing(number, workers.get(number), backlog))
    return found


async def update(layout: Layout, terms: agreement.Terms, shapes: Mapping[str, Shape]) -> list[str]:
    """Gives the differences. Beliefs are kept, so the states must stay as they are."""
    stored = await _stored(layout)
    changes = agreement.differences(terms, agreement.decode(stored.content))
    if fixed := agreement.lasting(changes):
        raise ConfigError("a cluster's streams cannot change. Give it another `name`:", *fixed)
    if changes and await layout.workers.get(">"):
        raise ConfigError("stop every worker first: `fusion cluster status` shows them")
    for name, shape in shapes.items():
        if (last := await layout.states.get(records.filter_name(name))) and (
            conflict := shape.conflict(msgspec.json.decode(last.content, type=Shape))
        ):
            raise ConfigError(f"the filter {name!r} was stored with {conflict}. Give it a new name")
    if await layout.states.swap([stored._replace(content=agreement.encode(terms))]) == [None]:
        raise RunError("the cluster did not take the new config. Try again")
    return changes


async def _stored(layout: Layout) -> Value:
    if (stored := await layout.states.get(agreement.KEY)) is None:
        name, address = layout.config.name, layout.engine.address
        raise RunError(f"{address} has no pipeline {name!r}: no worker has started yet")
    return stored
