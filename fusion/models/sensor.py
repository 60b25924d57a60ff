"""From a sensor's section to symbols: what it read, what it should read, and its noise."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
from casadi import SX

from fusion.config import filters
from fusion.config.places import Place
from fusion.errors import nearest
from fusion.estimation import chi_square
from fusion.estimation.algebra import factorise, finite, is_covariance, keep_if, symmetric
from fusion.estimation.records import Observation
from fusion.models.channels import Tap
from fusion.models.equations import Term, combine
from fusion.models.geodesy import AXES
from fusion.models.scope import Scope, check_covariance, check_names, stack
from fusion.models.space import Space
from fusion.models.structure import is_affine


class Part(NamedTuple):
    name: str
    value: Term
    model: Term
    variance: Term
    angle: bool
    place: Place
    """Of the model."""


@dataclass(frozen=True)
class SensorModel:
    config: filters.Sensor
    space: Space
    tap: Tap
    parts: list[Part]
    noise: SX
    initialize: dict[int, Term]
    fix: SX
    """For a geodetic sensor, the latitude, longitude and height that the message gives."""
    projected: SX
    """That fix as east, north and up. They are worked out beside the kernel, and passed in."""

    @staticmethod
    def read(name: str, config: filters.Sensor, space: Space, place: Place) -> "SensorModel":
        scope = space.message_scope()
        if not (config.measure or config.geodetic):
            place.error("needs the key 'measure' or 'geodetic'")
        parts, noise = _parts(config, space, scope, place)
        fix = projected = SX(0, 1)
        if config.geodetic:
            projected = SX.sym("projected", len(AXES))
            fix, axes = _geodetic(config.geodetic, projected, space, scope, place / "geodetic")
            for twice in config.measure.keys() & {axis.name for axis in axes}:
                (place / "measure" / twice).error("`geodetic` already measures this")
            noise = ca.diagcat(*(axis.variance.value for axis in axes), noise)
            parts = axes + parts
        check_names(config.initialize, space.names, "state", place / "initialize")
        reading = scope.without(space.names, "a starting value is read from the message")
        initialize = {
            space.names.index(state): reading.number(text, place / "initialize" / state)
            for state, text in config.initialize.items()
            if state in space.names
        }
        tap = Tap.read(name, config, space, scope.inputs, place)
        return SensorModel(config, space, tap, parts, noise, initialize, fix, projected)

    @property
    def inputs(self) -> SX:
        return ca.vertcat(self.tap.inputs.vector, self.projected)

    @property
    def model(self) -> SX:
        return ca.vertcat(*(part.model.value for part in self.parts))

    @property
    def nonlinear(self) -> list[Place]:
        return [p.place for p in self.parts if not is_affine(p.model.value, self.space.state)]

    @property
    def present(self) -> SX:
        """1 for each part that the message gives, with a usable accuracy."""
        return ca.vertcat(
            *(
                (value.known * model.known * variance.known)
                * (finite(value.value) * finite(variance.value) * (variance.value > 0))
                for _, value, model, variance, _, _ in self.parts
            )
        )

    @property
    def part_names(self) -> list[str]:
        return [part.name for part in self.parts]

    @property
    def kept_share(self) -> float:
        """The share of their variance that innovations keep, once the gate has cut their tails."""
        if (gate := self.config.gate) is None:
            return 1
        return chi_square.kept_share(chi_square.bound(gate.tail, len(self.parts)), len(self.parts))

    def passes(self, nis: SX, present: SX) -> SX:
        """1 if a reading is inside the gate for as many parts as it has."""
        if (gate := self.config.gate) is None:
            return SX(1)
        counts, count = range(1, len(self.parts) + 1), ca.sum1(present)
        return nis <= sum((count == m) * chi_square.bound(gate.tail, m) for m in counts)

    def observe(self, mean: SX) -> tuple[Observation, SX]:
        """The reading, and which of its parts are present.

        An absent part reads zero, depends on no state and has unit noise, so it changes nothing.
        """
        x, m = self.space.state, len(self.parts)
        present, R = ca.substitute([self.present, self.noise], [x], [mean])
        R = keep_if(present, keep_if(present, R).T).T + ca.diag(1 - present)
        if self.config.R is not None and not self.noise.is_constant():
            present *= is_covariance(R) * (ca.sum1(factorise(R)[1] > 0) == m)
        values, model = ca.vertcat(*(part.value.value for part in self.parts)), self.model
        observation = Observation(
            keep_if(present, values),
            lambda state: keep_if(present, ca.substitute(model, x, ca.densify(state))),
            symmetric(R),
            [part.angle for part in self.parts],
        )
        return observation, present


def reads_an_angle(model: SX, space: Space) -> bool:
    return any(
        is_angle and ca.is_equal(model, space.state[i]) for i, is_angle in enumerate(space.angles)
    )


def model_of(name: str, text: str | None, space: Space, scope: Scope, place: Place) -> Term:
    """What a part should read: its `model`, or else the state of its name."""
    if text is not None:
        return scope.number(text, place / "model")
    if name in space.names:
        return Term.of(space.state[space.names.index(name)])
    likely = nearest(name, space.names)
    hint = f". Did you mean {likely!r}?" if likely else ""
    place.error(f"needs a 'model', since no state is named {name!r}{hint}")
    return Term.of(0)


def _parts(config: filters.Sensor, space: Space, scope: Scope, at: Place) -> tuple[list[Part], SX]:
    if not config.measure:
        return [], SX(0, 0)
    m, n = (len(config.measure), "part of measure"), (len(space.names), "state")
    H = None if config.H is None else scope.matrix(config.H, at / "H", m, n)
    R = None if config.R is None else scope.matrix(config.R, at / "R", m, m)
    reading = scope.without(space.names, "a value is what the sensor read. States go in `model`")
    parts = []
    for i, (name, part) in enumerate(config.measure.items()):
        place = at / "measure" / name
        value = reading.number(part.value or f"msg[{name!r}]", place / "value")
        if H is None:
            model = model_of(name, part.model, space, scope, place)
        else:
            model = combine(lambda row: ca.densify(row @ space.state), stack([H[i]]))
            if part.model is not None:
                (place / "model").error("give a model or H, not both")
        variance = _variance(part, None if R is None else R[i][i], scope, place)
        angle = reads_an_angle(model.value, space) if part.angle is None else part.angle
        model_place = place / "model" if H is None else at / "H" / i
        parts.append(Part(name, value, model, variance, angle, model_place))
    if R is None:
        return parts, ca.diag(ca.vertcat(*(part.variance.value for part in parts)))
    check_covariance(stack(R).value, at / "R", definite=True)
    return parts, stack(R).value


def _geodetic(
    config: filters.Geodetic, projected: SX, space: Space, scope: Scope, place: Place
) -> tuple[SX, list[Part]]:
    reading = scope.without([*space.names, "t", "dt"], "a fix is read from the message")
    fix = [
        SX(math.nan) if text is None else reading.number(text, place / name).or_nan
        for name, text in (("lat", config.lat), ("lon", config.lon), ("alt", config.alt))
    ]
    level = _squared(config.std, scope, place / "std")
    upright = _squared(config.alt_std, scope, place / "alt_std") if config.alt_std else level
    axes, parts = AXES if config.alt else AXES[:2], []
    for i, (axis, variance) in enumerate(zip(axes, (level, level, upright), strict=False)):
        if axis not in space.names:
            place.error(f"needs a state named {axis!r}, in metres")
            continue
        value, state = Term.of(projected[i]), Term.of(space.state[space.names.index(axis)])
        parts.append(Part(axis, value, state, variance, False, place))
    return ca.vertcat(*fix), parts


def _variance(part: filters.Measurement, entry: Term | None, scope: Scope, place: Place) -> Term:
    if entry is not None:
        if part.std is not None:
            (place / "std").error("give a std or R, not both")
        return entry
    if part.std is None:
        place.error("needs a 'std': the standard deviation of its noise")
        return Term.of(1)
    return _squared(part.std, scope, place / "std")


def _squared(text: str, scope: Scope, place: Place) -> Term:
    std = scope.deviation(text, place, may_be_zero=False)
    return Term(std.value**2, std.known * (std.value > 0))
