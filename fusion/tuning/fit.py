"""Tune one filter on one set of data."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fusion.config import loader
from fusion.config.places import Findings, Place
from fusion.config.rules import Gate
from fusion.errors import ConfigError
from fusion.kernels.scan import Array
from fusion.ledger import log
from fusion.models.filter import FilterModel
from fusion.models.scope import Tables
from fusion.series.passes import Score
from fusion.tracking.stepper import Stepper
from fusion.tuning.likelihood import Likelihood
from fusion.tuning.recording import Record
from fusion.tuning.search import Chart, minimise
from fusion.tuning.unknowns import Keys, Unknown, put

MOST_GATINGS = 8
MOST_REFUSED = 1e-4
LEAST_KEPT = 0.95
"""The share of the data that must be left, where the gates never settle."""
PLAUSIBLE = 2
"""A value that costs less log-likelihood than this is inside the 95% interval."""
VAGUE_LOG, VAGUE_UNITS = 0.7, 30
"""A standard error beyond a factor of two, or 30 times what it would be with the others known."""
LONG_TAILS = (
    "the errors have long tails, so each round's gates refused more. These values fit {:.0%} of the"
    " data. Check how much a run with them gates, and widen the gate if that is too much"
)

Progress = Callable[[str], None]


class Value(NamedTuple):
    old: float
    new: float
    std: float
    """The standard error of `new`. Infinite where the data cannot tell the value."""
    note: str = ""


@dataclass(frozen=True)
class Tuning:
    values: dict[str, Value]
    """By their keys in the filter. For an equation or a full matrix it is a factor on that."""
    nis: dict[str, tuple[float, float]]
    """Each sensor's mean NIS for one part, before and after. It is near 1 if the noise is right."""
    log_likelihood: float
    config: dict[str, Any]
    """The filter's section with the new values, and any tables. `Filter` takes it."""


class Fit:
    def __init__(
        self, section: Keys, unknowns: Sequence[Unknown], tables: Tables, at: Place
    ) -> None:
        self._section, self._unknowns, self._place = section, unknowns, at
        self._positive = np.array([unknown.is_positive for unknown in unknowns])
        self._old = np.array([float(unknown.start) for unknown in unknowns])
        model = _symbolic_model(section, unknowns, tables, at)
        self._plain, self._gated = _with_gates(model, lambda _: None), _with_gates(model, _widened)

    def run(self, record: Record, progress: Progress) -> Tuning:
        """First with no gate, since under a poor guess it would refuse the good readings.

        Then what the gates refuse under the values found is left out, until those values settle.
        Errors with long tails never do: each round would refuse more, and find less noise.
        """
        values, stepper, shares = self._old, Stepper(self._plain), [1.0] * len(self._plain.sensors)
        likelihood = Likelihood(stepper.programs)
        has_gates = any(sensor.config.gate for sensor in self._gated.sensors)
        most = 0.0
        for turn in range(1 + MOST_GATINGS * has_gates):
            if turn == 1:
                stepper, shares = Stepper(self._gated), [s.kept_share for s in self._gated.sensors]
            stepper.unknowns = values.tobytes()
            likelihood.use(batches := record(stepper), values, shares)
            if not likelihood.parts or math.isinf(before := likelihood.cost(values)):
                raise ConfigError(self._place.tell("it fuses none of this data. Try `fusion run`"))
            doing = f"round {turn + 1}, {likelihood.parts:,.0f} numbers"
            progress(f"{doing}: log-likelihood {-before:,.1f}, searching")
            values = minimise(likelihood.cost, values, self._positive)
            progress(f"{doing}: log-likelihood {-(after := likelihood.cost(values)):,.1f}")
            if likelihood.parts >= LEAST_KEPT * (most := max(most, likelihood.parts)):
                broad = batches, values, shares
            if not has_gates or (turn and before - after < 0.1):
                break
        else:
            if likelihood.parts < LEAST_KEPT * most:
                likelihood.use(*broad)
                values = broad[1]
                log.warning("%s", self._place.tell(LONG_TAILS.format(likelihood.parts / most)))
        return self._findings(likelihood, values)

    def _findings(self, likelihood: Likelihood, best: Array) -> Tuning:
        chart, values, found = Chart(likelihood.cost, best, self._positive), best.copy(), {}

        def allows(k: int, value: float) -> bool:
            trial = np.where(np.arange(len(best)) == k, value, values)
            return likelihood.cost(trial) < chart.base + PLAUSIBLE

        for k, (unknown, units) in enumerate(zip(self._unknowns, chart.errors(), strict=True)):
            std = units * chart.scales[k]
            note = "a factor on what is written" if unknown.number is None else ""
            if units > VAGUE_UNITS or (unknown.is_positive and std > VAGUE_LOG):
                std, note = math.inf, "the data cannot tell it apart from other values"
                if allows(k, unknown.start):
                    values[k], note = unknown.start, "the data cannot tell it, so it is kept"
                elif allows(k, 1e-3 * best[k]):
                    note = "the data cannot tell it from zero"
            std *= best[k] if unknown.is_positive else 1
            found[unknown.label] = Value(unknown.start, float(values[k]), float(std), note)
        before, after = likelihood.totals(self._old), likelihood.totals(values)
        nis = {
            sensor.tap.name: (_mean_nis(old), _mean_nis(new))
            for sensor, old, new in zip(self._plain.sensors, before, after, strict=True)
        }
        section = copy.deepcopy(self._section)
        for unknown, value in zip(self._unknowns, values, strict=True):
            for path, text in unknown.sites.items() if value != unknown.start else ():
                put(section, path, unknown.text(text, value))
        return Tuning(found, nis, float(after[:, Score.LOG_LIKELIHOOD].sum()), section)


def _with_gates(model: FilterModel, change: Callable[[Gate], Gate | None]) -> FilterModel:
    sensors = {
        name: sensor.model_copy(update={"gate": sensor.gate and change(sensor.gate)})
        for name, sensor in model.config.sensors.items()
    }
    return replace(
        model,
        config=model.config.model_copy(update={"sensors": sensors}),
        sensors=[replace(each, config=sensors[each.tap.name]) for each in model.sensors],
    )


def _widened(gate: Gate) -> Gate:
    """Each good reading that is left out biases the fit, so a tight gate is opened for it."""
    wide = gate.model_copy(update={"sigma": None, "probability": 1 - MOST_REFUSED})
    return wide if gate.tail > MOST_REFUSED else gate


def _mean_nis(totals: Array) -> float:
    return float(totals[Score.NIS] / totals[Score.PARTS]) if totals[Score.PARTS] else math.nan


def _symbolic_model(
    section: Keys, unknowns: Sequence[Unknown], tables: Tables, at: Place
) -> FilterModel:
    """The optimal filter for fixed noise, with a symbol for each unknown. It publishes nothing."""
    section = {k: v for k, v in copy.deepcopy(section).items() if k not in ("publish", "smooth")}
    if section.pop("gain", None):
        for state in (section.get("state") or {}).values():
            if state and "initial" in state and not section.get("covariance"):
                state.setdefault("std", "1000")
    for sensor in section["sensors"].values():
        sensor.pop("adapt", None)
    symbols = {f"tuned_value_{k}": str(unknown.start) for k, unknown in enumerate(unknowns)}
    section["parameters"] = symbols | (section.get("parameters") or {})
    for name, unknown in zip(symbols, unknowns, strict=True):
        for path, text in unknown.sites.items():
            put(section, path, unknown.symbolic(text, name))
    place = Place(Findings(at.findings.file, at.findings.folder, dict(at.findings.lines)), at.path)
    if config := loader.load_filter(section, tables, place):
        model = FilterModel.read(str(at.path[-1:]), config, tables, place, list(symbols))
    place.findings.raise_errors()
    return model
