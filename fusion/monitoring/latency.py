"""The time from a message's arrival until a sink has taken what came of it."""

import time
from collections.abc import Sequence

from fusion.messages import SECOND
from fusion.monitoring.histogram import Histogram
from fusion.pipeline.nodes import Order
from fusion.pipeline.plan import Plan, split_input
from fusion.pipeline.queues import Run

BOUNDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)


class Latency:
    def __init__(self, plan: Plan) -> None:
        self._timed = {name for name in plan.ports if _follows_arrivals(plan, name)}
        self.sinks = {
            name: Histogram(BOUNDS) for name in plan.sinks if self._timed & {*plan.inputs[name]}
        }

    def note(self, sink: str, runs: Sequence[Run]) -> None:
        now = time.monotonic_ns()
        for run in runs:
            if run.input in self._timed:
                add = self.sinks[sink].add
                for arrival in run.places:
                    add(max(now - arrival, 0) / SECOND)


def _follows_arrivals(plan: Plan, output: str) -> bool:
    """What `publish.every` sends during a silence has the place of a message long past."""
    node, _ = split_input(output)
    if node not in plan.filters:
        return plan.ports[output].order is Order.ARRIVAL
    is_timed = plan.filters[node].config.publish.every
    return not is_timed and all(_follows_arrivals(plan, each) for each in plan.inputs[node])
