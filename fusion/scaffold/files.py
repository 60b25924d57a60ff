"""A sample from the start of a log."""

import os
import re
from itertools import islice
from pathlib import Path
from typing import Any

from fusion.config.loader import load_plan
from fusion.errors import ConfigError, listed
from fusion.formats import open_log
from fusion.formats.base import Broken, Options, UnusableFile
from fusion.messages import Message, dotted
from fusion.scaffold.keys import key_field
from fusion.scaffold.samples import MOST_MESSAGES, Sample, columns_of
from fusion.scaffold.times import Hints, describe, fields_of, time_sections
from fusion.sources.replay import Replay


def sample_file(path: Path, topic: str | None, hints: Hints, folder: Path) -> Sample:
    """`folder` is where the config will lie. Raises ConfigError."""
    try:
        log = open_log(path, None, Options(topic=topic))
        records = [r for r in islice(log.records(), MOST_MESSAGES) if not isinstance(r, Broken)]
    except UnusableFile as error:
        raise ConfigError(str(error).replace("a `topic`", "--topic")) from None
    if not records:
        raise ConfigError(f"{path}: has no readings")
    columns = columns_of(records)
    base = {"type": "replay", "path": str(path)} | ({"topic": topic} if topic else {})
    has_own = log.own_time and not hints.time
    times = [{}] if has_own else list(time_sections(columns, hints, is_live=False))
    failures = []
    for time in times:
        taken = fields_of(time) if time else [str(log.own_time)]
        key = key_field(columns, taken) if hints.key is None else hints.key
        source: dict[str, Any] = base | {k: v for k, v in (("time", time), ("key", key)) if v}
        try:
            messages = _replay(source)
        except ConfigError as error:
            failures.append(error)
            continue
        notes = [describe(time) if time else "time: the format's own"]
        notes.append(f"key: {key!r}" if key else "key: none, so all readings are of one device")
        source["path"] = _seen_from(folder, path)
        return Sample("log", source, messages, notes, [*taken, key or ""])
    if failures:
        advice = "Here --time, --time-format and --key stand for `time`, its `format` and `key`."
        # They name places in a config that has not been written.
        problems = [re.sub(r"^sources\.log\S*: ", "", each) for each in failures[0].problems]
        is_the_file = failures[0].problems[0].startswith("sources.log.path")
        raise ConfigError(*problems, *([] if is_the_file else [advice]))
    names = listed(repr(dotted(each)) for each in columns)
    raise ConfigError(f"{path}: none of {names} looks like a time. Name it with --time")


def _replay(source: dict[str, Any]) -> list[Message]:
    """As a run will read it."""
    replay = load_plan({"sources": {"log": source}}).sources["log"]
    assert isinstance(replay, Replay)
    replay.ledger.is_quiet = True
    return list(islice(replay.messages(), MOST_MESSAGES))


def _seen_from(folder: Path, path: Path) -> str:
    whole, folder = path.parent.resolve() / path.name, folder.resolve()
    if path.is_absolute() and not whole.is_relative_to(folder):
        return str(path)
    return Path(os.path.relpath(whole, folder)).as_posix()
