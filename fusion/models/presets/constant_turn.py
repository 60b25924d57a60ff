from typing import Literal

from pydantic import Field

from fusion.config.fields import Equation
from fusion.config.places import Place
from fusion.models.presets.axes import AXES, Plane, axis_names, chain
from fusion.models.presets.base import Keys, Preset, at_rest


class ConstantTurn(Preset):
    """Motion along an arc: the velocity rotates at a turn rate that drifts."""

    type: Literal["constant_turn"] = Field(
        description="The states `AXIS`, then `v_AXIS`, then `turn_rate` in radians a second."
    )
    axes: Plane = Field(2, description=f"Two. {AXES}")
    noise: Equation = Field("1", description="How far a velocity drifts, per root second.")
    turn_noise: Equation = Field("0.1", description="How far the turn rate drifts, likewise.")
    velocity_std: Equation = Field("100", description="Of each velocity at the start.")
    turn_std: Equation = Field("0.3", description="Of the turn rate at the start.")

    def expand(self, written: Keys, place: Place) -> Keys:
        x, y = axis_names(self.axes, written)
        keys = chain([x, y], {"v": self.velocity_std}, self.noise)
        keys["state"]["turn_rate"] = at_rest(self.turn_std)
        # Unlike the arc's closed form, this never divides by the turn rate. Unlike a speed and a
        # heading, it can start from rest in any direction.
        keys["process"]["derivative"] |= {
            f"v_{x}": f"-turn_rate * v_{y}",
            f"v_{y}": f"turn_rate * v_{x}",
        }
        keys["process"]["noise"]["turn_rate"] = self.turn_noise
        return keys
