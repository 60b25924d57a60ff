"""Linear steps with noise, and how they compose."""

from typing import NamedTuple

from casadi import SX

from fusion.estimation.algebra import transformed
from fusion.estimation.records import Transition
from fusion.kernels import product


class Affine(NamedTuple):
    """x+ = x + change x + offset + w, where Cov(w) = noise.

    `change` is F - I. A slow mode keeps its digits that way through repeated squaring.
    """

    change: SX
    offset: SX
    noise: SX

    def then(self, later: "Affine") -> "Affine":
        F = SX.eye(self.change.size1()) + later.change
        return Affine(
            product(later.change, self.change, self.change + later.change),
            F @ self.offset + later.offset,
            transformed(F, self.noise, later.noise),
        )

    def transition(self) -> Transition:
        F = SX.eye(self.change.size1()) + self.change
        return Transition(F, lambda _: self.offset, lambda _: self.noise)
