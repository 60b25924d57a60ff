"""What follows when a gate keeps refusing a sensor: either the belief is wrong, or the sensor is.

The gate itself is in the update's kernel. Here each run of rejections becomes a `Doubt`, with a
trial filter that follows every reading beside the real one.
"""

from functools import cache

from msgspec.structs import replace

from fusion.models.observability import covers
from fusion.tracking.pulse import beat
from fusion.tracking.records import PASSED, TAKEN, Apply, Doubt, Reading, Step, Track
from fusion.tracking.stepper import Stepper
from fusion.tracking.trials import Trials


class Gatekeeper:
    def __init__(self, apply: Apply, stepper: Stepper) -> None:
        self._apply, self._model = apply, stepper.model
        self._sensors = sensors = dict(enumerate(stepper.model.sensors, stepper.controls))
        self._gates = {c: sensor.config.gate for c, sensor in sensors.items() if sensor.config.gate}
        self._trials = {c: Trials(apply, stepper, sensors[c]) for c in self._gates}
        self._unheard = (None,) * len(stepper.model.taps)
        self._covers = cache(self._covers_uncached)

    def apply(self, track: Track, reading: Reading) -> Step:
        step, channel = self._apply(track, reading), reading.channel
        if step.outcome in PASSED and len(self._sensors) > 1:
            step = self._heard(step)
        if step.outcome not in TAKEN or not (step.track.doubts or step.outcome == "gated"):
            return step
        own = next((doubt for doubt in step.track.doubts if doubt.channel == channel), None)
        doubts = [self._follow(doubt, step) for doubt in step.track.doubts if doubt is not own]
        if step.outcome == "gated":
            return self._judge(own or Doubt(channel), doubts, step)
        if own and (lingering := self._relax(own, step)):
            doubts.append(lingering)
        return replace(step, track=replace(step.track, doubts=tuple(doubts)))

    def _judge(self, doubt: Doubt, others: list[Doubt], step: Step) -> Step:
        gate = self._gates[doubt.channel]
        doubt, tried = self._trials[doubt.channel].extend(doubt, step)
        streak = doubt.streak + 1
        is_agreed = doubt.agreed >= gate.agree
        faulty = max(streak, doubt.agreed) >= gate.agree and self._is_outvoted(doubt, others, step)
        if tried and not faulty and (is_agreed or streak >= gate.restart):
            left = () if is_agreed else (Doubt(doubt.channel, forced=doubt.forced + 1),)
            return Step(step.reading, "reset", replace(tried.track, doubts=left), tried.report)
        doubts = (*others, replace(doubt, streak=streak, passes=0, faulty=faulty))
        outcome = "faulty" if faulty else "gated"
        return Step(step.reading, outcome, replace(step.track, doubts=doubts), step.report)

    def _relax(self, doubt: Doubt, step: Step) -> Doubt | None:
        """A reading that passes ends the streak.

        The trial of an indirect sensor goes on: a lost robot may fit two anchors out of four.
        """
        if doubt.passes + 1 >= self._gates[doubt.channel].agree:
            return None
        is_indirect = self._trials[doubt.channel].is_indirect
        doubt = self._follow(doubt, step) if is_indirect else replace(doubt, trial=None)
        if not (doubt.trial or doubt.forced):
            return None
        return replace(doubt, streak=0, passes=doubt.passes + 1, faulty=False)

    def _follow(self, doubt: Doubt, step: Step) -> Doubt:
        """Give the trial a control, or a reading that is not one of its rejections."""
        if doubt.trial is None:
            return doubt
        tried, channel = self._apply(doubt.trial, step.reading), {step.reading.channel}
        trials = self._trials[doubt.channel]
        if trials.is_indirect and tried.outcome == "gated":
            return trials.retry(doubt, tried)
        # An anchor that fits both the belief and a lasting trial is no witness against the trial.
        is_lasting = trials.is_indirect and doubt.agreed + 1 >= self._gates[doubt.channel].agree
        fits = tried.outcome == "fused" and step.reading.channel in self._gates
        backs = fits and (step.outcome == "gated" or is_lasting)
        backers = (doubt.backers | channel if backs else doubt.backers - channel) - {doubt.channel}
        return replace(doubt, trial=tried.track, backers=backers)

    def _is_outvoted(self, doubt: Doubt, others: list[Doubt], step: Step) -> bool:
        failing = {
            each.channel for each in others if each.streak >= self._gates[each.channel].agree
        }
        alive = {
            channel
            for channel, pulse in enumerate(step.track.pulses)
            if pulse and not pulse.is_overdue(step.reading.stamp)
        }
        healthy = frozenset(alive - failing - doubt.backers - {doubt.channel})
        return len(healthy) > len(doubt.backers) and self._covers(healthy, doubt.channel)

    def _covers_uncached(self, witnesses: frozenset[int], channel: int) -> bool:
        others = [self._sensors[witness] for witness in sorted(witnesses)]
        return covers(self._model.process, others, self._sensors[channel])

    def _heard(self, step: Step) -> Step:
        reading, pulses = step.reading, list(step.track.pulses or self._unheard)
        pulses[reading.channel] = beat(pulses[reading.channel], reading.stamp)
        return Step(reading, step.outcome, replace(step.track, pulses=tuple(pulses)), step.report)
