"""Try a rough noise in the real filter: tune it, then widen it until few readings are gated."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from fusion.config.loader import load_plan, read
from fusion.errors import FusionError
from fusion.ledger import log
from fusion.messages import SECOND, Message
from fusion.pipeline.queues import Run
from fusion.scaffold.noise import Noise, rough_noise
from fusion.scaffold.quantities import Quantity
from fusion.tracking.tracker import Tracker
from fusion.tuning.fit import Fit
from fusion.tuning.recording import from_messages
from fusion.tuning.unknowns import find_unknowns

GATE = {"probability": 0.9999}
_MOST_READINGS = 4000
_FEW = 0.01
_MOST_WIDENINGS = 5


def estimate_noise(quantity: Quantity) -> Noise:
    noise, floor = rough_noise(quantity)
    if noise.basis != "estimated":
        return noise
    messages = _messages(quantity)
    with suppress(FusionError):  # The rough values stand where the tuner finds none.
        noise = _tuned(quantity, noise, messages).at_least(floor)
    return _widened(quantity, noise, messages) if noise.is_gated else noise


def velocity_std(quantity: Quantity) -> float:
    """The preset's own, unless the sample moves faster than that allows."""
    speeds = [
        np.abs(np.diff(values, axis=0)).max(axis=1) / np.diff(stamps) * SECOND
        for stamps, values in quantity.series
    ]
    return max(100, 3 * float(np.median(np.concatenate([*speeds, [0]]))))


def _tuned(quantity: Quantity, noise: Noise, messages: list[Message]) -> Noise:
    section, place = read(_section(quantity, noise))
    unknowns = find_unknowns(section, [])
    record = from_messages([Run("sample", list(messages), [])])
    # The tuner's advice would be about a trial filter that the user never sees.
    was_disabled, log.disabled = log.disabled, True
    try:
        tuning = Fit(section, unknowns, {}, place / "trial").run(record, lambda _: None)
    finally:
        log.disabled = was_disabled
    found = {name: float(value) for name, value in tuning.config["parameters"].items()}
    if not all(map(math.isfinite, found.values())):
        return noise
    return noise._replace(sensor=found["sensor"], process=found["process"])


def _widened(quantity: Quantity, noise: Noise, messages: list[Message]) -> Noise:
    """Real errors have long tails. Readings that are plain wild gain nothing from this."""
    share = _gated_share(quantity, noise, messages)
    for _ in range(_MOST_WIDENINGS):
        if share <= _FEW:
            break
        wider = noise._replace(sensor=2 * noise.sensor), noise._replace(process=2 * noise.process)
        less, best = min((_gated_share(quantity, each, messages), each) for each in wider)
        if less > 0.85 * share:
            break
        share, noise = less, best
    return noise


def _gated_share(quantity: Quantity, noise: Noise, messages: list[Message]) -> float:
    config = {"sources": {"sample": {"type": "push", "key": "key"}}}
    plan = load_plan(config | {"filters": {"trial": _section(quantity, noise)}})
    tracker = Tracker(plan.filters["trial"])
    tracker.ledger.is_quiet = True
    tracker.take("sample", messages)
    counts = tracker.ledger.snapshot().get("reading", {})
    return (counts.get("gated", 0) + counts.get("reset", 0)) / len(messages)


def _section(quantity: Quantity, noise: Noise) -> dict[str, Any]:
    axes = ["x", "y"][: len(quantity.fields)]
    preset = {"type": "random_walk", "axes": axes, "noise": "process"}
    if quantity.kind != "number":
        preset |= {"type": "constant_velocity", "velocity_std": str(velocity_std(quantity))}
    sensor = {"input": "sample", "measure": {axis: {"std": "sensor"} for axis in axes}}
    return {
        "type": "kf",
        "parameters": {"sensor": noise.sensor, "process": noise.process},
        "preset": preset,
        "sensors": {"reading": sensor | ({"gate": GATE} if noise.is_gated else {})},
    }


def _messages(quantity: Quantity) -> list[Message]:
    """Stretches from all through the sample, since a log often starts at rest."""
    total = sum(len(each.stamps) for each in quantity.series)
    stride, length = math.ceil(total / _MOST_READINGS), 200
    stretches = [
        (str(key), stamps[start : start + length], values[start : start + length])
        for key, (stamps, values) in enumerate(quantity.series)
        for start in range(0, len(stamps), length)
    ]
    messages = [
        Message(stamp, key if stride == 1 else str(index), dict(zip("xy", row, strict=False)))
        for index, (key, stamps, values) in enumerate(stretches[::stride])
        for stamp, row in zip(stamps.tolist(), values.tolist(), strict=True)
    ]
    return sorted(messages, key=lambda message: message.stamp)
