from typing import Literal

from pydantic import Field

from fusion.config.fields import Equation
from fusion.config.places import Place
from fusion.models.presets.axes import AXES, Axes, axis_names, chain
from fusion.models.presets.base import Keys, Preset


class ConstantVelocity(Preset):
    """Motion at a velocity that drifts: x' = v, v' = noise."""

    type: Literal["constant_velocity"] = Field(description="The states `AXIS`, then `v_AXIS`.")
    axes: Axes = Field(description=f"One to three. {AXES}")
    noise: Equation = Field("1", description="How far a velocity drifts, per root second.")
    velocity_std: Equation = Field("100", description="Of each velocity at the start.")

    def expand(self, written: Keys, place: Place) -> Keys:
        return chain(axis_names(self.axes, written), {"v": self.velocity_std}, self.noise)
