from typing import Literal

from pydantic import Field

from fusion.config.fields import Equation
from fusion.config.places import Place
from fusion.models.presets.axes import AXES, Axes, axis_names, chain
from fusion.models.presets.base import Keys, Preset


class ConstantAcceleration(Preset):
    """Motion at an acceleration that drifts: x' = v, v' = a, a' = noise."""

    type: Literal["constant_acceleration"] = Field(
        description="The states `AXIS`, then `v_AXIS`, then `a_AXIS`."
    )
    axes: Axes = Field(description=f"One to three. {AXES}")
    noise: Equation = Field("1", description="How far an acceleration drifts, per root second.")
    velocity_std: Equation = Field("100", description="Of each velocity at the start.")
    acceleration_std: Equation = Field("10", description="Of each acceleration at the start.")

    def expand(self, written: Keys, place: Place) -> Keys:
        rates = {"v": self.velocity_std, "a": self.acceleration_std}
        return chain(axis_names(self.axes, written), rates, self.noise)
