"""What sensors and controls have in common: which messages they take, and what they read."""

from dataclasses import dataclass

import casadi as ca
from casadi import SX

from fusion.config import filters
from fusion.config.places import Place
from fusion.estimation.algebra import finite
from fusion.messages import FieldPath
from fusion.models.inputs import Inputs
from fusion.models.references import Getter, field
from fusion.models.space import Space


@dataclass(frozen=True)
class Tap:
    """A sensor's or a control's hold on its input."""

    name: str
    input: str
    place: Place
    when: Getter | None
    when_inputs: Inputs
    inputs: Inputs

    @staticmethod
    def read(
        name: str,
        config: filters.Sensor | filters.Control,
        space: Space,
        inputs: Inputs,
        place: Place,
    ) -> "Tap":
        scope = space.message_scope()
        when = None if config.when is None else scope.test(config.when, place / "when")
        return Tap(name, config.input, place, when, scope.inputs, inputs)

    @property
    def fields(self) -> list[FieldPath]:
        return list(dict.fromkeys(self.when_inputs.fields + self.inputs.fields))

    @property
    def labels(self) -> list[FieldPath]:
        """The fields that choose or compare, and so do not reach the kernel as they are."""
        numbers = {reference.text for reference in self.inputs.references}
        return [path for path in self.fields if field(path).text not in numbers]

    @property
    def required(self) -> list[FieldPath]:
        optional = self.inputs.optional | self.when_inputs.optional
        return [path for path in self.fields if path not in optional]

    @property
    def uses_key(self) -> bool:
        return self.inputs.uses_key or self.when_inputs.uses_key


@dataclass(frozen=True)
class ControlModel:
    tap: Tap
    controls: SX
    """Every control value after a message. One that it does not give stays as it was."""
    given: SX

    @staticmethod
    def read(name: str, config: filters.Control, space: Space, place: Place) -> "ControlModel":
        scope = space.message_scope().without(
            [*space.names, *space.control_names, "dt"], "a control is read from the message"
        )
        controls, given = SX(space.controls), SX(0)
        for value_name, text in config.values.items():
            value, known = scope.number(text, place / "values" / value_name)
            index, usable = space.control_names.index(value_name), known * finite(value)
            controls[index] = ca.if_else(usable, value, space.controls[index])
            given += usable
        return ControlModel(Tap.read(name, config, space, scope.inputs, place), controls, given)
