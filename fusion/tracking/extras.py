"""The fields that only some filters' estimates have."""

import math
from typing import Any

from fusion.kernels import unpack
from fusion.messages import SECOND
from fusion.models.filter import FilterModel
from fusion.models.geodesy import AXES, locate
from fusion.tracking.layout import Extra, Layout
from fusion.tracking.records import Track
from fusion.tracking.stepper import Stepper


def extras_of(model: FilterModel) -> list[Extra]:
    extras = []
    if model.config.publish.stale:
        extras.append(_staleness(model.config.publish.stale))
    if model.can_outvote:
        extras.append(_faults([tap.name for tap in model.taps]))
    if model.is_geodetic:
        extras.append(_position(model.space.names))
    return extras


def forecasts(stepper: Stepper) -> list[Extra]:
    """A horizon that cannot be reached, such as one too far to integrate, is left out."""
    model = stepper.model
    layout = Layout(model, None, [_position(model.space.names)] if model.is_geodetic else [])

    def entry(stamp: int, ahead: Track) -> dict[str, Any]:
        fields = {"time": stamp / SECOND} | layout.gaussian(ahead.belief)
        del fields["names"]
        for extra in layout.extras:
            fields |= extra(stamp, ahead)
        return fields

    def forecast(stamp: int, track: Track) -> dict[str, Any]:
        stamps = [stamp + horizon for horizon in model.config.publish.forecast]
        return {"forecast": [entry(s, t) for s in stamps if (t := stepper.predict(track, s))]}

    return [forecast] if model.config.publish.forecast else []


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
