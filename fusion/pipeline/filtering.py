"""A filter as a node of the graph."""

from fusion.messages import Item
from fusion.pipeline.nodes import DROPPED
from fusion.pipeline.queues import Inbox, Outlet
from fusion.tracking.tracker import Tracker


async def run_filter(tracker: Tracker, inbox: Inbox, outlet: Outlet) -> None:
    """What a message gives rise to takes that message's place."""

    def send(place: int) -> None:
        outputs: dict[str, list[Item]] = {"": tracker.estimates, DROPPED: tracker.ledger.dropped}  # type: ignore[dict-item]
        for port, items in outputs.items():
            outlet.put(port, items, [place] * len(items))
            items.clear()

    async for runs in inbox:
        for name, items, places in runs:
            if outlet.is_merged:
                for item, place in zip(items, places, strict=True):
                    tracker.take(name, (item,))
                    send(place)
            else:
                tracker.take(name, items)
                send(places[-1])
        outlet.promise(inbox.horizon)
        await outlet.room()
