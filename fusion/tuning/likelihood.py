"""The likelihood of recorded readings, as a function of the unknowns."""

import math
from collections.abc import Sequence

import numpy as np

from fusion.kernels.scan import Array
from fusion.models.programs import Fault, Programs
from fusion.series.batch import Batch
from fusion.series.passes import Forward, Score


class Likelihood:
    """Of a model with no gates: which readings count is settled by what the batches hold."""

    def __init__(self, programs: Programs) -> None:
        self._forward, space = Forward(programs, keep_beliefs=False), programs.space
        self._unknowns = slice(space.scope.inputs.vector.numel(), space.constants.numel())
        self._batches: Sequence[Batch] = []
        self._known: dict[bytes, Array] = {}
        self._surcharge = np.zeros(len(programs.model.sensors))
        self.parts = 0.0
        """How many numbers the likelihood is of."""

    def use(self, batches: Sequence[Batch], values: Array, kept_shares: Sequence[float]) -> None:
        """`kept_shares` makes up for the tails that each sensor's gate has cut from the batches."""
        self._batches, self._surcharge = batches, (1 / np.array(kept_shares) - 1) / 2
        self._known.clear()
        self.parts = self.totals(values)[:, Score.PARTS].sum()

    def totals(self, values: Array) -> Array:
        """The scores of each sensor, summed. The fault is a count of failed predictions."""
        if (key := values.tobytes()) in self._known:
            return self._known[key]
        totals = self._known[key] = np.zeros((len(self._surcharge), len(Score)))
        for batch in self._batches:
            held = batch.held.copy()
            held[..., self._unknowns] = values
            (scores,) = self._forward(batch._replace(held=held))
            scores[..., Score.FAULT] = scores[..., Score.FAULT] == Fault.TOO_LONG
            totals += np.einsum("ijkl->kl", scores)
        return totals

    def cost(self, values: Array) -> float:
        """Values that make the filter refuse a reading must not gain by that."""
        totals = self.totals(values)
        if totals[:, Score.FAULT].any() or totals[:, Score.PARTS].sum() < self.parts:
            return math.inf
        return float(self._surcharge @ totals[:, Score.NIS] - totals[:, Score.LOG_LIKELIHOOD].sum())
