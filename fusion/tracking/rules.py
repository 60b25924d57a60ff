"""Wrap the plain step in the rules that a filter's config calls for."""

from fusion.tracking.gates import Gatekeeper
from fusion.tracking.geography import locating
from fusion.tracking.records import Apply
from fusion.tracking.restarts import expiring, restarting
from fusion.tracking.stepper import Stepper


def compose(stepper: Stepper) -> Apply:
    config = stepper.model.config
    apply: Apply = stepper.apply
    if any(sensor.geodetic for sensor in config.sensors.values()):
        apply = locating(apply, stepper)
    apply = restarting(apply, stepper)
    if config.keys.expire:
        apply = expiring(apply, stepper, config.keys.expire)
    if any(sensor.gate for sensor in config.sensors.values()):
        apply = Gatekeeper(apply, stepper).apply
    return apply
