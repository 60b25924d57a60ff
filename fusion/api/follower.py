"""One track, stepped by numbers alone."""

import struct

from fusion.errors import listed, unknown
from fusion.messages import SECOND, dotted
from fusion.tracking.estimate import Estimate
from fusion.tracking.extras import extras_of
from fusion.tracking.layout import Layout
from fusion.tracking.records import Reading, Step
from fusion.tracking.rules import compose
from fusion.tracking.stepper import Stepper


class Follower:
    """For readings that come in order, from one sensor. Made by `Filter.follow`.

    Starts, gates and restarts work as in a pipeline. Nothing is kept for late or repeated readings,
    nothing is counted, and controls stay at zero.
    """

    def __init__(self, stepper: Stepper, sensor: str | None, key: str | None) -> None:
        model, names = stepper.model, list(stepper.model.config.sensors)
        if sensor is None and len(names) > 1:
            raise ValueError(f"name one of the sensors: {listed(names)}")
        if (sensor := sensor or names[0]) not in names:
            raise ValueError(unknown("sensor", sensor, names))
        chosen = model.sensors[names.index(sensor)]
        if chosen.tap.when or not chosen.tap.inputs.are_fields:
            raise ValueError(f"{sensor!r} reads text or a table, so it needs `Filter.step`")
        if (track := stepper.begin(key, 0)) is None:
            raise ValueError(f"the model does not provide for the key {key!r}")
        self.fields = tuple(dotted(path) for path in chosen.tap.inputs.fields)
        """What `step` takes, in order."""
        self._pack, self._apply = struct.Struct(f"{len(self.fields)}d").pack, compose(stepper)
        self._channel, self._key = stepper.controls + names.index(sensor), key
        self._layout = Layout(model, chosen, extras_of(model))
        self._stamp = track.stamp
        self._last = Step(Reading(track.stamp, self._channel, b""), "predicted", track)

    def step(self, dt: float, *values: float) -> str:
        """Predict `dt` seconds on, and update. NaN is a missing value. Gives what became of it."""
        try:
            inputs = self._pack(*values)
        except struct.error:
            raise ValueError(f"expected a number for each of {listed(self.fields)}") from None
        if not dt >= 0:
            raise ValueError("dt must be zero or more")
        self._stamp = stamp = self._stamp + int(dt * SECOND + 0.5)
        self._last = step = self._apply(self._last.track, Reading(stamp, self._channel, inputs))
        return step.outcome

    @property
    def estimate(self) -> Estimate:
        """As of the last reading that was not refused. Its status is that of the last step."""
        last = self._last
        return Estimate(
            last.track.stamp, self._key, last.outcome, self._layout, last.track, last.report
        )
