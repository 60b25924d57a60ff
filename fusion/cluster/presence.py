"""Tell the servers that this worker lives, and learn from them which others do."""

import asyncio
import json
import os
import re
import secrets
import socket
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from fusion.cluster.engine import Denied, Unreachable
from fusion.cluster.layout import Layout
from fusion.cluster.spread import spread
from fusion.pipeline.cancellation import heed_cancellation

BEAT_SECONDS = 0.5


class Presence:
    def __init__(self, layout: Layout) -> None:
        host = re.sub(r"[^A-Za-z0-9-]", "-", socket.gethostname())
        self.name = f"{host}-{os.getpid()}-{secrets.token_hex(2)}"
        self._bucket, self._partitions = layout.workers, layout.config.partitions

    async def shares(self) -> AsyncIterator[set[int]]:
        """The partitions that this worker should ask for, whenever the workers change."""
        share: set[int] = set()
        known: list[str] = []
        trusted_from = 0.0
        while True:
            heed_cancellation()
            try:
                await self._bucket.put(self.name, json.dumps(sorted(share)).encode())
                workers = sorted({self.name, *await self._bucket.keys()})
            except (*Unreachable, Denied):
                # The others could not write either, so for a moment they will seem to be gone.
                trusted_from = time.monotonic() + 5 * BEAT_SECONDS
            else:
                if workers != known and time.monotonic() >= trusted_from:
                    owners, known = spread(self._partitions, workers), workers
                    share = {number for number, owner in enumerate(owners) if owner == self.name}
                    yield share
                    continue
            await asyncio.sleep(BEAT_SECONDS)

    async def leave(self) -> None:
        with suppress(*Unreachable, Denied):
            await self._bucket.remove(self.name)
