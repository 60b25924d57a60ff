from typing import Literal

from pydantic import Field

from fusion.config.fields import Equation
from fusion.config.places import Place
from fusion.models.presets.axes import AXES, Axes, axis_names, chain
from fusion.models.presets.base import Keys, Preset


class RandomWalk(Preset):
    """Values that drift: x' = noise."""

    type: Literal["random_walk"] = Field(description="A state for each axis.")
    axes: Axes = Field(description=f"One to three. {AXES}")
    noise: Equation = Field("1", description="How far a value drifts, per root second.")

    def expand(self, written: Keys, place: Place) -> Keys:
        return chain(axis_names(self.axes, written), {}, self.noise)
