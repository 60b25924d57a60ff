"""What a run asks of whatever keeps its state."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping

from fusion.store.keeper import Keeper

Idle = Callable[[], Awaitable[None]]
"""Returns once every node has dealt with all that it was sent."""


class Store(ABC):
    @abstractmethod
    def open(self, keepers: Mapping[str, Keeper]) -> None:
        """Before anything flows. Raises ConfigError, and then has changed nothing."""

    @abstractmethod
    async def run(self, idle: Idle) -> None:
        """Runs until it is cancelled."""

    @abstractmethod
    async def finish(self) -> None:
        """The nodes have drained, and the connections still stand."""

    @abstractmethod
    def close(self) -> None:
        """Let go, after a failure too."""
