"""Samples from a few seconds on a topic."""

import asyncio
import signal
from collections import defaultdict
from typing import Any

from fusion.config.loader import load_plan
from fusion.errors import ConfigError, RunError, listed
from fusion.formats.jsonl import decode
from fusion.ledger import Ledger, log
from fusion.messages import Fields
from fusion.mqtt.router import Delivery
from fusion.mqtt.topics import Subscription
from fusion.pipeline.runner import Runner
from fusion.scaffold.brokers import Broker
from fusion.scaffold.keys import key_field, topic_patterns
from fusion.scaffold.samples import MOST_MESSAGES, Sample, columns_of, numeric
from fusion.scaffold.times import Hints, describe, fields_of, time_sections
from fusion.sources.envelope import Envelope
from fusion.sources.mqtt import MqttSourceConfig

MOST_SOURCES = 4
_LEAST_PATIENCE = 5

Heard = list[tuple[Delivery, Fields]]


def sample_topic(broker: Broker, topic: str, seconds: float, hints: Hints) -> list[Sample]:
    """One for each kind of message, the busiest first."""
    mqtt = {name: value for name, value in broker._asdict().items() if value}
    plan = load_plan({"mqtt": mqtt, "sources": {"feed": {"type": "mqtt", "topic": topic}}})
    plan.sources["feed"].ledger.is_quiet = True
    deliveries = asyncio.run(_listen(Runner(plan), seconds))
    if not deliveries:
        raise RunError(f"nothing came on {topic!r} in {seconds:g} s. Check it, or raise --seconds")
    heard = [(each, fields) for each in deliveries for fields in _readings(each.payload)]
    by_topic = defaultdict(list)
    for delivery, fields in heard:
        by_topic[delivery.topic].append(fields)
    shapes = {
        name: found for name, all_ in by_topic.items() if (found := numeric(columns_of(all_)))
    }
    if not shapes:
        raise ConfigError(f"no message on {topic!r} held a number")
    patterns = dict.fromkeys(shapes, topic)
    if hints.key is None:
        patterns = topic_patterns(topic, {name: set(each) for name, each in shapes.items()})
    groups: dict[str, Heard] = defaultdict(list)
    for delivery, fields in heard:
        if delivery.topic in patterns:
            groups[patterns[delivery.topic]].append((delivery, fields))
    busiest = sorted(groups, key=lambda pattern: -len(groups[pattern]))
    samples = [_sample(pattern, groups[pattern], hints) for pattern in busiest[:MOST_SOURCES]]
    if rest := busiest[MOST_SOURCES:]:
        samples[-1].notes.append(f"topics left out: {listed(map(repr, rest), 8)}")
    return samples


async def _listen(runner: Runner, seconds: float) -> list[Delivery]:
    deliveries: list[Delivery] = []

    def hear(delivery: Delivery) -> None:
        deliveries.append(delivery)
        if len(deliveries) == MOST_MESSAGES:
            runner.stop()

    async def keep_time() -> None:
        try:
            await asyncio.wait_for(runner.ready.wait(), max(seconds, _LEAST_PATIENCE))
            log.info("listening for %g s, or until Ctrl-C", seconds)
            await asyncio.sleep(seconds)
        except TimeoutError:
            pass
        runner.stop()

    runner.plan.mqtt.router.witnesses.append(hear)
    signal.signal(signal.SIGINT, lambda *_: loop.call_soon_threadsafe(runner.stop))
    loop, timer = asyncio.get_running_loop(), asyncio.create_task(keep_time())
    try:
        await runner.run()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if not runner.ready.is_set():
        raise RunError("the broker could not be reached. Check the URL and the login")
    return deliveries


def _readings(payload: bytes) -> list[Fields]:
    try:
        value = decode(payload.rstrip(b"\0"))
    except ValueError:
        value = payload.decode(errors="replace").strip()
    if isinstance(value, list) and all(isinstance(each, dict) for each in value):
        return value
    return [value if isinstance(value, dict) else {"value": value}]


def _sample(pattern: str, heard: Heard, hints: Hints) -> Sample:
    subscription, columns = Subscription(pattern), columns_of([fields for _, fields in heard])
    name = [level for level in pattern.split("/") if level not in ("+", "#", "{key}", "state")]
    for time in [*time_sections(columns, hints, is_live=True), *([] if hints.time else [{}])]:
        taken = fields_of(time) if time else []
        key = key_field(columns, taken) if hints.key is None else hints.key
        key = None if subscription.is_keyed else key
        source: dict[str, Any] = {"type": "mqtt", "topic": pattern}
        source |= {k: v for k, v in (("time", time), ("key", key)) if v}
        ledger = Ledger("feed")
        ledger.is_quiet = True
        envelope = Envelope(MqttSourceConfig.model_validate(source), ledger)
        messages = [
            message
            for each, fields in heard
            if (message := envelope.message(fields, subscription.key_of(each.topic), each.arrival))
        ]
        if 2 * len(messages) > len(heard):
            told = repr(key) if key else "the level {key}" if subscription.is_keyed else "none"
            notes = [f"topic: {pattern!r}", describe(time) if time else "time: that of arrival"]
            notes.append(f"key: {told}")
            return Sample(
                name[-1] if name else "feed", source, messages, notes, [*taken, key or ""]
            )
    raise ConfigError(f"most messages on {pattern!r} lack the --time or --key that was given")
