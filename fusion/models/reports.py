"""What an update tells of itself: as symbols for its kernel, and as the fields of an estimate.

A report is the NIS, the innovation, and then each item of `publish.include`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import keep_if
from fusion.estimation.records import Gaussian
from fusion.models.correctors import Corrected

Names = Sequence[str]
Numbers = Sequence[float]


class Update(NamedTuple):
    prior: Gaussian
    corrected: Corrected
    present: SX

    @property
    def log_likelihood(self) -> SX:
        correction, parts = self.corrected.correction, ca.sum1(self.present)
        return -(correction.nis + correction.log_determinant + parts * math.log(math.tau)) / 2

    def where_present(self, values: SX) -> SX:
        return ca.if_else(self.present, ca.densify(values), math.nan)


class Entry(NamedTuple):
    symbols: Callable[[Update], SX]
    size: Callable[[int, int], int]
    """From the numbers of states and of parts."""
    value: Callable[[Numbers, Names, Names], Any]
    """From its numbers, the states' names and the parts' names."""


def _rows(numbers: Numbers, width: int) -> list[list[float | None]]:
    known = [number if number == number else None for number in numbers]
    return [known[i : i + width] for i in range(0, len(known), width)]


def _by_part(numbers: Numbers, _: Names, parts: Names) -> dict[str, float]:
    return {part: number for part, number in zip(parts, numbers, strict=True) if number == number}


def _prior(numbers: Numbers, names: Names, _: Names) -> dict[str, Any]:
    n = len(names)
    stds = (math.sqrt(abs(variance)) for variance in numbers[n :: n + 1])
    state, std = dict(zip(names, numbers, strict=False)), dict(zip(names, stds, strict=True))
    return {"state": state, "std": std, "covariance": _rows(numbers[n:], n)}


def _innovation_covariance(update: Update) -> SX:
    both = update.present @ update.present.T
    return ca.if_else(both, ca.densify(update.corrected.correction.innovation_covariance), math.nan)


ENTRIES = {
    "nis": Entry(lambda u: u.corrected.correction.nis, lambda n, m: 1, lambda v, *_: v[0]),
    "innovation": Entry(
        lambda u: u.where_present(u.corrected.correction.innovation), lambda n, m: m, _by_part
    ),
    "gain": Entry(
        lambda u: keep_if(u.present, u.corrected.correction.gain.T),
        lambda n, m: n * m,
        lambda numbers, _, parts: _rows(numbers, len(parts)),
    ),
    "prior": Entry(lambda u: ca.veccat(*map(ca.densify, u.prior)), lambda n, m: n + n * n, _prior),
    "innovation_covariance": Entry(
        _innovation_covariance,
        lambda n, m: m * m,
        lambda numbers, _, parts: _rows(numbers, len(parts)),
    ),
    "log_likelihood": Entry(lambda u: u.log_likelihood, lambda n, m: 1, lambda v, *_: v[0]),
    "noise": Entry(lambda u: u.where_present(ca.sqrt(u.corrected.noise)), lambda n, m: m, _by_part),
}


def contents(include: Names) -> list[str]:
    return list(dict.fromkeys(["nis", "innovation", *include]))


def to_report(update: Update, include: Names) -> SX:
    return ca.veccat(*(ca.densify(ENTRIES[name].symbols(update)) for name in contents(include)))


class ReportReader:
    def __init__(self, include: Names, names: Names, parts: Names) -> None:
        self._names, self._parts = names, parts
        self.places: dict[str, slice] = {}
        self.size = 0
        for name in contents(include):
            start, self.size = self.size, self.size + ENTRIES[name].size(len(names), len(parts))
            self.places[name] = slice(start, self.size)

    def fields(self, numbers: Numbers) -> dict[str, Any]:
        return {
            name: ENTRIES[name].value(numbers[place], self._names, self._parts)
            for name, place in self.places.items()
        }
