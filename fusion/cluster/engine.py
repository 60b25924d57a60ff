"""The connection to NATS, and requests to JetStream that outlast a server's failure."""

import asyncio
import json
import ssl
import time
from importlib.util import find_spec
from typing import Any

import nats.errors
from nats.aio.client import Client, RawCredentials

from fusion.cluster.settings import Access
from fusion.errors import ConfigError, RunError
from fusion.ledger import Ledger
from fusion.pipeline.cancellation import heed_cancellation

ANSWER_SECONDS, RETRY_SECONDS = 1.5, 0.2
START_SECONDS = 30
"""How long servers that take connections may go without JetStream, before that is an error."""
OLDEST = (2, 14)
"""Pinned clients came with 2.11. Resetting a consumer, and sourcing without loss, with this one."""

Unreachable = (nats.errors.Error, TimeoutError, OSError)


class Denied(Exception):
    """JetStream's answer is no, and asking again would not change it."""

    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(error.get("description", "refused"))
        self.is_absent, self.code = error.get("code") == 404, error.get("err_code")


class Engine:
    def __init__(self, access: Access) -> None:
        self.client, self.address = Client(), ", ".join(access.servers)
        self.is_established = False
        """Until then, what would be waited out later is an error."""
        self._access, self._ledger = access, Ledger("cluster")
        self._refusal: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    async def connect(self) -> None:
        access, token = self._access, self._access.config.token
        signed = (
            RawCredentials(access.credentials.get_secret_value()) if access.credentials else None
        )
        if signed and not find_spec("nkeys"):
            raise ConfigError("`cluster.credentials` needs nkeys: pip install 'nats-py[nkeys]'")
        connecting = self.client.connect(
            access.servers,
            name=access.config.name,
            user=access.username,
            password=access.password.get_secret_value() if access.password else None,
            token=token.get_secret_value() if token else None,
            user_credentials=signed,
            tls=access.tls,
            error_cb=self._note_error,
            max_reconnect_attempts=-1,
            reconnect_time_wait=1,
            ping_interval=2,
            pending_size=16 * 2**20,
        )
        await self._unless_refused(connecting)
        version = self.client.connected_server_version
        if (version.major, version.minor) < OLDEST:
            versions = (
                f"{version.major}.{version.minor}, and a cluster needs {OLDEST[0]}.{OLDEST[1]}"
            )
            raise RunError(f"{self.address} runs nats-server {versions}")

    @property
    def is_clustered(self) -> bool:
        return bool(self.client._server_info.get("cluster"))

    async def ask(self, subject: str, body: Any = None) -> dict[str, Any]:
        """A request to JetStream's API, until it is answered. Raises Denied."""
        began = time.monotonic()
        while True:
            heed_cancellation()
            try:
                return await self.ask_once(subject, body)
            except Unreachable as error:
                cause = str(error) or "no answer"
            waited = time.monotonic() - began
            if not self.is_established and (waited > START_SECONDS or self._refusal.done()):
                cause = (
                    self._refusal.result() if self._refusal.done() else f"no JetStream ({cause})"
                )
                raise RunError(f"cannot use the cluster at {self.address}: {cause}")
            if waited > 3 * ANSWER_SECONDS:
                self._ledger.warn("", "engine", f"waiting for JetStream: {cause}")
            await asyncio.sleep(RETRY_SECONDS)

    async def ask_once(self, subject: str, body: Any = None) -> dict[str, Any]:
        """Raises Denied, or one of `Unreachable`."""
        payload = b"" if body is None else json.dumps(body).encode()
        reply = await self.client.request(f"$JS.API.{subject}", payload, ANSWER_SECONDS)
        answer: dict[str, Any] = json.loads(reply.data)
        if error := answer.get("error"):
            # No leader as yet, or not every server has joined.
            if error.get("code") == 503 or error.get("err_code") == 10005:
                raise TimeoutError(error.get("description"))
            raise Denied(error)
        return answer

    async def close(self) -> None:
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                if self.client.is_connected:
                    await self.client.flush()
                await self.client.close()
        except (*Unreachable, AssertionError):  # It asserts if it never connected.
            pass

    async def _unless_refused(self, work: Any) -> None:
        task: asyncio.Future[Any] = asyncio.ensure_future(work)
        try:
            await asyncio.wait([task, self._refusal], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                raise RunError(
                    f"cannot use the cluster at {self.address}: {self._refusal.result()}"
                )
            task.result()
        finally:
            task.cancel()

    async def _note_error(self, error: Exception) -> None:
        cause = str(error) or type(error).__name__
        if not self.is_established and (refusal := self._as_refusal(error)):
            if not self._refusal.done():
                self._refusal.set_result(refusal)
        else:
            self._ledger.warn("", type(error).__name__, f"{self.address}: {cause}. Trying again")

    def _as_refusal(self, error: Exception) -> str | None:
        """Why trying again would not help, if it would not."""
        if isinstance(error, nats.errors.SecureConnWantedError):
            return "it does not offer TLS, so nothing was sent to it"
        if isinstance(error, ssl.SSLCertVerificationError):
            cause = error.verify_message.rstrip(".")
            return f"its certificate is not trusted: {cause}. Check the host name and `tls.ca`"
        if isinstance(error, ssl.SSLError):
            return f"TLS failed ({error.reason}). It may want a client certificate, as `tls.cert`"
        if "violation" in str(error).lower():
            return f"{str(error).removeprefix('nats: ')}. Check the credentials"
        return None
