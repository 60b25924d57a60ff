"""A pipeline's hold on its broker: connect, and connect again after a loss.

Messages come in on one connection and go out on another. A slow sink stops the reading of the
first, and could never recover if its acknowledgements came the same way.
"""

import asyncio
import random
import secrets
import time
from dataclasses import replace
from typing import TYPE_CHECKING

from fusion.errors import RunError
from fusion.ledger import log
from fusion.mqtt import embedded
from fusion.mqtt.intake import Intake
from fusion.mqtt.outbox import Outbox
from fusion.mqtt.settings import Access
from fusion.mqtt.transport import Transport
from fusion.pipeline.arrivals import Arrivals

if TYPE_CHECKING:
    from fusion.mqtt.session import Identity

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 10.0
SHORT_LIFE, FLAPS = 3 * LONGEST_PAUSE, 3

Role = Intake | Outbox


class Link(Transport):
    def __init__(self, access: Access, arrivals: Arrivals) -> None:
        super().__init__(arrivals)
        self.access, self.intake = access, Intake(self.router)
        self.client_id = access.config.client_id or f"fusion-{secrets.token_hex(5)}"
        self._connected: set[Role] = set()
        is_embedded = access.address.scheme == "embedded"
        self._version = access.config.version or ("3.1.1" if is_embedded else None)

    @property
    def description(self) -> str:
        return f"connected to {self.access.address}" if self._roles else ""

    @property
    def connections(self) -> dict[str, bool]:
        return {name: role in self._connected for name, role in self._roles.items()}

    def stop(self) -> None:
        super().stop()
        self.intake.close()

    async def run(self) -> None:
        if not self._roles:
            self.ready.set()
            return
        from fusion.mqtt.session import Identity

        if self.access.address.scheme == "embedded":
            address = await asyncio.to_thread(embedded.serve, self.access.address)
            self.access = replace(self.access, address=address)
        first = Identity(self.client_id, self.intake.is_durable, self.access.config.status)
        identities = first, Identity(f"{self.client_id}-out", False, None)
        try:
            async with asyncio.TaskGroup() as group:
                for role, identity in zip(self._roles.values(), identities, strict=False):
                    group.create_task(self._keep_connected(role, identity))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    @property
    def _roles(self) -> dict[str, Role]:
        roles: dict[str, Role] = {"in": self.intake} if self.router.subscribers else {}
        return roles | ({"out": self.outbox} if self.outbox.is_used else {})

    async def _keep_connected(self, role: Role, identity: "Identity") -> None:
        from fusion.mqtt.session import Lost, Refused, Unwelcome

        address, falls_back = self.access.address, False
        pause, told, flaps = FIRST_PAUSE, "", 0
        while True:
            # The fallback is for one attempt: a broker that is going down hangs up too.
            version_5, falls_back = self._version != "3.1.1" and not falls_back, False
            began = time.monotonic()
            try:
                farewell = await self._hold(role, identity, version_5=version_5)
                cause, told = "the connection was lost" + (f" ({farewell})" if farewell else ""), ""
                flaps = flaps + 1 if time.monotonic() - began < SHORT_LIFE else 0
            except Lost as error:
                cause, flaps = str(error), 0
                # Later on, a refusal may be a broker that is being set up anew, and will pass.
                if isinstance(error, Refused) and not self.ready.is_set():
                    raise RunError(f"cannot use the broker at {address}: {cause}") from None
                if isinstance(error, Unwelcome) and version_5 and not self._version:
                    falls_back = True
                    continue
            if flaps == FLAPS:
                log.warning(
                    "%s keeps closing the connection. The likely cause is another process with "
                    "the same client id, %r",
                    *(address, identity.client_id),
                )
            elif cause != told and self._speaks(role):
                log.warning("%s: %s. Trying again", address, cause)
            told = cause
            pause = FIRST_PAUSE if time.monotonic() - began > SHORT_LIFE else pause
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE)

    def _speaks(self, role: Role) -> bool:
        """What befalls both connections is told once."""
        first = next(iter(self._roles.values()))
        return role is first or (first in self._connected and self.ready.is_set())

    async def _hold(self, role: Role, identity: "Identity", *, version_5: bool) -> str:
        """Until the connection ends. Gives the broker's reason, if any."""
        from fusion.mqtt.session import OFFLINE, ONLINE, Session

        session = Session(self.access, identity, version_5=version_5)
        role.attach(session)
        async with session.connected():
            await role.prepare(session)
            self._connected.add(role)
            if identity.status_topic:
                session.publish(identity.status_topic, ONLINE, 1, retain=True)
            if all(self.connections.values()):
                if self.ready.is_set():
                    log.info("%s: connected", self.access.address)
                self.ready.set()
            serving = asyncio.create_task(role.serve(session))
            try:
                await asyncio.wait([serving, session.ended], return_when=asyncio.FIRST_COMPLETED)
                if serving.done():
                    serving.result()
            finally:
                serving.cancel()
                self._connected.discard(role)
                if identity.status_topic and not session.ended.done():  # A goodbye voids the will.
                    session.publish(identity.status_topic, OFFLINE, 0, retain=True)
        if session.failure:
            raise session.failure
        return session.farewell
