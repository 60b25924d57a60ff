"""Catch an output topic that the pipeline itself would read."""

from collections.abc import Iterator, Mapping

from fusion.config.places import Place
from fusion.mqtt.topics import Subscription, Template
from fusion.pipeline.plan import split_input


def check_loops(
    reads: Mapping[str, Subscription],
    writes: Mapping[str, Template],
    inputs: Mapping[str, list[str]],
    place: Place,
) -> None:
    """A simulator or a log may feed the pipeline's own topics. What came from them may not."""

    def origins(node: str) -> Iterator[str]:
        yield node
        for text in inputs.get(node, ()):
            yield from origins(split_input(text)[0])

    for sink, template in writes.items():
        for source, subscription in reads.items() if reads.keys() & set(origins(sink)) else ():
            at, reader = place / sink / "topic", f"the source {source!r} ({subscription.pattern})"
            if subscription.matches(template.example):
                at.error(f"{reader} would read what this publishes. Choose another topic")
            elif template.may_match(subscription):
                at.warn(f"for some key or name, {reader} would read what this publishes")
