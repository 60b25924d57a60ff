"""A user's arrays as rows of readings. Each row is one message, offered to every channel."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fusion.errors import listed
from fusion.formats.stamps import parse_stamp
from fusion.kernels.scan import Array
from fusion.messages import SECOND, dotted
from fusion.models.filter import FilterModel
from fusion.models.process import time_between
from fusion.series.batch import Batch, stacked
from fusion.tracking.channels import channels_of
from fusion.tracking.records import Apply, Reading, Step, Track
from fusion.tracking.stepper import Stepper

Data = ArrayLike | Mapping[str, ArrayLike]


class Rows:
    """Raises ValueError for arrays that do not suit the model."""

    def __init__(
        self, model: FilterModel, data: Data, time: ArrayLike | None, keys: Sequence[str] | None
    ) -> None:
        self._model, columns = model, _columns(model, data)
        times = None if time is None else _stamps(_array(time))
        arrays = [*columns.values(), *([] if times is None else [times])]
        shapes = {array.shape for array in arrays}
        if len({shape[-1:] for shape in shapes}) > 1 or len({s for s in shapes if s[1:]}) > 1:
            raise ValueError(f"the arrays differ in shape: {listed(map(str, sorted(shapes)))}")
        shape = max(shapes, key=len)
        if len(shape) not in (1, 2) or 0 in shape:
            raise ValueError(f"a field's shape is (rows,) or (series, rows), not {shape}")
        self.is_single, self.shape = len(shape) == 1, (1, *shape)[-2:]
        self._columns = {name: np.atleast_2d(array) for name, array in columns.items()}
        config = model.config
        if times is None:
            times = (config.start or 0) + np.arange(shape[-1]) * (config.process.period or SECOND)
        self.stamps = np.atleast_2d(times)
        keys = [keys] if isinstance(keys, str) else keys
        if keys is not None and len(keys) != self.shape[0]:
            raise ValueError(f"there are {len(keys)} keys for {self.shape[0]} series")
        self._keys = None if keys is None else [str(key) for key in keys]

    @property
    def are_plain(self) -> bool:
        """Whether the kernels take the arrays as they are: no table, text, `when` or fix."""
        model = self._model
        return not any(sensor.config.geodetic for sensor in model.sensors) and all(
            tap.when is None and tap.inputs.are_fields for tap in model.taps
        )

    @cached_property
    def clock(self) -> Array:
        config, stamps = self._model.config, self.stamps
        first: Any = stamps[:, :1] if config.start is None else config.start
        reached = time_between(first, stamps, config.process.period)  # type: ignore[arg-type]
        elapsed = np.diff(reached, prepend=0)
        if (elapsed < 0).any():
            raise ValueError("`time` must never go back, nor begin before the filter's `start`")
        clock = np.empty((*stamps.shape, 3))
        for k, values in enumerate((first + reached - elapsed, elapsed, stamps)):
            np.divide(values, SECOND, out=clock[..., k])
        return clock

    def batch(self, stepper: Stepper) -> Batch:
        series = range(self.shape[0] if self._keys else 1)
        held = stacked((self.begin(stepper, i).held for i in series), len(series))
        inputs = [
            self._side_by_side([dotted(each.fields[0]) for each in tap.inputs.references])
            for tap in self._model.taps
        ]
        active = np.broadcast_to(np.ones(len(inputs)), (*self.shape, len(inputs)))
        return Batch(held, None, self.clock, active, inputs)

    def begin(self, stepper: Stepper, series: int) -> Track:
        key = self._keys[series] if self._keys else None
        if (track := stepper.begin(key, int(self.stamps[series % len(self.stamps), 0]))) is None:
            detail = self._model.space.scope.inputs.fault({}, key)[1]
            raise ValueError(f"the model does not provide for the key {key!r}: {detail}")
        return track

    def walk(self, stepper: Stepper, apply: Apply, series: int) -> Iterator[list[Step]]:
        """The steps of each row, under all the rules of a pipeline. The last is the row's end."""
        key, track = self._keys[series] if self._keys else None, self.begin(stepper, series)
        channels = sorted(chain(*channels_of(self._model).values()), key=lambda each: each.number)
        values = [array[series % len(array)].tolist() for array in self._columns.values()]
        for stamp, *row in zip(
            self.stamps[series % len(self.stamps)].tolist(), *values, strict=True
        ):
            fields = {name: v for name, v in zip(self._columns, row, strict=True) if v == v}
            steps = []
            for channel in channels:
                if channel.when is None or channel.when(fields, key) == 1:
                    reading = Reading(stamp, channel.number, channel.read(fields, key))
                    steps.append(apply(track, reading))
                    track = track if steps[-1].outcome == "invalid" else steps[-1].track
            track = stepper.predict(track, stamp) or track
            yield [*steps, Step(Reading(stamp, 0, b""), "predicted", track)]

    def _side_by_side(self, names: list[str]) -> Array:
        columns = [self._columns.get(name, np.full((1, 1), np.nan)) for name in names]
        try:
            columns = [np.asarray(column, dtype=np.float64) for column in columns]
        except (TypeError, ValueError):
            raise ValueError(f"{listed(names)} must be numbers, with NaN for a gap") from None
        if len(columns) < 2:
            return columns[0][..., None] if columns else np.empty((1, 1, 0))
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _columns(model: FilterModel, data: Any) -> dict[str, NDArray[Any]]:
    names = list(dict.fromkeys(dotted(path) for tap in model.taps for path in tap.fields))
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        required = dict.fromkeys(dotted(path) for tap in model.taps for path in tap.required)
        if absent := [name for name in required if name not in data]:
            raise ValueError(f"the data has no {listed(absent)}. The model reads {listed(names)}")
        return {name: _unmasked(data[name]) for name in names if name in data}
    array = _unmasked(data)
    if len(names) == 1 and (array.ndim == 1 or array.shape[-1:] != (1,)):
        return {names[0]: array}
    if array.ndim < 2 or array.shape[-1] != len(names):
        raise ValueError(f"the last axis must hold {listed(names)}, but the shape is {array.shape}")
    return {name: array[..., k] for k, name in enumerate(names)}


def _unmasked(values: Any) -> NDArray[Any]:
    is_masked = hasattr(values, "filled")
    array = _array(values.astype(float).filled(np.nan) if is_masked else values)
    if array.dtype.kind == "c":
        raise ValueError("the data must be numbers with no imaginary part")
    return array


def _array(values: Any) -> NDArray[Any]:
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError("the series differ in length: pad the shorter ones with NaN") from None


def _stamps(time: NDArray[Any]) -> NDArray[np.int64]:
    if time.dtype.kind == "O" and all(isinstance(t, datetime) and t == t for t in time.flat):
        return np.array([parse_stamp(t) for t in time.flat], dtype=np.int64).reshape(time.shape)
    if time.dtype.kind in "Mm" and not np.isnat(time).any():
        return time.astype(f"{time.dtype.kind}8[ns]").astype(np.int64)
    if time.dtype.kind not in "fiu" or not (abs(time) < 2**63 / SECOND).all():
        raise ValueError("`time` must be seconds or datetime64, with none missing")
    # What a double of the epoch's size shows below a microsecond is rounding.
    unit = 1 if abs(time).max(initial=0) < 2**51 / SECOND else 1000
    stamps: NDArray[np.int64] = np.rint(time * (SECOND / unit)).astype(np.int64) * unit
    return stamps
