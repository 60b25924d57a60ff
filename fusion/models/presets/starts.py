"""Give a start to the states of a preset that no sensor starts."""

from fusion.config.pipeline import KALMAN_FILTERS
from fusion.config.places import Findings, Place
from fusion.config.validation import validate_typed
from fusion.models.filter import FilterModel
from fusion.models.presets.axes import geodetic_axes
from fusion.models.presets.base import Keys, Preset, at_rest
from fusion.models.presets.overrides import overridden
from fusion.models.scope import Tables
from fusion.models.starting import seeds


def with_starts(preset: Preset, supplied: Keys, written: Keys, tables: Tables, at: Place) -> Keys:
    if "state" not in supplied:
        return supplied
    given = _given(overridden(supplied, written), tables, at)
    states = {}
    for name, state in supplied["state"].items():
        std = preset.unknown_std(name)
        if "initial" in state or given.get(name):
            states[name] = state
        else:
            states[name] = ({"std": std} if name in given else at_rest(std)) | state
    return supplied | {"state": states}


def _given(keys: Keys, tables: Tables, at: Place) -> dict[str, bool]:
    """The states that a reading starts, and whether its noise tells their std.

    Only the symbols know, since a `model` or a row of H may give a state too. So the filter is
    read once on trial, and its errors are left for the real reading to tell.
    """
    trial = Place(Findings("", at.findings.folder), at.path)
    if (config := validate_typed(KALMAN_FILTERS, keys, trial)) is None:
        return {}
    model = FilterModel.read("", config, tables, trial)
    given: dict[str, bool] = {}
    for sensor in model.sensors:
        for index, seed in seeds(sensor, model.initial).items():
            name = model.space.names[index]
            given[name] = given.get(name, True) and bool(seed.slope.nnz())
    axes = [axis for axis in geodetic_axes(keys) if axis in config.state]
    return given | {axis: True for axis in axes if config.state[axis].initial is None}
