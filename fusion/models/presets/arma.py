from itertools import zip_longest
from typing import Literal

from pydantic import Field

from fusion.config.fields import Equation, Text
from fusion.config.places import Place
from fusion.models.presets.base import Keys, Preset

EXACT = "1e-7"
"""A reading's noise as a share of the shocks', where the series is read as it is."""


class Arma(Preset):
    """ARMA(p, q) about a mean, in Harvey's state-space form, from its stationary covariance."""

    type: Literal["arma"] = Field(description="The series, and max(p - 1, q) states behind it.")
    name: Text = Field("value", description="The state that is the series.")
    ar: list[Equation] = Field([], description="The weights of its earlier values, latest first.")
    ma: list[Equation] = Field([], description="The weights of the earlier shocks, latest first.")
    mean: Equation = Field("0", description="What the series varies about.")
    noise: Equation = Field("1", description="The standard deviation of a shock.")

    def expand(self, written: Keys, place: Place) -> Keys:
        ar, ma = zip(*zip_longest(self.ar, ["1", *self.ma], fillvalue="0"), strict=True)
        series, *rest = names = [self.name, *(f"{self.name}_{i}" for i in range(1, len(ar)))]
        following = {
            name: f"({weight}) * ({series} - ({self.mean}))" + (f" + {behind}" if behind else "")
            for name, weight, behind in zip_longest(names, ar, rest)
        }
        following[series] = f"({self.mean}) + {following[series]}"
        Q = [[f"({self.noise}) ** 2 * (({a}) * ({b}))" for a in ma] for b in ma]
        keys = {
            "state": {series: {"initial": self.mean}} | {name: {"initial": "0"} for name in rest},
            "covariance": "stationary",
            "process": {"next": following, "Q": Q},
        }
        return keys | ({"sensors": exact} if (exact := self._exact_sensors(written)) else {})

    def _exact_sensors(self, written: Keys) -> Keys:
        """An ARMA series has no noise of measurement, so a sensor needs no `std`."""
        sensors, exact = written.get("sensors"), {}
        for name, sensor in sensors.items() if isinstance(sensors, dict) else ():
            if isinstance(sensor, dict) and isinstance(sensor.get("measure"), dict):
                parts = {part: {"std": f"{EXACT} * ({self.noise})"} for part in sensor["measure"]}
                exact[name] = {} if "R" in sensor else {"measure": parts}
        return exact
