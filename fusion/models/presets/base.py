"""What every preset has."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from fusion.config.fields import Section
from fusion.config.places import Place

Keys = dict[str, Any]
"""Some of a filter's keys, as YAML gives them: mappings, lists and text."""

WIDE = "1000"


class Preset(Section):
    @abstractmethod
    def expand(self, written: Keys, place: Place) -> Keys:
        """Any keys of a filter. `written` is the user's own, which are not yet validated."""

    def unknown_std(self, state: str) -> str:
        """For a state with no `initial`, if no reading tells how far off its start is."""
        return WIDE


def at_rest(std: str) -> Keys:
    return {"initial": "0", "std": std}


def entries(written: Mapping[str, Any], key: str) -> list[Keys]:
    """The well-formed sections under a key. Validation tells of the others."""
    named = written.get(key)
    return [e for e in named.values() if isinstance(e, dict)] if isinstance(named, dict) else []
