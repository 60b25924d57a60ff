"""One filter, stepped by the caller."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from fusion.config import loader
from fusion.errors import ConfigError, listed, unknown
from fusion.formats.stamps import parse_stamp
from fusion.ledger import log
from fusion.messages import Message
from fusion.models.filter import FilterModel
from fusion.tracking.estimate import Estimate
from fusion.tracking.tracker import Tracker


def load_model(config: loader.Config, name: str | None) -> FilterModel:
    data, root = loader.read(config)
    data = data if isinstance(data, dict) else {}
    tables = loader.load_tables(data.pop("tables", None) or {}, root / "tables")
    place = root
    if isinstance(filters := data.get("filters"), dict):
        if name is None and len(filters) != 1:
            raise ConfigError(root.tell(f"name one of the filters: {listed(filters)}"))
        name = name or next(iter(filters))
        if name not in filters:
            raise ConfigError(root.tell(unknown("filter", name, filters)))
        data, place = filters[name], root / "filters" / name
    else:
        for section in (data.get("controls"), data.get("sensors")):
            for own_name, channel in section.items() if isinstance(section, dict) else ():
                if isinstance(channel, dict):
                    channel.setdefault("input", own_name)
    if section := loader.load_filter(data, tables, place):
        model = loader.read_model(name or "filter", section, tables, place)
    root.findings.raise_errors()
    model.advise()
    for warning in root.findings.warnings:
        log.warning("%s", warning)
    return model


class Filter:
    """A filter with no pipeline around it, under the same rules as in one.

    `config` is a pipeline, whose sources and sinks are not used, or one filter's section. In the
    second form, a sensor's or control's `input` defaults to its own name.
    """

    def __init__(self, config: loader.Config, name: str | None = None) -> None:
        self._tracker = Tracker(load_model(config, name))
        self._inputs = self._tracker.model.inputs

    @property
    def names(self) -> tuple[str, ...]:
        """The states, in the order of `Estimate.mean`."""
        return tuple(self._tracker.model.space.names)

    @property
    def counts(self) -> dict[str, dict[str, int]]:
        """What became of the messages so far, by sensor and outcome."""
        return self._tracker.ledger.snapshot()

    def step(
        self,
        input: str,
        fields: Mapping[str, Any],
        *,
        time: float | str | datetime,
        key: str | None = None,
    ) -> list[Estimate]:
        """Take one message, and give its estimates. A control or a dropped reading gives none."""
        if input not in self._inputs:
            raise ValueError(unknown("input", input, self._inputs))
        tracker = self._tracker
        tracker.take(input, (Message(parse_stamp(time), key, fields),))
        tracker.ledger.dropped.clear()
        estimates = tracker.output.estimates.copy()
        tracker.output.estimates.clear()
        return estimates
