"""A simulator's truth, kept until the estimates of its time have come."""

from collections import OrderedDict
from collections.abc import Sequence

from fusion.messages import Fields, Item
from fusion.models.geodesy import AXES
from fusion.models.rig import TRUTH
from fusion.pipeline.nodes import Sink
from fusion.pipeline.plan import Plan, split_input
from fusion.sources.simulator import Simulator

MOST_KEPT = 50_000


class Truth(Sink):
    def __init__(self, source: Simulator) -> None:
        super().__init__(f"({source.name}.{TRUTH})")
        self.names = source.model.space.names
        self._kept: OrderedDict[tuple[str | None, int], Fields] = OrderedDict()

    async def write(self, items: Sequence[Item]) -> None:
        for item in items:
            self._kept[item.key, _instant(item.stamp)] = item.fields
        while len(self._kept) > MOST_KEPT:
            self._kept.popitem(last=False)
        self.ledger.counts[""]["written"] += len(items)

    def at(self, key: str | None, stamp: int) -> Fields | None:
        return self._kept.get((key, _instant(stamp)))


def with_truths(plan: Plan) -> tuple[Plan, dict[str, Truth]]:
    """The plan with a sink for each truth that is of use, and that sink for each filter."""
    simulators = {n: each for n, each in plan.sources.items() if isinstance(each, Simulator)}
    sinks = {name: Truth(source) for name, source in simulators.items()}
    truths = {}
    for name in plan.filters:
        upstream = _sources_of(plan, name)
        near = [each for each in sinks if each in upstream]
        if not near and not any(plan.ports[each].ends for each in upstream):
            near = list(sinks)  # Its readings may come back through a broker.
        if len(near) == 1 and known_states(plan, name, sinks[near[0]]):
            truths[name] = sinks[near[0]]
            plan = plan.with_sink(truths[name], [f"{near[0]}.{TRUTH}"])
    return plan, truths


def known_states(plan: Plan, name: str, truth: Truth) -> list[str]:
    """Metres from a key's first fix cannot be compared with those of another origin."""
    model = plan.filters[name]
    floating = AXES if model.is_geodetic and model.config.origin is None else ()
    return [state for state in model.space.names if state in truth.names and state not in floating]


def _sources_of(plan: Plan, node: str) -> set[str]:
    if node in plan.sources:
        return {node}
    return set().union(*(_sources_of(plan, split_input(each)[0]) for each in plan.inputs[node]))


def _instant(stamp: int) -> int:
    """To ten microseconds, since a stamp that has been a float of seconds is not exact."""
    return (stamp + 5_000) // 10_000
