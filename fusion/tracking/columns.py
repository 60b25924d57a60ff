"""Every field that a filter's estimates can have, flat, as a CSV needs them beforehand."""

from fusion.messages import flatten
from fusion.models.filter import FilterModel
from fusion.models.reports import ReportReader


def smoothed_columns(model: FilterModel) -> list[str]:
    columns = ["time", "key", "filter", "sensor", "status", *_gaussian(model), "age"]
    if model.config.publish.stale:
        columns.append("stale")
    if model.can_outvote:
        columns += [f"faulty.{i}" for i in range(len(model.sensors) - 1)]
    return columns + _position(model)


def estimate_columns(model: FilterModel) -> list[str]:
    columns, publish = smoothed_columns(model), model.config.publish
    for sensor in model.sensors:
        reader = ReportReader(publish.include, model.space.names, sensor.part_names)
        columns += flatten(reader.fields([0.0] * reader.size))
    for i in range(len(publish.forecast)):
        columns += [
            f"forecast.{i}.{name}" for name in ["time", *_gaussian(model), *_position(model)]
        ]
    return [*dict.fromkeys(columns), "measured"]


def _gaussian(model: FilterModel) -> list[str]:
    names, rows = model.space.names, range(len(model.space.names))
    columns = [f"{field}.{name}" for field in ("state", "std") for name in names]
    return columns + [f"covariance.{i}.{j}" for i in rows for j in rows]


def _position(model: FilterModel) -> list[str]:
    fields = ["lat", "lon", *["alt"] * ("up" in model.space.names)]
    return [f"position.{field}" for field in fields] if model.is_geodetic else []
