"""One filter, stepped by the caller."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from fusion.api.follower import Follower
from fusion.config import loader
from fusion.config.places import Place
from fusion.errors import ConfigError, listed, unknown
from fusion.formats.stamps import parse_stamp
from fusion.ledger import log
from fusion.messages import Message
from fusion.models.filter import FilterModel
from fusion.models.scope import Tables
from fusion.series.estimates import Estimator, Series
from fusion.series.rows import Data, Rows
from fusion.tracking.estimate import Estimate
from fusion.tracking.stepper import Stepper
from fusion.tracking.tracker import Tracker
from fusion.tuning.fit import Fit, Tuning
from fusion.tuning.recording import from_rows
from fusion.tuning.unknowns import check_parameters, find_unknowns


class Written(NamedTuple):
    """One filter's section, before it is validated."""

    name: str
    section: Any
    table_sections: dict[str, Any]
    tables: Tables
    place: Place


def find_section(config: loader.Config, name: str | None) -> Written:
    data, root = loader.read(config)
    data = data if isinstance(data, dict) else {}
    sections = data.pop("tables", None) or {}
    tables, place = loader.load_tables(sections, root / "tables"), root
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
    return Written(name or "filter", data, sections, tables, place)


def load_model(written: Written) -> FilterModel:
    name, data, _, tables, place = written
    if section := loader.load_filter(data, tables, place):
        model = loader.read_model(name, section, tables, place)
    place.findings.raise_errors()
    model.advise()
    for warning in place.findings.warnings:
        log.warning("%s", warning)
    return model


class Filter:
    """A filter with no pipeline around it, under the same rules as in one.

    `config` is a pipeline, whose sources and sinks are not used, or one filter's section. In the
    second form, a sensor's or control's `input` defaults to its own name.
    """

    def __init__(self, config: loader.Config, name: str | None = None) -> None:
        self._written = find_section(config, name)
        self._model = load_model(self._written)
        self._stepper = Stepper(self._model, self._model.config.publish.include)
        self._inputs = self._model.inputs

    @property
    def names(self) -> tuple[str, ...]:
        """The states, in the order of `Estimate.mean`."""
        return tuple(self._model.space.names)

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
        self._tracker.take(input, (Message(parse_stamp(time), key, fields),))
        return self._collect()

    def follow(self, sensor: str | None = None, *, key: str | None = None) -> Follower:
        """One track for a tight loop, from the declared start. `sensor` if there are several."""
        return Follower(self._stepper, sensor, key)

    def finish(self) -> list[Estimate]:
        """After the last `step`: the estimates that `smooth` or `publish.every` still hold."""
        self._tracker.finish()
        return self._collect()

    def filter(
        self, data: Data, time: ArrayLike | None = None, *, keys: Sequence[str] | None = None
    ) -> Series:
        """Filter whole series, each from the declared start. It leaves what `step` holds alone.

        `data` maps each field to an array of (rows,) or (series, rows), with NaN for a missing
        value. One array will do, with the fields on its last axis. `time` is in seconds or
        datetime64, and by default a row is one period or one second.
        """
        return self._estimator.estimate(Rows(self._model, data, time, keys), smooth=False)

    def smooth(
        self, data: Data, time: ArrayLike | None = None, *, keys: Sequence[str] | None = None
    ) -> Series:
        """As `filter`, but each row's estimate has the benefit of its whole series."""
        return self._estimator.estimate(Rows(self._model, data, time, keys), smooth=True)

    def tune(
        self,
        data: Data,
        time: ArrayLike | None = None,
        *,
        keys: Sequence[str] | None = None,
        parameters: Sequence[str] = (),
    ) -> Tuning:
        """Find the noise, and the named parameters, that make all the series likeliest."""
        _, section, table_sections, tables, place = self._written
        place = Place(replace(place.findings, errors=[]), place.path)
        parameters = [parameters] if isinstance(parameters, str) else parameters
        check_parameters([section], parameters, place)
        if section["type"] == "kl" or not (unknowns := find_unknowns(section, parameters)):
            raise ConfigError(place.tell("this filter has no noise to tune"))
        record = from_rows(Rows(self._model, data, time, keys))
        tuning = Fit(section, unknowns, tables, place).run(record, log.debug)
        for name, table in table_sections.items():
            found = table | {"path": str(place.resolve(table["path"]))}
            tuning.config.setdefault("tables", {})[name] = found
        return tuning

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self._stepper)

    @cached_property
    def _tracker(self) -> Tracker:
        return Tracker(self._model, self._stepper)

    def _collect(self) -> list[Estimate]:
        self._tracker.ledger.dropped.clear()
        estimates = []
        for output in self._tracker.listeners:
            estimates += output.estimates
            output.estimates.clear()
        return estimates
