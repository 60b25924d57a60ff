"""A whole filter as symbols, checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from fusion.config import filters
from fusion.config.places import Place
from fusion.estimation.unscented import Unscented
from fusion.models import methods
from fusion.models.channels import ControlModel, Tap
from fusion.models.observability import unobservable
from fusion.models.process import ProcessModel
from fusion.models.scope import Tables
from fusion.models.sensor import SensorModel
from fusion.models.space import Initial, Space
from fusion.models.starting import seeds
from fusion.models.structure import depends


@dataclass(frozen=True)
class FilterModel:
    name: str
    config: filters.KalmanFilter
    place: Place
    space: Space
    initial: Initial
    process: ProcessModel
    controls: list[ControlModel]
    sensors: list[SensorModel]

    @staticmethod
    def read(
        name: str,
        config: filters.KalmanFilter,
        tables: Tables,
        place: Place,
        unknowns: Sequence[str] = (),
    ) -> "FilterModel":
        errors = place.error_count
        values = [
            (value, place / "controls" / control / "values" / value)
            for control, section in config.controls.items()
            for value in section.values
        ]
        space = Space.declare(config.state, values, config.parameters, tables, place, unknowns)
        needs_std = not (config.covariance or config.gain)
        model = FilterModel(
            *(name, config, place, space),
            Initial.read(config.state, space, place / "state", needs_std=needs_std),
            ProcessModel.read(config.process, space, place / "process"),
            [
                ControlModel.read(control, section, space, place / "controls" / control)
                for control, section in config.controls.items()
            ],
            [
                SensorModel.read(sensor, section, space, place / "sensors" / sensor)
                for sensor, section in config.sensors.items()
            ],
        )
        # A wrong equation has a stand-in, on which the check of the start would misfire.
        if place.error_count == errors and all(tables.values()):
            model._check_start()
        model._check_type()
        model._check_outputs()
        return model

    @property
    def taps(self) -> list[Tap]:
        """In the order in which they take a message."""
        return [control.tap for control in self.controls] + [sensor.tap for sensor in self.sensors]

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys(tap.input for tap in self.taps))

    @property
    def input_widths(self) -> list[int]:
        """How many numbers the kernel of each tap takes from a message."""
        vectors = [c.tap.inputs.vector for c in self.controls] + [s.inputs for s in self.sensors]
        return [vector.numel() for vector in vectors]

    @property
    def reads_time(self) -> bool:
        """Whether the process or a sensor uses `t`."""
        terms = [term for sensor in self.sensors for part in sensor.parts for term in part[1:4]]
        read = ca.veccat(
            *(each for term in terms for each in term), *(s.noise for s in self.sensors)
        )
        return self.process.uses(self.space.time) or depends(read, self.space.time)

    @property
    def is_geodetic(self) -> bool:
        """Whether its estimates have a latitude and a longitude."""
        return bool(self.config.origin) or any(sensor.config.geodetic for sensor in self.sensors)

    @property
    def can_outvote(self) -> bool:
        """Whether a gated sensor has others beside it, which could show it to be faulty."""
        return len(self.sensors) > 1 and any(sensor.config.gate for sensor in self.sensors)

    @property
    def sigma_points(self) -> filters.SigmaPoints:
        return self.config.sigma_points or filters.SigmaPoints.model_validate({})

    def method(self, *, linear: bool) -> methods.Method:
        """What is linear takes the linear equations under every type: they round less."""
        settings = self.sigma_points
        if self.config.type != "ukf" or (linear and settings.redraw):
            return methods.LINEARISED
        points = Unscented(settings.alpha, settings.beta, settings.kappa, self.space.angles)
        return methods.redrawing(points) if settings.redraw else methods.keeping_points(points)

    def advise(self) -> None:
        """Warn of what will run, but is unlikely to be meant."""
        for state in unobservable(self.process, self.sensors):
            (self.place / "state" / state).warn(
                f"no sensor can observe {state!r}, so its estimate will rest on its start "
                "and on the process"
            )
        if self.config.publish.every and self.config.publish.include:
            (self.place / "publish" / "include").warn("a grid's estimates tell of no one reading")
        if self.process.counts_stamps and len(self.inputs) > 1:
            (self.place / "process").warn(
                "this discrete model steps at each new stamp from any of its inputs. "
                "Give it a `period` unless they all share their stamps"
            )

    def _check_type(self) -> None:
        config, place = self.config, self.place
        if config.type == "kf":
            for at in self.process.nonlinear + [p for s in self.sensors for p in s.nonlinear]:
                at.error("this is not linear in the states, as kf needs. Use type ekf or ukf")
        if config.sigma_points is not None and config.type != "ukf":
            (place / "sigma_points").warn("only a ukf has sigma points, so these are not used")
        points, n = self.sigma_points, len(self.space.names)
        if n + points.kappa <= 0:
            (place / "sigma_points" / "kappa").error(f"must be above -{n}, for {n} states")
        for name in config.controls.keys() & config.sensors.keys():
            (place / "sensors" / name).error("a control has this name too. Rename one of them")

    def _check_outputs(self) -> None:
        config, place = self.config, self.place
        for key in ("every", "forecast"):
            if getattr(config.publish, key) and self.process.counts_stamps:
                (place / "publish" / key).error(
                    "this discrete model knows nothing of the time between its steps. "
                    "Give it a `period`, or use `dt` in it"
                )
        if config.origin and not {"east", "north"} <= set(self.space.names):
            (place / "origin").error("needs states named 'east' and 'north'")

    def _check_start(self) -> None:
        for name, declared in self.config.state.items() if self.config.covariance else ():
            if declared.initial is None or declared.std is not None:
                (self.place / "state" / name).error(
                    "with a stationary covariance, a state has an `initial` and no `std`"
                )
        given: set[int] = set()
        for sensor in self.sensors:
            found = seeds(sensor, self.initial)
            given |= found.keys()
            for state in sensor.initialize:
                name = self.space.names[state]
                at = sensor.tap.place / "initialize" / name
                if state not in found:
                    at.warn(f"{name!r} has an `initial`, so this is not used")
                elif not (self.initial.declares_std(state) or found[state].slope.nnz()):
                    at.error(
                        f"give the state {name!r} a 'std': the reading's noise does not tell it"
                    )
        for state in set(self.initial.unset) - given:
            (self.place / "state" / self.space.names[state]).error(
                "has no `initial`, and no sensor gives it. "
                "Add `initial` and `std`, or an `initialize` to a sensor"
            )
