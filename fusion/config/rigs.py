"""The keys of a simulated rig."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from fusion.config.fields import Duration, Equation, Interval, Offset, Section, Text
from fusion.config.filters import Process, States
from fusion.config.limits import MOST_SIMULATED_KEYS
from fusion.formats.stamps import parse_stamp
from fusion.messages import SECOND


def _key_names(value: Any) -> Any:
    if isinstance(value, str) and value.isdecimal():
        if int(value) > MOST_SIMULATED_KEYS:
            raise ValueError(f"is over the limit of {MOST_SIMULATED_KEYS:,} keys")
        return [str(number) for number in range(1, int(value) + 1)]
    if isinstance(value, list) and len(set(map(str, value))) < len(value):
        raise ValueError("a key is listed twice")
    return value


def _now_or_time(value: Any) -> Any:
    return value if value == "now" else parse_stamp(value)


class SimulatedPart(Section):
    """One field of a simulated reading."""

    model: Equation | None = Field(
        None, description="What a perfect sensor would read. Default: the state of this name."
    )
    std: Equation = Field("0", description="The standard deviation of its noise.")
    bias: Equation = Field("0", description="Added to every reading.")
    angle: bool | None = Field(
        None, description="It is in radians, and wraps. Default: as the state that it reads."
    )


class Window(Section):
    """A stretch of true time."""

    at: Duration = Field(description="When it begins, counted from the rig's `start`.")
    duration: Interval | None = Field(None, description="Default: it never ends.")

    def holds(self, time: int) -> bool:
        return self.at <= time and (self.duration is None or time < self.at + self.duration)


class ClockError(Section):
    """A change to a simulated sensor's stamps."""

    at: Duration = Field(description="When it happens, counted from the rig's `start`.")
    by: Offset = Field(description="Added to the stamp. Negative is into the past.")


class Reordering(Section):
    """Readings that later ones may overtake."""

    share: float = Field(ge=0, le=1, description="The chance that a reading is held up.")
    within: Interval = Field(description="It is held for a uniform time up to this.")


class Repeats(Section):
    """Readings that arrive twice."""

    share: float = Field(ge=0, le=1, description="The chance that a reading has a copy.")
    within: Duration = Field(0, description="The copy follows by a uniform time up to this.")


class Dropouts(Section):
    """Readings that never arrive."""

    share: float = Field(0, ge=0, le=1, description="The chance that a reading is lost.")
    outages: list[Window] = Field([], description="Every reading taken in these is lost.")


class Outliers(Section):
    """Readings that are far from the truth."""

    share: float = Field(ge=0, le=1, description="The chance that a reading is wild.")
    size: float = Field(gt=0, description="Added to or taken from each of its measured fields.")


class SimulatedFaults(Section):
    """What goes wrong with a simulated sensor."""

    delay: Duration = Field(0, description="Every reading arrives this long after it is taken.")
    reordering: Reordering | None = Field(None, description="Some arrive later still.")
    repeats: Repeats | None = Field(None, description="Some arrive twice.")
    dropouts: Dropouts | None = Field(None, description="Some are lost.")
    outliers: Outliers | None = Field(None, description="Some are wild.")
    stuck: list[Window] = Field([], description="In each, the first values read are repeated.")
    clock_jumps: list[ClockError] = Field([], description="Each moves all stamps from then on.")
    stray_stamps: list[ClockError] = Field([], description="Each moves one stamp of every key.")


class SimulatedSensor(Section):
    """A device that reads the truth at its own rate."""

    rate: float | None = Field(None, gt=0, le=1e6, description="Readings a second.")
    every: Interval | None = Field(None, description="In place of rate: the time between them.")
    each: dict[str, Annotated[list[Text], Field(min_length=1)]] = Field(
        {}, description="Fields and their values. Each value gets a message, as an anchor would."
    )
    measure: dict[str, SimulatedPart] = Field(min_length=1, description="The fields it reads.")
    faults: SimulatedFaults | None = Field(None, description="What goes wrong. Default: nothing.")

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        if (self.rate is None) == (self.every is None):
            raise ValueError("give one of `rate` and `every`")
        return self

    def offset(self, tick: int) -> int:
        """The time of a reading from the start, in the whole microseconds that JSON keeps."""
        if self.rate is not None:
            return round(tick * 1e6 / self.rate) * 1000
        return tick * (self.every or SECOND)


class RigConfig(Section):
    seed: int = Field(0, ge=0, description="The same seed gives the same messages.")
    start: Annotated[
        int | Literal["now"],
        BeforeValidator(_now_or_time),
        WithJsonSchema({"type": ["number", "string"], "title": "time"}),
    ] = Field(0, description="The first stamp, or `now`.")
    duration: Interval | None = Field(None, description="Default: it runs until stopped.")
    keys: Annotated[
        Annotated[list[Text], Field(min_length=1)] | None,
        BeforeValidator(_key_names, json_schema_input_type=list[str | int] | int | None),
    ] = Field(None, description="The devices' names, or their number. Each has its own truth.")
    state: States = Field(
        description="The true states. Each starts at `initial`, plus noise of `std`."
    )
    parameters: dict[str, Equation] = Field({}, description="Named constants.")
    controls: dict[str, Equation] = Field(
        {}, description="What drives the process, as equations of `t` and the states."
    )
    process: Process = Field(
        default_factory=lambda: Process.model_validate({}), description="How the truth moves."
    )
    sensors: dict[str, SimulatedSensor] = Field(min_length=1, description="What reads the truth.")
