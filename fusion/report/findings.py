"""What is wrong with a filter, in plain words, and which key of the config to change.

Each finding needs an effect that is both large and beyond chance.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from fusion.config.kullback_leibler import KullbackLeiblerForm
from fusion.models.filter import FilterModel
from fusion.models.sensor import SensorModel
from fusion.report.statistics import WILD, Innovations
from fusion.report.study import Study

FEWEST = 30
"""Readings, below which nothing is said of their statistics."""


class Finding(NamedTuple):
    level: Literal["problem", "note", "good"]
    kind: str
    title: str
    evidence: str
    advice: str = ""
    """Config keys and commands stand between backticks."""


def filter_findings(study: Study) -> Iterator[Finding]:
    model, counts = study.model, study.tracker.ledger.snapshot()
    if not study.witness.tallies:
        yield Finding(
            *("problem", "empty", f"{model.name} has given no estimate"),
            "None of its sensors has taken in a reading.",
            f"Look at the drops, and at `input` and `when` under `filters.{model.name}.sensors`.",
        )
        return
    for sensor, parts in zip(model.sensors, study.innovations, strict=True):
        yield from sensor_findings(model, sensor, parts, counts.get(sensor.tap.name, {}))
    yield from _resets(study, sum(each.get("reset", 0) for each in counts.values()))
    yield from _errors(study)


def sensor_findings(
    model: FilterModel, sensor: SensorModel, parts: Sequence[Innovations], counts: dict[str, int]
) -> Iterator[Finding]:
    name, at = f"{model.name}.{sensor.tap.name}", f"filters.{model.name}.sensors.{sensor.tap.name}"
    if not sum(counts.values()):
        advice = f"Check `{at}.input` and `{at}.when`."
        yield Finding("note", "silent", f"{name} had no readings", "No message reached it.", advice)
    faults: dict[str, dict[str, Innovations]] = defaultdict(dict)
    if not isinstance(model.config, KullbackLeiblerForm):
        for part, innovations in zip(sensor.part_names, parts, strict=True):
            for kind in _faults(innovations):
                faults[kind][part] = innovations
    for kind, found in faults.items():
        yield _tell(kind, found, model, sensor)

    gated = counts.get("gated", 0) + counts.get("faulty", 0)
    share = gated / max(gated + counts.get("fused", 0), 1)
    if (gate := sensor.config.gate) and gated >= 5 and share > 0.05 + 2 * gate.tail:
        yield Finding(
            *("problem", "gated", f"{name}: the gate refuses {share:.0%} of the readings"),
            f"{gated:,} were gated. Of good readings, {100 * gate.tail:.2g}% would be.",
            f"If they are sound, raise the sensor's noise or `{_process_key(model)}`, or widen "
            f"`{at}.gate`. If they are wild, the gate is doing its job.",
        )
    wild = max((part.wild for part in parts), default=0)
    if gate is None and wild and not faults.keys() & {"noise_low", "correlated"}:
        yield Finding(
            *("note", "wild", f"{name}: wild readings are fused"),
            f"{wild:,} lay over {WILD} standard deviations from the prediction.",
            f"To refuse such readings, set `{at}.gate` to `{{probability: 0.999}}`.",
        )


def _faults(part: Innovations) -> Iterator[str]:
    if part.count < FEWEST:
        return
    spread, correlation, chance = part.spread, part.correlation, 1 / math.sqrt(part.count)
    is_off = abs(math.log(max(spread, 1e-9))) > max(0.3, 4.5 * chance)
    if is_off and spread < 1:
        is_sensor = part.noise_factor < 0.7 and part.noise_share > 0.3
        yield "noise_high" if is_sensor else "process_high"
    elif correlation > 0.3:
        yield "correlated"
    elif is_off and abs(part.lean) < 0.5:
        yield "noise_low"
    elif correlation < -0.3:
        yield "process_high"
    persistence = min((1 + correlation) / max(1 - correlation, 1e-9), 9)
    if spread > 0.7 and abs(part.lean) > max(0.2, 4.5 * chance * math.sqrt(max(persistence, 1))):
        yield "biased"


def _tell(
    kind: str, parts: dict[str, Innovations], model: FilterModel, sensor: SensorModel
) -> Finding:
    name, which = f"{model.name}.{sensor.tap.name}", " and ".join(parts)
    at, process = f"filters.{model.name}.sensors.{sensor.tap.name}", _process_key(model)
    first = next(iter(parts.values()))
    spread = math.prod(max(part.spread, 1e-4) for part in parts.values()) ** (1 / len(parts))
    seen = (
        f"Over {first.count:,} readings, the innovations of {which} are {_figure(spread)} times "
        "the size that the filter expects."
    )
    if kind in ("noise_low", "noise_high"):
        factors: dict[str, float] = {}
        for part, innovations in parts.items():
            key = _noise_key(sensor, part)
            factors[key] = max(factors.get(key, 1e-4), innovations.noise_factor)
        factor = math.prod(factors.values()) ** (1 / len(factors))
        times, way = (factor, "low") if kind == "noise_low" else (1 / factor, "high")
        changes = " and ".join(
            f"`{at}.{key}` by {_figure(each**2 if key == 'R' else each)}"
            for key, each in factors.items()
        )
        title = f"{name}: the noise is set about {_figure(times)} times too {way}"
        advice = f"Multiply {changes}, or let `fusion tune` find it."
        return Finding("problem", kind, title, seen, advice)
    if kind == "process_high":
        title = f"{name}: the filter expects more change than there is"
        seen += f" The correlation from one to the next is {first.correlation:.2f}."
        return Finding("problem", kind, title, seen, f"Lower `{process}`, or run `fusion tune`.")
    if kind == "correlated":
        return Finding(
            *("problem", kind, f"{name}: the estimate lags behind the readings"),
            f"The innovations of {which} are correlated: {first.correlation:.2f} from one to the "
            "next, where 0 is right.",
            f"Raise `{process}`, or run `fusion tune`. If that does not help, the model lacks "
            "something, such as a rate or a drifting offset.",
        )
    means = " and ".join(f"{part} by {each.mean:+.2g}" for part, each in parts.items())
    return Finding(
        *("problem", kind, f"{name}: the readings are biased against the estimate"),
        f"On average they differ from the prediction: {means}.",
        f"If the sensor has an offset, correct it in `{at}` or give it a state. If the state has "
        f"a trend, add that to the model or raise `{process}`.",
    )


def _resets(study: Study, resets: int) -> Iterator[Finding]:
    if resets > 0:
        model, tallies = study.model, study.witness.tallies
        keys = sum(tally.resets > 0 for tally in tallies.values())
        yield Finding(
            "problem" if resets > len(tallies) else "note",
            "resets",
            f"{model.name} was reset {'once' if resets == 1 else f'{resets:,} times'}",
            (f"It happened to {keys:,} of {len(tallies):,} keys. " if len(tallies) > 1 else "")
            + "A reset follows a run of gated readings, a clock set back, or a step that failed.",
            f"If the state really moves that fast, raise `{_process_key(model)}`.",
        )


def _errors(study: Study) -> Iterator[Finding]:
    errors, model = study.errors, study.model
    if errors.count < FEWEST:
        return
    mean = _figure(errors.ratio * errors.degrees)
    seen = f"The mean NEES is {mean}, where {errors.degrees} is right."
    then = f"Mend any finding on its sensors first. Then {{}} `{_process_key(model)}`."
    size = math.sqrt(errors.ratio)
    if errors.ratio > 2.5 and errors.beyond > 0.15 * errors.count:
        title = f"{model.name}: the true error is {_figure(size)} times what the filter claims"
        seen += f" {errors.beyond / errors.count:.0%} of estimates exceed its 99% bound."
        advice = then.replace("{}", "raise", 1) + " An offset in a sensor does this too."
        yield Finding("problem", "nees_high", title, seen, advice)
    elif errors.ratio < 0.15 and errors.count >= 200:
        title = f"{model.name}: the true error is only {_figure(size)} of what the filter claims"
        yield Finding("note", "nees_low", title, seen, then.replace("{}", "lower", 1))


def _noise_key(sensor: SensorModel, part: str) -> str:
    config = sensor.config
    if config.geodetic and part not in config.measure:
        return "geodetic.alt_std" if part == "up" and config.geodetic.alt_std else "geodetic.std"
    return f"measure.{part}.std" if config.R is None else "R"


def _process_key(model: FilterModel) -> str:
    if (model.place / "preset" / "noise").path in model.place.findings.lines:
        return f"filters.{model.name}.preset.noise"
    return f"filters.{model.name}.process.{'noise' if model.config.process.Q is None else 'Q'}"


def _figure(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"
