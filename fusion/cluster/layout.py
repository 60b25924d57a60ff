"""What a pipeline has on the servers. The first worker makes it, and the others find it.

A server acknowledges an MQTT reading once its own stream for QoS 1 and 2 has it. So readings are
sourced from there: a stream that listened on the topics would miss those sent during its election.
"""

import asyncio
import secrets
from typing import Any

from fusion.cluster.bucket import Bucket
from fusion.cluster.engine import Denied, Engine
from fusion.cluster.settings import ClusterConfig
from fusion.cluster.subjects import Capture
from fusion.errors import RunError
from fusion.messages import SECOND

GROUP = "workers"
ABSENCE = 3 * SECOND
"""After so long without a sign of life, the servers let a worker's place and its pins go."""
MOST_UNACKNOWLEDGED = 512
ACKNOWLEDGED, OVERHEARD = "a", "o"
"""In a reading's subject: whether it came by MQTT's own stream, or was heard on its topic."""

_MQTT_STREAM, _MQTT_PREFIX = "$MQTT_msgs", "$MQTT.msgs."
_NAME_IN_USE, _NOT_CLUSTERED = 10058, 10074


class Layout:
    def __init__(self, engine: Engine, config: ClusterConfig) -> None:
        self.engine, self.config, name = engine, config, config.name
        self.stream = f"{name}_readings"
        self.states, self.workers = (
            Bucket(engine, f"{name}_states"),
            Bucket(engine, f"{name}_workers"),
        )
        self.replicas = config.replicas or (3 if engine.is_clustered else 1)
        self.identity = ""
        """Of the stream of readings. If it is made anew, its sequence begins again."""

    def consumer(self, partition: int) -> str:
        """As JetStream's API names it."""
        return f"{self.stream}.p{partition}"

    async def make_buckets(self) -> None:
        await self._ensure(self.states.definition())
        await self._ensure(self.workers.definition(max_age=ABSENCE, storage="memory"))

    async def make_streams(self, captures: list[Capture]) -> None:
        name, partitions = self.config.name, self.config.partitions

        def source(stream: str, origin: str, mark: str) -> dict[str, Any]:
            transforms = [each.transform(origin, name, mark, partitions) for each in captures]
            return {"name": stream, "subject_transforms": transforms}

        # The server would make this one only when the first device connects.
        await self._ensure(
            {"name": _MQTT_STREAM, "subjects": [f"{_MQTT_PREFIX}>"], "retention": "interest"}
        )
        sources = [source(_MQTT_STREAM, _MQTT_PREFIX, ACKNOWLEDGED)]
        if self.config.qos0:
            heard = [each.subject for each in captures]
            overheard = {"name": f"{name}_overheard", "subjects": heard, "retention": "workqueue"}
            await self._ensure(overheard | {"no_ack": any(each[0] == "*" for each in heard)})
            sources.append(source(f"{name}_overheard", "", OVERHEARD))
        readings = {"name": self.stream, "retention": "workqueue", "sources": sources}
        found = await self._ensure(readings | {"metadata": {"identity": secrets.token_hex(4)}})
        self.identity = found["metadata"]["identity"]
        existing = await self._consumers_of(self.stream)
        for number in range(partitions):
            if f"p{number}" not in existing:
                await self._make_consumer(number)
        await self._await_sourcing()

    async def _ensure(self, definition: dict[str, Any]) -> dict[str, Any]:
        name, ask = definition["name"], self.engine.ask
        while True:
            try:
                return dict((await ask(f"STREAM.INFO.{name}"))["config"])
            except Denied as error:
                if not error.is_absent:
                    raise RunError(f"the stream {name} cannot be read: {error}") from None
            try:
                await ask(f"STREAM.CREATE.{name}", definition | {"num_replicas": self.replicas})
            except Denied as error:
                if error.code != _NAME_IN_USE:  # Another worker was quicker.
                    hint = ". `qos0: false` does without it" * name.endswith("_overheard")
                    if error.code == _NOT_CLUSTERED:
                        hint = ". This server stands alone, so set `cluster.replicas` to 1"
                    raise RunError(f"the stream {name} cannot be made: {error}{hint}") from None

    async def _make_consumer(self, partition: int) -> None:
        config = {
            "durable_name": f"p{partition}",
            "filter_subject": f"{self.config.name}.{partition}.>",
            "ack_policy": "explicit",
            "ack_wait": 2 * ABSENCE,
            "max_ack_pending": MOST_UNACKNOWLEDGED,
            "priority_policy": "pinned_client",
            "priority_groups": [GROUP],
            "priority_timeout": ABSENCE,
        }
        asked = {"stream_name": self.stream, "config": config}
        await self.engine.ask(f"CONSUMER.CREATE.{self.consumer(partition)}", asked)

    async def _await_sourcing(self) -> None:
        """MQTT's stream keeps a reading only if a consumer already waits for it."""
        while self.stream not in [
            (each["config"].get("metadata") or {}).get("_nats.src.stream")
            for each in (await self._consumers_of(_MQTT_STREAM)).values()
        ]:
            await asyncio.sleep(0.1)

    async def _consumers_of(self, stream: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        while True:
            page = await self.engine.ask(f"CONSUMER.LIST.{stream}", {"offset": len(found)})
            found |= {each["name"]: each for each in page["consumers"] or ()}
            found |= {name: {"config": {}} for name in page.get("missing") or ()}
            if len(found) >= page["total"] or not page["consumers"]:
                return found
