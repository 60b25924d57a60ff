"""Recover a cancellation that a library has lost."""

import asyncio


def heed_cancellation() -> None:
    """aiomqtt and nats-py lose one that meets a server's answer, or put an error in its place."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
