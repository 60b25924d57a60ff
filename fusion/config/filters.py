"""The keys of a filter."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from fusion.config.fields import Equation, Interval, Matrix, Section, Text, nanoseconds, switched
from fusion.config.limits import MOST_STATES
from fusion.config.rules import Adapt, Gate, Tracking
from fusion.formats.stamps import parse_stamp


def _empty_if_null(value: Any) -> Any:
    return {} if value is None else value


def _named(value: Any) -> Any:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        return value
    if len(set(value)) < len(value):
        raise ValueError("a field is listed twice")
    return {name: {} for name in value}


def _all_or_lag(value: Any) -> Any:
    if value in ("all", None):
        return value
    with suppress(ValueError):
        if (lag := nanoseconds(value)) > 0:
            return lag
    raise ValueError("expected `all`, or a lag such as 3s")


Instant = Annotated[
    int,
    BeforeValidator(parse_stamp),
    WithJsonSchema({"type": ["number", "string"], "title": "time"}),
]


class State(Section):
    """One number that is estimated."""

    initial: Equation | None = Field(
        None, description="Its value at the start. Left out, it comes from the first reading."
    )
    std: Equation | None = Field(
        None, description="Its standard deviation at the start. Left out, it is the reading's."
    )
    angle: bool = Field(False, description="It is in radians, and wraps to (-pi, pi].")


def _few_enough(states: dict[str, State]) -> dict[str, State]:
    if len(states) > MOST_STATES:
        raise ValueError(
            f"{len(states):,} states are over the limit of {MOST_STATES}. "
            "Give independent parts a filter or a key each"
        )
    return states


_State = Annotated[State, BeforeValidator(_empty_if_null, json_schema_input_type=State | None)]
States = Annotated[dict[str, _State], Field(min_length=1), AfterValidator(_few_enough)]


class Process(Section):
    """How the state moves. States that are left out stay constant."""

    derivative: dict[str, Equation] | None = Field(
        None, description="Continuous time: each state's rate of change per second."
    )
    next: dict[str, Equation] | None = Field(
        None, description="Discrete time: each state's value after one step."
    )
    F: Matrix | None = Field(None, description="Discrete time: the matrix of x+ = F x + B u.")
    B: Matrix | None = Field(
        None, description="With F: a row for each state and a column for each control value."
    )
    noise: dict[str, Equation] | None = Field(
        None,
        description="Standard deviations on states or control values: per root second in "
        "continuous time, per step in discrete time.",
    )
    Q: Matrix | None = Field(
        None, description="The noise as a covariance: per second, or per step in discrete time."
    )
    period: Interval | None = Field(
        None, description="The length of a step. A stamp belongs to the nearest step."
    )
    max_step: Interval = Field(
        "0.1s",
        validate_default=True,
        description="The longest Runge-Kutta substep of a nonlinear derivative.",
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.derivative, self.next, self.F)) > 1:
            raise ValueError("give only one of derivative, next and F")
        if self.B is not None and self.F is None:
            raise ValueError("B goes with F")
        if self.noise is not None and self.Q is not None:
            raise ValueError("give noise or Q, not both")
        return self

    @property
    def is_discrete(self) -> bool:
        return self.next is not None or self.F is not None


class Control(Section):
    """Known inputs to the process. Each is zero until first given, then held from its stamp on."""

    input: Text = Field(description="The node whose messages give the values.")
    when: Equation | None = Field(None, description="Take only the messages that meet this.")
    values: dict[str, Equation] = Field(
        min_length=1, description="Names for the equations to use, each read from the message."
    )


class Measurement(Section):
    """One part of a reading."""

    model: Equation | None = Field(
        None, description="What a perfect sensor would read. Default: the state of this name."
    )
    value: Equation | None = Field(
        None, description="What it did read. Default: the message's field of this name."
    )
    std: Equation | None = Field(None, description="The standard deviation of its noise.")
    angle: bool | None = Field(
        None, description="It is in radians, and wraps. Default: as the state that it reads."
    )


_Measurements = dict[
    str,
    Annotated[
        Measurement, BeforeValidator(_empty_if_null, json_schema_input_type=Measurement | None)
    ],
]


class Geodetic(Section):
    """A position on WGS84. It measures the states `east`, `north` and `up`, in metres."""

    lat: Equation = Field("msg.lat", description="The latitude in degrees.")
    lon: Equation = Field("msg.lon", description="The longitude in degrees.")
    alt: Equation | None = Field(None, description="The height in metres. It measures `up`.")
    std: Equation = Field(description="Of `east` and of `north`, in metres.")
    alt_std: Equation | None = Field(None, description="Of `up`. Default: `std`.")


class Origin(Section):
    """The place where `east`, `north` and `up` are zero."""

    lat: float = Field(ge=-90, le=90, description="The latitude in degrees.")
    lon: float = Field(ge=-180, le=180, description="The longitude in degrees.")
    alt: float = Field(0, description="The height in metres.")


class Sensor(Section):
    """Readings that correct the state."""

    input: Text = Field(description="The node whose messages hold the readings.")
    when: Equation | None = Field(None, description="Take only the messages that meet this.")
    measure: Annotated[
        _Measurements, BeforeValidator(_named, json_schema_input_type=_Measurements | list[str])
    ] = Field({}, description="The parts of a reading. With H and R, a list of fields will do.")
    H: Matrix | None = Field(
        None, description="In place of each model: a row for each part, a column for each state."
    )
    R: Matrix | None = Field(None, description="In place of each std: the noise's covariance.")
    initialize: dict[str, Equation] = Field(
        {}, description="Starting values, from the first reading, for states with no initial."
    )
    geodetic: Geodetic | None = Field(None, description="A latitude and longitude that it reads.")
    gate: Gate | None = Field(None, description="Refuse outliers. Default: fuse every reading.")
    adapt: Annotated[
        Adapt | None, BeforeValidator(switched, json_schema_input_type=Adapt | bool | None)
    ] = Field(None, description="Learn its noise as it runs: `true`, or the settings.")


class SigmaPoints(Section):
    """The scaled sigma points of an unscented filter."""

    alpha: float = Field(1e-3, gt=0, description="How far the points spread.")
    beta: float = Field(2, description="Weight on the centre; 2 is best for a Gaussian.")
    kappa: float = Field(0, description="A second scaling of the spread.")
    redraw: bool = Field(
        True, description="False keeps the predicted points for the update that follows."
    )


class KalmanFilter(Tracking):
    """A linear, extended or unscented Kalman filter, run once for each key."""

    type: Literal["kf", "ekf", "ukf"] = Field(description="Linear, extended or unscented.")
    state: States = Field(description="The states, in order.")
    start: Instant | None = Field(
        None, description="The time at which `initial` holds. Default: the first message's."
    )
    parameters: dict[str, Equation] = Field({}, description="Named constants.")
    controls: dict[str, Control] = Field({}, description="Known inputs to the process.")
    process: Process = Field(
        default_factory=lambda: Process.model_validate({}),
        description="How the state moves. Default: it does not.",
    )
    sensors: dict[str, Sensor] = Field(min_length=1, description="What corrects the state.")
    sigma_points: SigmaPoints | None = Field(None, description="For `ukf` only.")
    origin: Origin | None = Field(
        None, description="For `geodetic` sensors. Default: each key's first fix."
    )
    covariance: Literal["stationary"] | None = Field(
        None, description="In place of each `std`: start from the process's own covariance."
    )
    gain: Literal["steady"] | None = Field(
        None, description="Use the limit of the Riccati equation from the first reading on."
    )
    smooth: Annotated[
        int | Literal["all"] | None,
        BeforeValidator(_all_or_lag),
        WithJsonSchema({"type": ["number", "string"], "title": "duration"}),
    ] = Field(None, description="A lag, or `all` of a log. It goes to `NAME.smoothed`.")
