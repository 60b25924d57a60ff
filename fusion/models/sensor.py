"""From a sensor's section to symbols: what it read, what it should read, and its noise."""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
from casadi import SX

from fusion.config import filters
from fusion.config.places import Place
from fusion.errors import nearest
from fusion.estimation.algebra import factorise, finite, is_covariance, keep_if, symmetric
from fusion.estimation.records import Observation
from fusion.models.channels import Tap
from fusion.models.equations import Term, combine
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

    @staticmethod
    def read(name: str, config: filters.Sensor, space: Space, place: Place) -> "SensorModel":
        scope = space.message_scope()
        if not config.measure:
            place.error("needs the key 'measure'")
        parts, noise = _parts(config, space, scope, place)
        check_names(config.initialize, space.names, "state", place / "initialize")
        reading = scope.without(space.names, "a starting value is read from the message")
        initialize = {
            space.names.index(state): reading.number(text, place / "initialize" / state)
            for state, text in config.initialize.items()
            if state in space.names
        }
        tap = Tap.read(name, config, space, scope.inputs, place)
        return SensorModel(config, space, tap, parts, noise, initialize)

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


def _variance(part: filters.Measurement, entry: Term | None, scope: Scope, place: Place) -> Term:
    if entry is not None:
        if part.std is not None:
            (place / "std").error("give a std or R, not both")
        return entry
    if part.std is None:
        place.error("needs a 'std': the standard deviation of its noise")
        return Term.of(1)
    std = scope.deviation(part.std, place / "std", may_be_zero=False)
    return Term(std.value**2, std.known * (std.value > 0))
