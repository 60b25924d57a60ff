"""Ready-made models. A new preset is one file, and a line in the table here."""

from fusion.models.presets.arma import Arma
from fusion.models.presets.base import Preset
from fusion.models.presets.constant_acceleration import ConstantAcceleration
from fusion.models.presets.constant_turn import ConstantTurn
from fusion.models.presets.constant_velocity import ConstantVelocity
from fusion.models.presets.differential_drive import DifferentialDrive
from fusion.models.presets.random_walk import RandomWalk

PRESETS: dict[str, type[Preset]] = {
    "random_walk": RandomWalk,
    "constant_velocity": ConstantVelocity,
    "constant_acceleration": ConstantAcceleration,
    "constant_turn": ConstantTurn,
    "differential_drive": DifferentialDrive,
    "arma": Arma,
}
