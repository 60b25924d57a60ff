"""Every field that a filter's estimates can have, flat, as a CSV needs them beforehand."""

from fusion.models.filter import FilterModel


def estimate_columns(model: FilterModel) -> list[str]:
    names, rows = model.space.names, range(len(model.space.names))
    parts = dict.fromkeys(part.name for sensor in model.sensors for part in sensor.parts)
    columns = ["time", "key", "filter", "sensor", "status"]
    columns += [f"{field}.{name}" for field in ("state", "std") for name in names]
    columns += [f"covariance.{i}.{j}" for i in rows for j in rows]
    columns += ["age", *(f"innovation.{part}" for part in parts), "nis", "measured"]
    if model.config.publish.stale:
        columns.append("stale")
    if model.can_outvote:
        columns += [f"faulty.{i}" for i in range(len(model.sensors) - 1)]
    if model.is_geodetic:
        columns += ["position.lat", "position.lon", *["position.alt"] * ("up" in names)]
    if "gain" in model.config.publish.include:
        widest = max(len(sensor.parts) for sensor in model.sensors)
        columns += [f"gain.{i}.{j}" for i in rows for j in range(widest)]
    return columns
