"""JSON Lines on standard output."""

import asyncio
import sys
import threading
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from fusion.config.places import Place
from fusion.formats.jsonl import JsonEncoder
from fusion.messages import Item
from fusion.pipeline.nodes import Context, OutputClosed, Port, Sink, SinkConfig

_one_writer = threading.Lock()


class StdoutConfig(SinkConfig):
    """JSON Lines on standard output."""

    type: Literal["stdout"] = Field(description="`stdout`")

    def build(self, name: str, place: Place, context: Context, feed: Port) -> Sink:
        return StdoutSink(name)


class StdoutSink(Sink):
    async def write(self, items: Sequence[Item]) -> None:
        # In a thread, so that a pager at the far end holds up this sink and not the event loop.
        await asyncio.to_thread(_write, JsonEncoder().encode(items))
        self.ledger.counts[""]["written"] += len(items)


def _write(data: bytes) -> None:
    with _one_writer:
        try:
            if binary := getattr(sys.stdout, "buffer", None):
                binary.write(data)
            else:  # a notebook
                sys.stdout.write(data.decode())
            sys.stdout.flush()
        except BrokenPipeError:
            raise OutputClosed from None
