"""What both pages say of a whole run: its findings, its sensors and its drops."""

from collections.abc import Iterator, Sequence
from typing import Any

from fusion.ledger import Ledger
from fusion.report.drops import drop_findings, drops_of
from fusion.report.findings import FEWEST, Finding, filter_findings, sensor_findings
from fusion.report.study import Study

_HEALTH = {
    "noise_low": "noise set too low",
    "noise_high": "noise set too high",
    "process_high": "process noise too high",
    "correlated": "estimate lags",
    "biased": "biased",
    "gated": "often gated",
    "wild": "wild readings",
    "silent": "no readings",
}


def summarise(studies: Sequence[Study], ledgers: Sequence[Ledger]) -> dict[str, Any]:
    drops = drops_of(ledgers)
    findings = [each for study in studies for each in filter_findings(study)]
    findings += drop_findings(drops)
    findings.sort(key=lambda finding: finding.level != "problem")
    if not any(finding.level == "problem" for finding in findings):
        findings.insert(0, _verdict(studies))
    return {
        "findings": [finding._asdict() for finding in findings],
        "drops": [drop._asdict() | {"place": drop.place} for drop in drops],
        "sensors": [row for study in studies for row in _sensors(study)],
    }


def _verdict(studies: Sequence[Study]) -> Finding:
    parts = (part for study in studies for sensor in study.innovations for part in sensor)
    if all(part.count < FEWEST for part in parts):
        evidence = f"The noise of a sensor is judged from {FEWEST} readings on."
        return Finding("note", "few", "Too few readings to judge", evidence)
    evidence = "The innovations show no clear sign of wrong noise, bias or lag."
    return Finding("good", "consistent", "The model agrees with its readings", evidence)


def _sensors(study: Study) -> Iterator[dict[str, Any]]:
    model, snapshot = study.model, study.tracker.ledger.snapshot()
    for sensor, parts in zip(model.sensors, study.innovations, strict=True):
        counts = snapshot.get(sensor.tap.name, {})
        found = next(sensor_findings(model, sensor, parts, counts), None)
        level, health = "good", "healthy"
        if found:
            level, health = found.level, _HEALTH[found.kind]
        elif all(part.count < FEWEST for part in parts):
            level, health = "note", "too few readings"
        yield {
            "filter": model.name,
            "sensor": sensor.tap.name,
            "level": level,
            "health": health,
            "readings": sum(counts.values()),
            "fused": counts.get("fused", 0),
            "gated": counts.get("gated", 0) + counts.get("faulty", 0),
            "resets": counts.get("reset", 0),
            "spreads": [part.spread for part in parts if part.count],
        }
