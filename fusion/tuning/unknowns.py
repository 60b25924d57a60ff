"""Which values of a filter's section are tuned. It works on the section as it was written."""

import math
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fusion import errors
from fusion.config.places import Place
from fusion.messages import FieldPath, as_number, dotted
from fusion.models.presets import PRESETS

Keys = dict[str, Any]


@dataclass(frozen=True)
class Unknown:
    """A number of the config, or else a factor on an equation or on a whole matrix."""

    label: str
    sites: dict[FieldPath, str]
    number: float | None
    is_positive: bool = True

    @property
    def start(self) -> float:
        return 1 if self.number is None else self.number

    def text(self, old: str, value: float) -> str:
        """What takes the place of one site's text."""
        if self.number is not None:
            return _spell(value)
        if math.isnan(number := as_number(old)):
            return f"{_spell(value)} * ({old})"
        return f"{float(_spell(value)) * number:.15g}"  # Rounding could spoil a covariance.

    def symbolic(self, old: str, name: str) -> str:
        return f"{name} * ({old})" if self.number is None else name


def find_unknowns(
    section: Keys, named: Sequence[str], identity: Callable[[FieldPath], Hashable] = tuple
) -> list[Unknown]:
    """Sites with the same `identity`, as YAML aliases have, are one unknown."""
    parameters, found = section.get("parameters") or {}, []
    for label, sites in _noise_sites(section):
        text = next(iter(sites.values()))
        number = as_number(text) if len(sites) == 1 else math.nan
        if len(sites) == 1 and (shared := as_number(parameters.get(text))) > 0:
            found.append(Unknown(f"parameters.{text}", {("parameters", text): text}, shared))
        elif number != 0 and not set(re.findall(r"\w+", " ".join(sites.values()))) & set(named):
            found.append(Unknown(label, sites, None if math.isnan(number) else number))
    for name in named:
        at, number = ("parameters", name), as_number(parameters[name])
        found.append(Unknown(dotted(at), {at: parameters[name]}, number, is_positive=False))
    tied: dict[Hashable, Unknown] = {}
    for unknown in found:
        first = tied.setdefault(identity(next(iter(unknown.sites))), unknown)
        first.sites.update(unknown.sites)
    return list(tied.values())


def check_parameters(sections: Sequence[Keys], named: Sequence[str], place: Place) -> None:
    declared = [pair for each in sections for pair in (each.get("parameters") or {}).items()]
    for name in named:
        if name not in dict(declared):
            place.error(errors.unknown("parameter", name, dict(declared)))
        elif any(math.isnan(as_number(text)) for each, text in declared if each == name):
            place.error(f"the parameter {name!r} must be a plain number to be tuned")
    place.findings.raise_errors()


def put(section: Keys, path: FieldPath, text: str) -> None:
    parent: Any = section
    for step in path[:-1]:
        parent = parent[step]
    parent[path[-1]] = text


def _noise_sites(section: Keys) -> Iterator[tuple[str, dict[FieldPath, str]]]:
    def texts(path: FieldPath, value: Any) -> Iterator[tuple[str, dict[FieldPath, str]]]:
        if isinstance(value, dict):
            for name, each in value.items():
                yield from texts((*path, name), each)
        elif isinstance(value, list):
            yield from _matrix_sites(path, value)
        elif value is not None:
            yield dotted(path), {path: value}

    if preset := section.get("preset"):
        default = PRESETS[preset["type"]].model_fields["noise"].default
        yield from texts(("preset", "noise"), preset.get("noise") or default)
    for key in ("noise", "Q"):
        yield from texts(("process", key), (section.get("process") or {}).get(key))
    for name, sensor in section["sensors"].items():
        at, measure = ("sensors", name), sensor.get("measure")
        for part, settings in measure.items() if isinstance(measure, dict) else ():
            yield from texts((*at, "measure", part, "std"), (settings or {}).get("std"))
        for key in ("std", "alt_std"):
            yield from texts((*at, "geodetic", key), (sensor.get("geodetic") or {}).get(key))
        yield from texts((*at, "R"), sensor.get("R"))


def _matrix_sites(
    at: FieldPath, rows: list[list[str]]
) -> Iterator[tuple[str, dict[FieldPath, str]]]:
    """Each variance of a diagonal matrix. Any other keeps its correlations, and is scaled."""
    entries: dict[FieldPath, str] = {
        (*at, i, j): text
        for i, row in enumerate(rows)
        for j, text in enumerate(row)
        if as_number(text) != 0
    }
    if any(path[-2] != path[-1] for path in entries):
        yield dotted(at), entries
    else:
        yield from ((dotted(path), {path: text}) for path, text in entries.items())


def _spell(value: float) -> str:
    return repr(float(f"{value:.6g}"))
