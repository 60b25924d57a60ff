"""The keys of a Kullback-Leibler filter, and the model that they stand for."""

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from fusion.config.fields import Equation, Interval, Text
from fusion.config.filters import KalmanFilter
from fusion.config.places import Place
from fusion.config.rules import Tracking
from fusion.messages import as_number, path_of


def out_of_range(key: str | None, value: float) -> str | None:
    if key == "coefficient" and abs(value) >= 1:
        return "must be between -1 and 1, or the signal has no variance"
    return "must be above zero" if key == "variance" and value <= 0 else None


class KullbackLeiblerForm(KalmanFilter):
    """An AR(1) model, whose gain is chosen the Kullback-Leibler way."""


class KullbackLeibler(Tracking):
    """Follows an AR(1) signal whose noises are unknown. It matches variances, not least error."""

    type: Literal["kl"] = Field(description="`kl`")
    input: Text = Field(description="The node whose messages hold the readings.")
    value: Equation = Field("msg.value", description="The reading.")
    coefficient: Equation = Field(description="The signal's autocorrelation over one step.")
    variance: Equation = Field(description="The signal's variance.")
    mean: Equation = Field("0", description="The signal's mean.")
    period: Interval | None = Field(
        None, description="The length of a step. Default: each new stamp is one."
    )

    @field_validator("coefficient", "variance")
    @classmethod
    def _in_range(cls, text: str, info: ValidationInfo) -> str:
        if problem := out_of_range(info.field_name, as_number(text)):
            raise ValueError(problem)
        return text

    def as_model(self, place: Place) -> KullbackLeiblerForm:
        """The state is `x`, and the sensor `signal` has the one part `y`."""
        parameters = {name: getattr(self, name) for name in ("coefficient", "variance", "mean")}
        written = {f"parameters.{name}": name for name in parameters}
        written |= {"sensors.signal.input": "input", "sensors.signal.measure.y.value": "value"}
        written |= {"state.x.std": "variance", "process.noise.x": "coefficient"}
        for inner, key in (written | {"sensors.signal": "value"}).items():
            place.findings.written_as[(*place.path, *path_of(inner))] = (*place.path, key)
        part = {"model": "x", "value": self.value, "std": "1"}  # The filter finds its own noise.
        model = {
            "type": "kf",
            "parameters": parameters,
            "state": {"x": {"initial": "mean", "std": "sqrt(variance)"}},
            "process": {
                "next": {"x": "mean + coefficient * (x - mean)"},
                "noise": {"x": "sqrt(abs(variance) * (1 - coefficient ** 2))"},
                "period": self.period and f"{self.period}ns",
            },
            "sensors": {"signal": {"input": self.input, "measure": {"y": part}}},
        }
        shared = {name: getattr(self, name) for name in Tracking.model_fields}
        return KullbackLeiblerForm.model_validate(model).model_copy(update=shared)
