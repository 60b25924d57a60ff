from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from fusion.config.fields import Equation, Text
from fusion.config.places import Place
from fusion.errors import unknown
from fusion.models.presets.axes import AXES, Plane, axis_names
from fusion.models.presets.base import Keys, Preset, entries


class DifferentialDrive(Preset):
    """A robot driven by control values: speed and turn rate, or with `track`, wheel speeds."""

    type: Literal["differential_drive"] = Field(description="The states `AXIS`, then `heading`.")
    axes: Plane = Field(2, description=f"Two. {AXES}")
    speed: Text = Field("speed", description="The control value that is the forward speed.")
    turn_rate: Text = Field(
        "turn_rate", description="The control value that is the turn rate, in radians a second."
    )
    track: Equation | None = Field(None, description="The distance between the wheels.")
    left: Text = Field("left", description="The control value that is the left wheel's speed.")
    right: Text = Field("right", description="The control value that is the right wheel's speed.")
    noise: Equation = Field("0.1", description="On the speed, or on each wheel's, per root second.")
    turn_noise: Equation = Field("0.1", description="On the turn rate, per root second.")

    @field_validator("track")
    @classmethod
    def _has_width(cls, track: str | None) -> str | None:
        try:
            width = float(track or "")
        except ValueError:
            return track
        if width <= 0:
            raise ValueError("must be above zero")
        return track

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_fields_set
        if self.track is None and given & {"left", "right"}:
            raise ValueError("wheel speeds need a 'track': the distance between the wheels")
        if self.track is not None and given & {"speed", "turn_rate", "turn_noise"}:
            raise ValueError("with a 'track', give left, right and noise only: they set the turn")
        drivers = (self.speed, self.turn_rate) if self.track is None else (self.left, self.right)
        if drivers[0] == drivers[1]:
            raise ValueError(f"{drivers[0]!r} is named twice, and two control values are needed")
        return self

    def expand(self, written: Keys, place: Place) -> Keys:
        x, y = axis_names(self.axes, written)
        if self.track is None:
            speed, turn = self.speed, self.turn_rate
            noise = {speed: self.noise, turn: self.turn_noise}
            _check_controls({"speed": speed, "turn_rate": turn}, written, place)
        else:
            left, right = self.left, self.right
            speed, turn = f"({left} + {right}) / 2", f"({right} - {left}) / ({self.track})"
            noise = {left: self.noise, right: self.noise}
            _check_controls({"left": left, "right": right}, written, place)
        derivative = {x: f"{speed} * cos(heading)", y: f"{speed} * sin(heading)", "heading": turn}
        return {
            "state": {x: {}, y: {}, "heading": {"angle": "true"}},
            "process": {"derivative": derivative, "noise": noise},
        }

    def unknown_std(self, state: str) -> str:
        # Past 1.4 rad, the unscented mean of cos(heading) turns negative and drives it backwards.
        return "1" if state == "heading" else super().unknown_std(state)


def _check_controls(wanted: dict[str, str], written: Keys, place: Place) -> None:
    sections = [control.get("values") for control in entries(written, "controls")]
    values = [name for section in sections if isinstance(section, dict) for name in section]
    for key, name in wanted.items():
        if name not in values:
            (place / key).error(
                f"{unknown('control value', name, values)} "
                f"Add it under `controls`, or name another with `{key}`"
            )
