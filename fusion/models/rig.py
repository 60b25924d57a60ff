"""A simulated rig as symbols, and the programs that draw its truth and its readings."""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
from casadi import SX

from fusion.config.places import Place
from fusion.config.rigs import RigConfig, SimulatedSensor
from fusion.errors import unknown
from fusion.estimation import kalman
from fusion.estimation.algebra import finite, root, wrap
from fusion.estimation.records import Gaussian
from fusion.kernels import Number, trace
from fusion.kernels.stages import Program
from fusion.messages import dotted
from fusion.models.inputs import Inputs
from fusion.models.process import ProcessModel
from fusion.models.scope import Tables
from fusion.models.sensor import model_of, reads_an_angle
from fusion.models.space import Initial, Space

TRUTH = "truth"


class Device(NamedTuple):
    config: SimulatedSensor
    inputs: Inputs
    expected: SX
    std: SX
    angles: list[bool]


@dataclass(frozen=True)
class RigModel:
    config: RigConfig
    space: Space
    initial: Initial
    process: ProcessModel
    devices: dict[str, Device]

    @staticmethod
    def read(config: RigConfig, tables: Tables, place: Place) -> "RigModel":
        names = [(name, place / "controls" / name) for name in config.controls]
        space = Space.declare(config.state, names, config.parameters, tables, place)
        scope = space.scope.without([*config.controls, "msg", "dt"], "a control uses t and states")
        values = [scope.number(text, place / "controls" / n) for n, text in config.controls.items()]
        drive = ca.vertcat(SX(0, 1), *(term.value for term in values))
        states = {
            name: state.model_copy(
                update={"initial": state.initial or "0", "std": state.std or "0"}
            )
            for name, state in config.state.items()
        }
        model = RigModel(
            *(config, space, Initial.read(states, space, place / "state")),
            ProcessModel.read(config.process, space, place / "process").driven_by(drive),
            {
                name: _device(sensor, space, drive, place / "sensors" / name)
                for name, sensor in config.sensors.items()
            },
        )
        for name in config.sensors:
            if name in (TRUTH, "dropped") or "." in name:
                (place / "sensors" / name).error(
                    "this name cannot be a side output. Choose another"
                )
        return model

    @property
    def columns(self) -> dict[str, list[str]]:
        """The fields of each side output."""
        head = ["t"] if self.config.keys is None else ["t", "key"]
        columns = {
            n: [*head, "sensor", *s.each, *s.measure] for n, s in self.config.sensors.items()
        }
        return columns | {TRUTH: [*head, *self.space.names]}

    def begin(self) -> Program:
        """(constants, t, draws) -> state"""
        draws = SX.sym("draws", len(self.space.names))
        state = self.initial.mean + ca.sqrt(self.initial.variances) * draws
        results = [wrap(state, self.space.angles)]
        return trace(
            lambda: results, self.space.scope.inputs.vector, Number(self.space.time), draws
        )

    def advance(self) -> Program:
        """(state, constants, t, dt, draws) -> state, fault

        The truth is drawn from what a filter that knew it exactly would predict.
        """
        space, n = self.space, len(self.space.names)
        draws, certain = SX.sym("draws", n), Gaussian(space.state, SX.zeros(n, n))

        def step() -> list[SX | Number]:
            (mean, P), too_long = self.process.integrator().propagate(
                kalman.predict, certain, space.time, space.elapsed
            )
            state = wrap(mean + root(P) @ draws, space.angles)
            return [state, Number(too_long + 1 - finite(state))]

        clock = Number(space.time), Number(space.elapsed)
        return trace(step, space.state, space.scope.inputs.vector, *clock, draws)

    def measure(self, device: Device) -> Program:
        """(state, constants, t, inputs, draws) -> reading"""
        space, draws = self.space, SX.sym("draws", len(device.angles))
        results = [wrap(device.expected + device.std * draws, device.angles)]
        known = space.state, space.scope.inputs.vector, Number(space.time), device.inputs.vector
        return trace(lambda: results, *known, draws)


def _device(config: SimulatedSensor, space: Space, drive: SX, place: Place) -> Device:
    scope = space.message_scope().without(["dt"], "a simulated reading has no step")
    expected, stds, angles = [], [], []
    for name, part in config.measure.items():
        at = place / "measure" / name
        if name in ("t", "key", "sensor", *config.each):
            at.error(f"the message already has a field {name!r}")
        model = model_of(name, part.model, space, scope, at)
        expected.append(model.or_nan + scope.number(part.bias, at / "bias").or_nan)
        stds.append(scope.deviation(part.std, at / "std", may_be_zero=True).or_nan)
        angles.append(reads_an_angle(model.value, space) if part.angle is None else part.angle)
    for path in scope.inputs.fields:
        if dotted(path) not in config.each:
            cause = unknown("field", dotted(path), config.each)
            place.error(f"msg holds only the fields of `each`: {cause}")
    values = ca.substitute([ca.vertcat(*expected), ca.vertcat(*stds)], [space.controls], [drive])
    return Device(config, scope.inputs, values[0], values[1], angles)
