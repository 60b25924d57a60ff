"""A broker inside the process. It cannot be stopped, so it serves until the process ends."""

import logging
import socket
import threading
import time
from functools import cache

from fusion.errors import RunError
from fusion.mqtt.settings import Address

USUAL_PORT = 1883
MOST_PAYLOAD = 16 * 2**20  # iotcore's own limit is 20 KB, less than a 32-state estimate

log = logging.getLogger("fusion")
_one_at_a_time = threading.Lock()


def serve(address: Address) -> Address:
    """The address at which the broker listens. Port 0 is any that is free."""
    with _one_at_a_time:
        return _serve(address.host, address.port)


@cache
def _serve(host: str, wanted: int | None) -> Address:
    from iotcore import IotCoreBroker

    try:
        host = socket.gethostbyname(host)
        try:
            port = _free(host, USUAL_PORT if wanted is None else wanted)
        except OSError:
            if wanted is not None:
                raise
            port = _free(host, 0)
            log.warning("port %d is taken, so the embedded broker uses %d", USUAL_PORT, port)
    except OSError as error:
        cause = f"the embedded broker cannot listen on {host}:{wanted}: {error.strerror}"
        raise RunError(cause) from None
    # It logs each packet as an error.
    logging.getLogger("rumqttd").setLevel(logging.CRITICAL)
    IotCoreBroker(listen=host, port=port, max_payload_size=MOST_PAYLOAD).start()
    _await_listener(host, port)
    return Address("mqtt", "127.0.0.1" if host == "0.0.0.0" else host, port)


def _free(host: str, port: int) -> int:
    with socket.create_server((host, port)) as probe:
        return int(probe.getsockname()[1])


def _await_listener(host: str, port: int) -> None:
    for _ in range(1000):
        try:
            socket.create_connection((host, port), timeout=1).close()
            return
        except OSError:
            time.sleep(0.005)
    raise RunError(f"the embedded broker did not start on {host}:{port}")
