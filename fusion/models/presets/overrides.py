"""Lay the keys that a user wrote over those of a preset."""

import copy
from typing import Any

from fusion.models.presets.base import Keys


def overridden(supplied: Keys, written: Keys) -> Keys:
    keys: Keys = _merge(supplied, written)
    process, state = written.get("process"), written.get("state")
    if isinstance(process, dict):
        for own, other in (("Q", "noise"), ("noise", "Q")):
            if process.get(own) is not None and other not in process:
                keys["process"].pop(other, None)
    # Whoever lists every state expects the columns of their matrices to follow that list.
    if isinstance(state, dict) and state.keys() == keys["state"].keys():
        keys["state"] = {name: keys["state"][name] for name in state}
    return keys


def _merge(supplied: Any, written: Any) -> Any:
    if not isinstance(supplied, dict) or not isinstance(written, dict | None):
        return copy.deepcopy(written)
    own = {key: _merge(supplied.get(key), value) for key, value in (written or {}).items()}
    return copy.deepcopy(supplied) | own
