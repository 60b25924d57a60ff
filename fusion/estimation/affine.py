"""Linear steps with noise, and how they compose."""

from typing import NamedTuple

from casadi import SX

from fusion.estimation.algebra import symmetric
from fusion.estimation.records import Transition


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
            self.change + later.change + later.change @ self.change,
            F @ self.offset + later.offset,
            symmetric(F @ self.noise @ F.T + later.noise),
        )

    def transition(self) -> Transition:
        F = SX.eye(self.change.size1()) + self.change
        return Transition(F, lambda _: self.offset, lambda _: self.noise)
