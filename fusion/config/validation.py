"""Validate one section, and turn pydantic's errors into sentences at their places."""

import copy
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fusion.config.fields import Section
from fusion.config.places import Place
from fusion.errors import listed, nearest, unknown
from fusion.messages import FieldPath

S = TypeVar("S", bound=Section)

_EXPECTED = {
    "dict_type": "a mapping of names to values",
    "model_type": "a mapping of names to values",
    "list_type": "a list",
    "string_type": "a single value",
    "float_parsing": "a number",
    "float_type": "a number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "too_short": "at least one entry",
    "string_too_short": "a value",
}


def validate(section: type[S], data: Any, place: Place) -> S | None:
    """The section, if need be with its wrong keys mended or left out.

    Mending lets later stages report their problems in the same run. It never hides an error.
    """
    data, quiet = copy.deepcopy(data), False
    while True:
        try:
            return section.model_validate(data)
        except ValidationError as failure:
            errors = failure.errors()
        if misspelt := [error for error in errors if error["type"] == "extra_forbidden"]:
            for error in misspelt:
                _mend_key(section, data, error["loc"], place)
            continue
        if quiet:
            return None
        for error in errors:
            _at(place, error["loc"][: -1 if error["type"] == "missing" else None]).error(
                _explain(error)
            )
        for error in errors:
            if not _has_default(section, error["loc"]):
                return None
            if isinstance(parent := _descend(data, error["loc"][:-1]), dict):
                parent.pop(error["loc"][-1], None)
        quiet = True


def validate_typed(types: Mapping[str, type[S]], data: Any, place: Place) -> S | None:
    """A section whose `type` key chooses among several."""
    if not isinstance(data, dict):
        place.error(f"expected a mapping with a type: {listed(types)}")
        return None
    if "type" not in data:
        if misspelt := nearest("type", data):
            (place / misspelt).error(unknown("key", misspelt, ["type"]))
        else:
            place.error(f"needs a 'type': {listed(types)}")
        return None
    kind = str(data["type"])
    if kind not in types:
        (place / "type").error(unknown("type", kind, types))
        return None
    return validate(types[kind], data, place)


def _mend_key(section: type[Section], data: Any, path: FieldPath, place: Place) -> None:
    parent, word = _descend(data, path[:-1]), str(path[-1])
    owner = _section_at(section, path[:-1])
    known = list(owner.model_fields) if owner else []
    value, where = parent.pop(word), _at(place, path)
    if value is None and not word.isidentifier():
        where.error("inside { } a comma ends a value. Put quotes around the whole equation")
        return
    where.error(unknown("key", word, known))
    if (likely := nearest(word, known)) and likely not in parent:
        parent[likely] = value
        lines, old, new = place.findings.lines, where.path, (*where.path[:-1], likely)
        lines |= {new + p[len(old) :]: line for p, line in lines.items() if p[: len(old)] == old}


def _explain(error: ErrorDetails) -> str:
    kind, context = error["type"], error.get("ctx", {})
    if kind == "missing":
        return f"needs the key {error['loc'][-1]!r}"
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return unknown("value", str(error["input"]), choices)
    if kind == "value_error":
        return str(context["error"])
    if kind in _EXPECTED:
        return f"expected {_EXPECTED[kind]}"
    return error["msg"].replace("Input should be", "must be")


def _at(place: Place, path: FieldPath) -> Place:
    return Place(place.findings, place.path + path)


def _descend(data: Any, path: FieldPath) -> Any:
    for step in path:
        try:
            data = data[step]
        except (KeyError, IndexError, TypeError):
            return None
    return data


def _has_default(section: type[Section], path: FieldPath) -> bool:
    """Whether this is a setting that nothing else depends on, so checking can go on without it."""
    owner = _section_at(section, path[:-1]) if path else None
    field = owner.model_fields.get(str(path[-1])) if owner else None
    return field is not None and isinstance(field.default, int | float | str)


def _section_at(annotation: Any, path: FieldPath) -> type[Section] | None:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _section_at(arguments[0], path)
    if origin in (dict, list):
        return _section_at(arguments[-1], path[1:]) if path else None
    if origin is not None:
        return next(filter(None, (_section_at(each, path) for each in arguments)), None)
    if not (isinstance(annotation, type) and issubclass(annotation, Section)):
        return None
    if not path:
        return annotation
    field = annotation.model_fields.get(str(path[0]))
    return _section_at(field.annotation, path[1:]) if field else None
