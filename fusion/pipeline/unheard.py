"""Warn of a sensor that has never been heard. Its topic is most often misspelt."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from fusion.ledger import log
from fusion.pipeline.plan import Plan
from fusion.sources.mqtt import MqttSource
from fusion.tracking.tracker import Tracker

PATIENCE = 30


async def watch_for_unheard(plan: Plan, trackers: Mapping[str, Tracker]) -> None:
    """Once: after a while, or as a shorter run ends."""
    with suppress(asyncio.CancelledError):
        await asyncio.sleep(PATIENCE)
    for name, tracker in trackers.items():
        for tap in tracker.model.taps:
            source = plan.sources.get(tap.input)
            if isinstance(source, MqttSource) and not tracker.ledger.counts.get(tap.name):
                any_came = any(source.ledger.counts[""].values())
                log.warning(
                    "%s.%s has never been heard: %s on the topic %s",
                    *(
                        name,
                        tap.name,
                        "nothing for it has come" if any_came else "nothing has come",
                    ),
                    source.subscription.pattern,
                )
