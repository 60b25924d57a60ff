"""Turn a filter that has a `preset` into ordinary config, before it is validated."""

from typing import Any, NamedTuple

from fusion.config.filters import KalmanFilter
from fusion.config.places import Place
from fusion.config.validation import validate_typed
from fusion.errors import nearest, unknown
from fusion.models.presets import PRESETS
from fusion.models.presets.base import Keys
from fusion.models.presets.overrides import overridden
from fusion.models.presets.starts import with_starts
from fusion.models.scope import Tables


class Expansion(NamedTuple):
    section: Keys
    """The whole filter, with no `preset`."""
    supplied: Keys
    """The keys of it that the preset has a part in."""


def expand(data: Keys, tables: Tables, place: Place) -> Expansion | None:
    """None if the preset is wrong, which is told at its place."""
    key = "preset"
    typed = [name for name, value in data.items() if isinstance(value, dict) and "type" in value]
    strangers = [name for name in typed if name not in KalmanFilter.model_fields]
    if key not in data and (misspelt := nearest(key, strangers)):
        (place / misspelt).error(unknown("key", misspelt, [key]))
        key = misspelt
    written = {name: value for name, value in data.items() if name != key}
    if data.get(key) is None:
        return Expansion(written, {})
    at = place / key
    if (preset := validate_typed(PRESETS, data[key], at)) is None:
        return None
    errors = place.error_count
    supplied = preset.expand(written, at)
    if place.error_count > errors:
        return None
    supplied = with_starts(preset, supplied, written, tables, place)
    _point_at(at.line, supplied, place)
    section = overridden(supplied, written)
    return Expansion(section, {name: section[name] for name in supplied})


def _point_at(line: int, supplied: Any, place: Place) -> None:
    """What the user did not write has the preset's line."""
    if isinstance(supplied, dict):
        for key, value in supplied.items():
            place.findings.lines.setdefault((place / key).path, line)
            _point_at(line, value, place / key)
