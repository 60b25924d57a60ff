"""A pipeline's hold on its broker: connect, and connect again after a loss.

Messages come in on one connection and go out on another. A slow sink stops the reading of the
first, and could never recover if its acknowledgements came the same way.
"""

import asyncio
import logging
import random
import secrets
import time

from fusion.errors import RunError
from fusion.mqtt import embedded
from fusion.mqtt.intake import Intake, Subscriber
from fusion.mqtt.outbox import Outbox
from fusion.mqtt.settings import MqttConfig

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 10.0

log = logging.getLogger("fusion")


class Link:
    def __init__(self, config: MqttConfig) -> None:
        self.config, self.address = config, config.address
        self.ready = asyncio.Event()
        """Set once every connection and subscription has stood."""
        self._intake: Intake | None = None
        self._outbox: Outbox | None = None
        self._connected: set[Intake | Outbox] = set()

    @property
    def roles(self) -> list[Intake | Outbox]:
        return [role for role in (self._intake, self._outbox) if role is not None]

    def subscribe(self, subscriber: Subscriber) -> None:
        self._intake = self._intake or Intake()
        self._intake.subscribers.append(subscriber)

    def outbox(self) -> Outbox:
        if self._outbox is None:
            self._outbox = Outbox()
        return self._outbox

    def stop(self) -> None:
        for role in self.roles:
            role.close()

    async def run(self) -> None:
        """Runs until it is cancelled."""
        if not self.roles:
            self.ready.set()
            return
        if self.address.scheme == "embedded":
            self.address = await asyncio.to_thread(embedded.serve, self.address)
        name = self.config.client_id or f"fusion-{secrets.token_hex(5)}"
        try:
            async with asyncio.TaskGroup() as group:
                for role, client_id in zip(self.roles, (name, f"{name}-out"), strict=False):
                    group.create_task(self._keep_connected(role, client_id))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _keep_connected(self, role: Intake | Outbox, client_id: str) -> None:
        from fusion.mqtt.session import Lost, Refused

        pause, told = FIRST_PAUSE, None
        while True:
            began = time.monotonic()
            try:
                await self._hold(role, client_id, again=told is not None)
                cause, told = "the connection was lost", None
            except Lost as error:
                cause = str(error)
                # Later on, a refusal may be a broker that is being set up anew, and will pass.
                if isinstance(error, Refused) and not self.ready.is_set():
                    raise RunError(f"the broker at {self.address} refused: {cause}") from None
            if cause != told and role is self.roles[0]:
                log.warning("%s: %s. Trying again", self.address, cause)
            told = cause
            pause = FIRST_PAUSE if time.monotonic() - began > 3 * LONGEST_PAUSE else pause
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE)

    async def _hold(self, role: Intake | Outbox, client_id: str, *, again: bool) -> None:
        from fusion.mqtt.session import Session

        session = Session(self.config, self.address, client_id)
        role.attach(session)
        async with session.connected():
            await role.prepare(session)
            self._connected.add(role)
            if len(self._connected) == len(self.roles):
                self.ready.set()
            if again and role is self.roles[0]:
                log.info("%s: connected", self.address)
            serving = asyncio.create_task(role.serve(session))
            try:
                await asyncio.wait([serving, session.ended], return_when=asyncio.FIRST_COMPLETED)
                if serving.done():
                    serving.result()
            finally:
                serving.cancel()
                self._connected.discard(role)
