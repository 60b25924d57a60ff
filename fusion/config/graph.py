"""Check how nodes are wired: their names, their inputs, and that there is no cycle."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from fusion.config.filters import KalmanFilter
from fusion.config.pipeline import PipelineConfig
from fusion.config.places import Place
from fusion.errors import unknown
from fusion.pipeline.nodes import SMOOTHED, Port
from fusion.pipeline.plan import split_input


def check_names(config: PipelineConfig, root: Place) -> None:
    seen: dict[str, str] = {}
    for section in ("sources", "filters", "sinks"):
        for name in getattr(config, section):
            if name in seen:
                (root / section / name).error(f"{name!r} is already a name under {seen[name]}")
            elif "." in name or not name:
                (root / section / name).error("a node's name cannot be empty or hold a dot")
            seen.setdefault(name, section)


def filter_inputs(config: KalmanFilter, place: Place) -> list[tuple[str, Place]]:
    controls = [(c.input, place / "controls" / n / "input") for n, c in config.controls.items()]
    return controls + [
        (s.input, place / "sensors" / n / "input") for n, s in config.sensors.items()
    ]


def in_order(filters: Mapping[str, KalmanFilter], place: Place) -> list[str]:
    """The filters, each after those that it reads."""
    reads = {
        name: {
            node: at
            for text, at in filter_inputs(config, place / name)
            if (node := split_input(text)[0]) in filters
        }
        for name, config in filters.items()
    }
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        cycle = error.args[1]
        reads[cycle[1]][cycle[0]].error(
            f"the filters feed each other in a cycle: {' -> '.join(cycle)}"
        )
        return list(filters)


def resolve(
    inputs: Iterable[tuple[str, Place]], ports: Mapping[str, Port], config: PipelineConfig
) -> dict[str, Port] | None:
    """The ports that inputs name. None if one is unknown, or is a node that has its own errors."""
    found, complete = {}, True
    for name, place in inputs:
        node = split_input(name)[0]
        if name in ports:
            found[name] = ports[name]
            continue
        complete = False
        if node in ports and node in config.filters and name.endswith(f".{SMOOTHED}"):
            place.error(f"{node!r} does not smooth. Give it `smooth: all`, or a lag")
        elif node in ports:
            place.error(unknown("output", name, [p for p in ports if split_input(p)[0] == node]))
        elif node in config.sinks and node not in {**config.sources, **config.filters}:
            place.error(f"{node!r} is a sink, and has no output")
        elif node not in config.sources and node not in config.filters:
            place.error(unknown("input", node, [*config.sources, *config.filters]))
    return found if complete else None
