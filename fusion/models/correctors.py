"""How a sensor's reading corrects the belief: the Kalman way, or a way that is built on it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca
from casadi import SX

from fusion.config.kullback_leibler import KullbackLeiblerForm
from fusion.config.rules import Adapt
from fusion.estimation import adaptive, kalman
from fusion.estimation.algebra import keep_if, symmetric
from fusion.estimation.kullback_leibler import Moments, choose_gain
from fusion.estimation.records import Correction, Gaussian, Observation, gaussian_of
from fusion.estimation.unscented import Sampled
from fusion.messages import SECOND
from fusion.models.filter import FilterModel
from fusion.models.sensor import SensorModel
from fusion.models.steady import SteadySymbols


class Corrected(NamedTuple):
    correction: Correction
    noise: SX
    """The variance of each part, as now believed."""
    memory: SX
    prior: Gaussian | None = None
    """What was corrected, where that is not the prediction."""


@dataclass(frozen=True)
class Corrector:
    correct: Callable[[Gaussian | Sampled, Observation, SX], Corrected]
    """From the prior, the reading, and which of its parts are present."""
    memory: SX = field(default_factory=lambda: SX(0, 1))
    """Symbols for what it keeps between readings. They travel with the belief."""
    first_memory: SX = field(default_factory=lambda: SX(0, 1))


def corrector_of(model: FilterModel, sensor: SensorModel, steady: SteadySymbols) -> Corrector:
    if isinstance(model.config, KullbackLeiblerForm):
        return _kullback_leibler(model)
    if model.config.gain == "steady":
        return _steady(steady)
    update = model.method(linear=not sensor.nonlinear).update
    if settings := sensor.config.adapt:
        return _adaptive(update, settings, sensor)
    return Corrector(lambda prior, reading, _: _plain(update(prior, reading), reading))


def _plain(correction: Correction, reading: Observation) -> Corrected:
    return Corrected(correction, ca.diag(reading.noise), SX(0, 1))


def _adaptive(update: Callable[..., Correction], settings: Adapt, sensor: SensorModel) -> Corrector:
    """It learns a scale for each declared variance, so a stated accuracy keeps its meaning."""
    scales = SX.sym("scale", len(sensor.parts))

    def correct(prior: Gaussian | Sampled, reading: Observation, present: SX) -> Corrected:
        stretch = ca.diag(ca.if_else(present, ca.sqrt(scales), 1))
        R = symmetric(stretch @ reading.noise @ stretch)
        correction = update(prior, reading._replace(noise=R))
        suggested = adaptive.relative_noise(correction, R, sensor.kept_share)
        bounds = settings.least**2, settings.most**2
        learned = adaptive.learn(scales, suggested, settings.memory, *bounds)
        learned = ca.if_else(present * sensor.passes(correction.nis, present), learned, scales)
        return Corrected(correction, ca.diag(reading.noise) * learned, learned)

    return Corrector(correct, scales, SX.ones(len(sensor.parts)))


def _steady(steady: SteadySymbols) -> Corrector:
    def correct(prior: Gaussian | Sampled, reading: Observation, present: SX) -> Corrected:
        # The gain never changes, but after missed readings the covariance tells what that costs.
        x, P = gaussian_of(prior)
        is_wider = ca.sum1(ca.diag(P) > ca.diag(steady.prior) * (1 + 1e-9))
        widest = Gaussian(x, ca.if_else(is_wider, P, steady.prior))
        gain = keep_if(present, steady.gain.T).T
        return _plain(kalman.apply_gain(widest, reading, gain), reading)._replace(prior=widest)

    return Corrector(correct)


def _kullback_leibler(model: FilterModel) -> Corrector:
    a, s, mean = (
        model.space.scope.number(name, model.place / name).value
        for name in ("coefficient", "variance", "mean")
    )
    memory, period = SX.sym("moments", 3), model.config.process.period
    steps = ca.fmax(ca.floor(model.space.elapsed * SECOND / period + 0.5), 1) if period else 1

    def correct(prior: Gaussian | Sampled, reading: Observation, _: SX) -> Corrected:
        gain, moments = choose_gain(
            Moments(*ca.vertsplit(memory)), reading.value - mean, a**steps, s
        )
        R = ca.fmax(moments.power - s, 0)
        correction = kalman.apply_gain(gaussian_of(prior), reading._replace(noise=R), gain)
        return Corrected(correction, R, ca.vertcat(*moments))

    return Corrector(correct, memory, ca.vertcat(0, 0, s))
