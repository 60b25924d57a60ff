"""A small HTTP server for GET: one request a connection, from routes to handlers.

It runs in the pipeline's own event loop. So a handler reads the pipeline's state without locks,
and a loop that is stuck fails every probe. Nothing here ever blocks on a client.
"""

import asyncio
import re
import socket
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from typing import NamedTuple

from fusion.ledger import log

MOST_CLIENTS = 64
MOST_REQUEST_BYTES = 16_384
PATIENCE_SECONDS = 10

_HOST = re.compile(rb"\r\nhost:[ \t]*(\S*?)(?::\d+)?[ \t]*(?=\r\n)")


class Response(NamedTuple):
    body: bytes
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "text/plain; charset=utf-8"

    @staticmethod
    def saying(text: str, status: HTTPStatus = HTTPStatus.OK) -> "Response":
        return Response(f"{text}\n".encode(), status)

    @property
    def head(self) -> bytes:
        lines = [
            f"HTTP/1.1 {self.status.value} {self.status.phrase}",
            f"Content-Type: {self.content_type}",
            f"Content-Length: {len(self.body)}",
            "Allow: GET, HEAD",
            "Cache-Control: no-store",
            "Connection: close",
        ]
        return "\r\n".join([*lines, "", ""]).encode()


Routes = Mapping[str, Callable[[], Response]]


def listen(host: str, port: int) -> socket.socket:
    """Raises OSError."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family)


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@asynccontextmanager
async def serving(
    listener: socket.socket, routes: Routes, hosts: Collection[str] = ()
) -> AsyncIterator[None]:
    """Answer on a socket while this lasts, and then close it.

    With `hosts`, a request must name one of them, or a web site could read the pages by pointing
    its own name at this machine.
    """
    clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not server.is_serving():
            writer.transport.abort()
            return
        # The oldest makes way, so that idle clients cannot shut out a probe.
        for oldest in list(clients)[: 1 - MOST_CLIENTS]:
            oldest.cancel()
        task = asyncio.create_task(_converse(reader, writer, routes, hosts))
        clients[task] = writer
        task.add_done_callback(lambda done: _hang_up(clients.pop(done).transport))

    server = await asyncio.start_server(
        admit, sock=listener, limit=MOST_REQUEST_BYTES, start_serving=False
    )
    try:
        await server.start_serving()
        yield
    finally:
        server.close()
        for task in clients:
            task.cancel()
        await asyncio.gather(*clients, return_exceptions=True)


def _hang_up(transport: asyncio.WriteTransport) -> None:
    """Python 3.11 fails to abort a transport that has closed after a long write."""
    if transport.get_write_buffer_size() or not transport.is_closing():
        transport.abort()


async def _converse(
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    routes: Routes,
    hosts: Collection[str],
) -> None:
    with suppress(OSError, EOFError, asyncio.LimitOverrunError):
        async with asyncio.timeout(PATIENCE_SECONDS):
            request = await reader.readuntil(b"\r\n\r\n")
            words = request.partition(b"\r\n")[0].decode("latin-1").split()
            named = [host.decode("latin-1") for host in _HOST.findall(request.lower())]
            if hosts and not (len(named) == 1 and named[0] in hosts):
                response = Response.saying(f"use {' or '.join(hosts)}", HTTPStatus.FORBIDDEN)
            else:
                response = _answer(words, routes)
            writer.write(response.head + (b"" if words[:1] == ["HEAD"] else response.body))
            writer.close()
            await writer.wait_closed()


def _answer(request_line: list[str], routes: Routes) -> Response:
    if len(request_line) != 3:
        return Response.saying("not an HTTP request", HTTPStatus.BAD_REQUEST)
    method, path = request_line[0], request_line[1].partition("?")[0]
    if method not in ("GET", "HEAD"):
        return Response.saying("use GET", HTTPStatus.METHOD_NOT_ALLOWED)
    if path not in routes:
        return Response.saying(f"choose from {', '.join(routes)}", HTTPStatus.NOT_FOUND)
    try:
        return routes[path]()
    except Exception as error:  # A page that fails is no reason to end the run.
        log.warning("%s failed: %s: %s", path, type(error).__name__, error)
        return Response.saying("failed", HTTPStatus.INTERNAL_SERVER_ERROR)
