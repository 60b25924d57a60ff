"""The symbols that a model's equations share: states, control values and time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca
from casadi import SX

from fusion.config.filters import State
from fusion.config.places import Place
from fusion.models.equations import Term
from fusion.models.scope import Scope, Tables


@dataclass(frozen=True)
class Space:
    names: list[str]
    angles: list[bool]
    control_names: list[str]
    state: SX
    controls: SX
    time: SX
    elapsed: SX
    unknowns: SX
    """The parameters that are being tuned."""
    scope: Scope
    """Its inputs are what the process and the initial state read of the key."""

    @staticmethod
    def declare(
        states: Mapping[str, State],
        controls: list[tuple[str, Place]],
        parameters: Mapping[str, str],
        tables: Tables,
        place: Place,
        unknowns: Sequence[str] = (),
    ) -> "Space":
        x, u = SX.sym("x", len(states)), SX.sym("u", len(controls))
        t, dt = SX.sym("t"), SX.sym("dt")
        symbols = [(name, x[i], place / "state" / name) for i, name in enumerate(states)]
        symbols += [(name, u[i], where) for i, (name, where) in enumerate(controls)]
        tuned = SX.sym("unknown", len(unknowns))
        by_name = {name: tuned[i] for i, name in enumerate(unknowns)}
        scope = Scope.declare(symbols, parameters, tables, place, {"t": t, "dt": dt}, by_name)
        angles, values = [state.angle for state in states.values()], [name for name, _ in controls]
        return Space(list(states), angles, values, x, u, t, dt, tuned, scope)

    @property
    def constants(self) -> SX:
        """What never changes for one key."""
        return ca.vertcat(self.scope.inputs.vector, self.unknowns)

    def message_scope(self) -> Scope:
        return self.scope.apart()


@dataclass(frozen=True)
class Initial:
    """The declared start. What is left to the first reading is NaN."""

    mean: SX
    variances: SX
    known: SX
    unset: list[int]
    """The states that have no `initial`."""

    @staticmethod
    def read(
        states: Mapping[str, State], space: Space, place: Place, *, needs_std: bool = True
    ) -> "Initial":
        scope = space.scope.without(["msg"], "use a sensor's `initialize` to start from a reading")
        scope = scope.without([*space.names, *space.control_names, "dt"], "it has no value yet")
        means, variances, known = [], [], SX(1)
        for name, state in states.items():
            mean = std = Term.of(math.nan)
            if state.initial is not None:
                mean = scope.number(state.initial, place / name / "initial")
                if state.std is None and needs_std:
                    (place / name).error("needs a 'std': how far off `initial` may be")
            if state.std is not None:
                std = scope.deviation(state.std, place / name / "std", may_be_zero=True)
            means.append(mean.value)
            variances.append(std.value**2)
            known *= mean.known * std.known
        unset = [i for i, state in enumerate(states.values()) if state.initial is None]
        return Initial(ca.vertcat(*means), ca.vertcat(*variances), known, unset)

    def declares_std(self, index: int) -> bool:
        variance = self.variances[index]
        return not (variance.is_constant() and math.isnan(float(variance)))
