"""Which shape each stored key of a filter has."""

from fusion.store.database import Database
from fusion.store.snapshots import Damaged, Shape


class Shapes:
    """A key has its filter's, unless it was set aside while the filter had another."""

    def __init__(self, database: Database, name: str) -> None:
        self._database, self._name = database, name
        self._common: Shape | None = database.fact(f"shape of {name}", Shape)
        self._aside: dict[str, Shape] = database.fact(f"aside in {name}", dict[str, Shape]) or {}

    def of(self, key: str) -> Shape:
        if self._common is None:
            raise Damaged(f"nothing tells what the filter {self._name!r} stored")
        return self._aside.get(key, self._common)

    def save(self, common: Shape, aside: list[str]) -> None:
        others = {key: self.of(key) for key in aside if self.of(key) != common}
        self._database.set_fact(f"shape of {self._name}", common)
        self._database.set_fact(f"aside in {self._name}", others)
