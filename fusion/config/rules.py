"""The keys that say how a filter treats its readings and keys over time, and what it sends."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fusion.config.fields import Duration, Interval, Section, as_list

Included = Literal["gain", "prior", "innovation_covariance", "log_likelihood", "noise"]


class Gate(Section):
    """Refuse a reading that is too unlikely, and find the way back if the filter is what erred."""

    probability: float | None = Field(
        None, gt=0, lt=1, description="The share of good readings that pass, such as 0.999."
    )
    sigma: float | None = Field(
        None, gt=0, le=30, description="In place of probability: that of so many deviations."
    )
    agree: int = Field(
        5, ge=2, description="So many rejections in a row that agree reset the filter to them."
    )
    restart: int = Field(20, ge=2, description="So many in a row reset it, agreed or not.")

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if (self.probability is None) == (self.sigma is None):
            raise ValueError("give one of `probability` and `sigma`")
        return self

    @property
    def tail(self) -> float:
        """The share of good readings that are refused."""
        return math.erfc(self.sigma / math.sqrt(2)) if self.sigma else 1 - (self.probability or 0)


class Adapt(Section):
    """Learn a sensor's noise from its recent residuals."""

    memory: float = Field(100, ge=2, description="About how many readings it goes by.")
    least: float = Field(0.01, gt=0, le=1, description="The lowest std, over the declared one.")
    most: float = Field(100, ge=1, le=1e9, description="The highest std, over the declared one.")


class Publish(Section):
    """What a filter sends out."""

    every: Interval | None = Field(
        None, description="Publish on a grid of this step, in place of once for each reading."
    )
    fill: int = Field(
        10_000, ge=1, description="With `every`: the most estimates that fill one gap in stamps."
    )
    stale: Interval | None = Field(
        None, description="Mark an estimate `stale` when no reading was fused for this long."
    )
    forecast: Annotated[
        list[Interval], BeforeValidator(as_list, json_schema_input_type=list[Interval] | Interval)
    ] = Field([], description="Add the prediction this far ahead, with the controls held.")
    include: list[Included] = Field([], description="More fields for each reading's estimate.")


class Keys(Section):
    """How many devices a filter follows, and for how long."""

    limit: int = Field(1_000_000, ge=1, description="Past so many, new keys are refused.")
    expire: Interval | None = Field(
        None, description="Forget a key that is silent for this long. Default: never."
    )


class Tracking(Section):
    """What every type of filter has."""

    late: Duration = Field(
        "1s", validate_default=True, description="How far behind the newest a reading may be."
    )
    history: int = Field(
        10_000, ge=1, description="The most readings that a key keeps for the sake of late ones."
    )
    keys: Keys = Field(
        default_factory=lambda: Keys.model_validate({}), description="Limits on the fleet."
    )
    publish: Publish = Field(
        default_factory=lambda: Publish.model_validate({}), description="What is sent out."
    )
