"""A JetStream key-value bucket: compare-and-set in bulk, and reading many values at once."""

import asyncio
import base64
import json
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from fusion.cluster.engine import ANSWER_SECONDS, Denied, Engine, Unreachable

PAGE = 500
WRITE_SECONDS = 2 * ANSWER_SECONDS


class Value(NamedTuple):
    key: str
    content: bytes
    revision: int
    """To write: the one that must still stand, or zero if there must be none."""


class Bucket:
    def __init__(self, engine: Engine, name: str) -> None:
        self.stream, self._prefix, self._engine = f"KV_{name}", f"$KV.{name}.", engine

    def definition(self, **settings: Any) -> dict[str, Any]:
        return {
            "name": self.stream,
            "subjects": [f"{self._prefix}>"],
            "max_msgs_per_subject": 1,
            "discard": "new",
            "allow_direct": True,
            "allow_rollup_hdrs": True,
            "deny_delete": True,
        } | settings

    async def get(self, key: str) -> Value | None:
        """From the leader. With a wildcard, the value that was written last."""
        try:
            asked = {"last_by_subj": self._prefix + key}
            message = (await self._engine.ask(f"STREAM.MSG.GET.{self.stream}", asked))["message"]
        except Denied as error:
            if error.is_absent:
                return None
            raise
        return Value(key, base64.b64decode(message.get("data", "")), message["seq"])

    async def keys(self) -> list[str]:
        """Raises one of `Unreachable`."""
        asked = {"subjects_filter": f"{self._prefix}>"}
        state = (await self._engine.ask_once(f"STREAM.INFO.{self.stream}", asked))["state"]
        return sorted(each.removeprefix(self._prefix) for each in state.get("subjects") or ())

    async def pages(self, pattern: str) -> AsyncIterator[list[Value]]:
        """Every value whose key matches, oldest first. Raises one of `Unreachable`.

        Any replica may answer, and one may lag, so it reads until it has the leader's last.
        """
        last, reached = await self.get(pattern), 0
        while last and reached < last.revision:
            if page := await self._page(pattern, reached + 1):
                reached = page[-1].revision
                yield page
            else:
                await asyncio.sleep(0.01)
                last = await self.get(pattern)

    async def put(self, key: str, content: bytes) -> None:
        """Whatever stands. Raises one of `Unreachable`."""
        reply = await self._engine.client.request(self._prefix + key, content, ANSWER_SECONDS)
        if _revision(reply.data) is None:
            raise TimeoutError("the value was not taken")

    async def swap(self, values: Sequence[Value]) -> list[int | None]:
        """The new revision of each. None if another wrote first, or if no answer came."""
        client, answers, done = self._engine.client, dict[int, int | None](), asyncio.Event()

        async def note(reply: Msg) -> None:
            answers[int(reply.subject.rpartition(".")[2])] = _revision(reply.data)
            if len(answers) == len(values):
                done.set()

        if values:
            with suppress(*Unreachable):
                async with (
                    self._listening(".*", note) as (inbox, _),
                    asyncio.timeout(WRITE_SECONDS),
                ):
                    for k, (key, content, revision) in enumerate(values):
                        expected = {"Nats-Expected-Last-Subject-Sequence": str(revision)}
                        await client.publish(self._prefix + key, content, f"{inbox}.{k}", expected)
                    await done.wait()
        return [answers.get(k) for k in range(len(values))]

    async def remove(self, key: str, revision: int | None = None) -> None:
        """With a `revision`, one that is newer stays."""
        asked = {"filter": self._prefix + key} | ({"seq": revision + 1} if revision else {})
        await self._engine.ask_once(f"STREAM.PURGE.{self.stream}", asked)

    async def _page(self, pattern: str, first: int) -> list[Value]:
        asked = json.dumps({"seq": first, "next_by_subj": self._prefix + pattern, "batch": PAGE})
        page: list[Value] = []
        async with self._listening() as (inbox, replies):
            subject = f"$JS.API.DIRECT.GET.{self.stream}"
            await self._engine.client.publish(subject, asked.encode(), inbox)
            while True:
                message = await replies.next_msg(ANSWER_SECONDS)
                if "Status" in (headers := message.headers or {}):
                    return page
                key = headers["Nats-Subject"].removeprefix(self._prefix)
                page.append(Value(key, message.data, int(headers["Nats-Sequence"])))

    @asynccontextmanager
    async def _listening(
        self, tail: str = "", note: Callable[[Msg], Awaitable[None]] | None = None
    ) -> AsyncIterator[tuple[str, Subscription]]:
        inbox = self._engine.client.new_inbox()
        subscription = await self._engine.client.subscribe(inbox + tail, cb=note)
        try:
            yield inbox, subscription
        finally:
            await subscription.unsubscribe()


def _revision(answer: bytes) -> int | None:
    acknowledgement = json.loads(answer or b"{}")
    return None if "error" in acknowledgement else acknowledgement.get("seq")
