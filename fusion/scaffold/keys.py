"""Which field, or which level of the topic, names the device?"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import pairwise
from statistics import fmean
from typing import Any

from fusion.messages import FieldPath, as_text, dotted
from fusion.scaffold.samples import Columns, numeric, words

_NAMES = re.compile(
    r"(.* )?(id|key|mmsi|icao|icao24|imei|mac|eui|serial|callsign|deviceid)"
    r"|(device|sensor|station|vehicle|ship|node|tag|room|item|robot|site|)( ?name)?"
)
_QUANTITIES = re.compile(
    r"temp|humid|pressure|co2|volt|current|power|energy|battery|lux|illum|rssi|speed|level$"
)


def key_field(columns: Columns, taken: Collection[str]) -> str | None:
    most = max(map(len, columns.values()), default=0)
    numbers = {p: each for p, each in numeric(columns).items() if dotted(p) not in taken}
    ranks: dict[str, tuple[bool, int]] = {}
    for path, values in columns.items():
        count = len({as_text(value) for value in values.values()})
        if dotted(path) in taken or len(values) < 0.9 * most or 1.5 * count > len(values):
            continue
        if count > 1 and not _share_a_number(values, numbers):
            continue
        is_named = bool(_NAMES.fullmatch(" ".join(words(path[-1])))) and path[0] != "header"
        if is_named or (count > 1 and path not in numbers and _separates(values, numbers)):
            ranks[dotted(path)] = is_named and count > 1, count
    return max(ranks, key=ranks.__getitem__, default=None)


def _share_a_number(keys: dict[int, Any], numbers: dict[FieldPath, dict[int, float]]) -> bool:
    """Where each has fields of its own, as a lidar and a radar do, they are kinds of reading."""
    return any(len({keys.get(row) for row in values}) > 1 for values in numbers.values())


def _separates(keys: dict[int, Any], numbers: dict[FieldPath, dict[int, float]]) -> bool:
    """Is some series far smoother when split by these? A status such as `ok` fails this."""
    for values in numbers.values():
        groups = defaultdict(list)
        for row, value in values.items():
            groups[keys.get(row)].append(value)
        split = [abs(b - a) for group in groups.values() for a, b in pairwise(group)]
        whole = [abs(b - a) for a, b in pairwise(values.values())]
        if split and 0 < 3 * fmean(split) < fmean(whole):
            return True
    return False


def topic_patterns(asked: str, fields: Mapping[str, set[FieldPath]]) -> dict[str, str]:
    """For each topic heard, given with its numeric fields, the `topic` of its source."""
    if "{key}" in asked:
        return dict.fromkeys(fields, asked)
    by_depth = defaultdict(list)
    for topic in fields:
        by_depth[topic.count("/")].append(topic.split("/"))
    patterns = {}
    for topics in by_depth.values():
        level = _key_level(asked.split("/"), topics, fields)
        is_enough = level is not None and len({each[level] for each in topics}) == len(topics)
        is_alike = bool(set.intersection(*(fields["/".join(each)] for each in topics)))
        for levels in topics:
            shape = [
                "{key}"
                if index == level
                else "+"
                if re.search("[{}]", text)
                or (is_enough and is_alike and _could_name(index, topics, fields, least=2))
                else text
                for index, text in enumerate(levels)
            ]
            patterns["/".join(levels)] = "/".join(shape)
    return patterns


def _key_level(
    asked: list[str], topics: list[list[str]], fields: Mapping[str, set[FieldPath]]
) -> int | None:
    levels = range(len(topics[0]))
    if varying := [index for index in levels if _could_name(index, topics, fields, least=2)]:
        return max(varying, key=lambda index: len({each[index] for each in topics}))
    # Only one device spoke, but a + says that there may be more.
    wild = (index for index, text in enumerate(asked) if text == "+")
    return next((index for index in wild if _could_name(index, topics, fields, least=1)), None)


def _could_name(
    level: int, topics: list[list[str]], fields: Mapping[str, set[FieldPath]], least: int
) -> bool:
    """Devices send the same fields as each other. Kinds of reading do not, or say what they are."""
    sent: dict[str, set[FieldPath]] = defaultdict(set)
    for levels in topics:
        sent[levels[level]] |= fields["/".join(levels)]
    if all(each == {("value",)} for each in sent.values()):
        kinds = {match[0] for name in sent if (match := _QUANTITIES.search(name.lower()))}
        return len(sent) >= least and len(kinds) < min(2, len(sent))
    shares = len(sent) == 1 or sum(map(len, sent.values())) > len(set().union(*sent.values()))
    return len(sent) >= least and shares
