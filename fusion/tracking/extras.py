"""The fields that only some filters' estimates have."""

import math
from typing import Any

from fusion.kernels import unpack
from fusion.models.filter import FilterModel
from fusion.models.geodesy import AXES, locate
from fusion.tracking.layout import Extra
from fusion.tracking.records import Track


def extras_of(model: FilterModel) -> list[Extra]:
    extras = []
    if model.config.publish.stale:
        extras.append(_staleness(model.config.publish.stale))
    if model.can_outvote:
        extras.append(_faults([tap.name for tap in model.taps]))
    if model.is_geodetic:
        extras.append(_position(model.space.names))
    return extras


def _staleness(limit: int) -> Extra:
    return lambda stamp, track: {"stale": stamp - track.fused > limit}


def _faults(names: list[str]) -> Extra:
    def faulty(_: int, track: Track) -> dict[str, Any]:
        sensors = sorted(names[doubt.channel] for doubt in track.doubts if doubt.faulty)
        return {"faulty": sensors} if sensors else {}

    return faulty


def _position(names: list[str]) -> Extra:
    states = [names.index(axis) for axis in AXES if axis in names]

    def position(_: int, track: Track) -> dict[str, Any]:
        if track.origin is None:
            return {}
        mean = unpack(track.belief)
        lat, lon, alt = locate(track.origin, *(mean[state] for state in states))
        return {"position": {"lat": lat, "lon": lon} | ({} if math.isnan(alt) else {"alt": alt})}

    return position
