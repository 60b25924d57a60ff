"""Take the outbox's publications over NATS."""

import asyncio
from collections.abc import Callable
from itertools import count

from fusion.cluster import subjects
from fusion.cluster.engine import ANSWER_SECONDS, RETRY_SECONDS, Engine, Unreachable
from fusion.mqtt.outbox import WINDOW
from fusion.pipeline.cancellation import heed_cancellation


class Carrier:
    """A publication counts as sent once a server has answered a ping that followed it."""

    most_in_flight = WINDOW

    def __init__(self, engine: Engine) -> None:
        self._client, self._numbers = engine.client, count()
        self.most_bytes = engine.client.max_payload
        self._waiting: list[tuple[int, str, bytes]] = []
        self._news = asyncio.Event()
        self._sent: Callable[[int, str | None], None] = lambda *_: None

    def on_sent(self, sent: Callable[[int, str | None], None]) -> None:
        self._sent = sent

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        self._waiting.append((number := next(self._numbers), topic, payload))
        self._news.set()
        return number

    async def run(self) -> None:
        while True:
            heed_cancellation()
            await self._news.wait()
            self._news.clear()
            batch, self._waiting = self._waiting, []
            fit = [each for each in batch if subjects.is_fit(each[1])]
            while not await self._send(fit):
                heed_cancellation()
                await asyncio.sleep(RETRY_SECONDS)
            numbers = {number for number, _, _ in fit}
            for number, _, _ in batch:
                self._sent(number, None if number in numbers else "NATS has no such subject")

    async def _send(self, batch: list[tuple[int, str, bytes]]) -> bool:
        client = self._client
        reconnections = client.stats["reconnects"]
        if not client.is_connected:
            return False
        try:
            for _, topic, payload in batch:
                await client.publish(subjects.subject_of(topic), payload)
            await client.flush(ANSWER_SECONDS)  # type: ignore[arg-type]
        except Unreachable:
            return False
        return bool(client.stats["reconnects"] == reconnections)
