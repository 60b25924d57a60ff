"""Run a config over its logs, and gather what a report shows. Its sinks are never built."""

import asyncio
import heapq
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from fusion.config import loader
from fusion.config.variations import UNUSED, build_offline
from fusion.errors import ConfigError, unknown
from fusion.pipeline.plan import Plan
from fusion.pipeline.runner import Runner
from fusion.report.page import encode
from fusion.report.series import Thinned
from fusion.report.study import Study
from fusion.report.summary import summarise
from fusion.report.truth import with_truths
from fusion.report.witness import Tally

MOST_KEYS = 12
MOST_ROWS = 2400
"""Of one series. More would not show on a screen, and SVG would draw them slowly."""
MOST_BYTES = 4_000_000
"""Of the plots' numbers. With plotly.js, a page stays under 10 MB."""

Choice = dict[str | None, str]
"""The keys to show, and why."""


class Report:
    """Raises ConfigError."""

    def __init__(self, config: Path, recording: Path | None = None) -> None:
        self._title = config.name
        data, root = loader.read(config, unused=UNUSED)
        self._build = partial(build_offline, data, root, recording)
        self.plan = self._build()
        if not self.plan.filters:
            raise ConfigError(root.tell("there is no filter to report on"))

    def gather(self, keys: Sequence[str] = ()) -> dict[str, Any]:
        runner, studies = _run(self.plan)
        summary = summarise(list(studies.values()), runner.ledgers)
        tallies = {name: study.witness.tallies for name, study in studies.items()}
        heard = {key for each in tallies.values() for key in each if key is not None}
        for key in keys:
            if key not in heard:
                cause = unknown("key", key, sorted(heard)[:1000]) if heard else "no source has keys"
                raise ConfigError(f"--key: {cause}")
        choices = {name: _choose(each, keys) for name, each in tallies.items()}
        if any(choices[name].keys() - study.plots.keys() for name, study in studies.items()):
            # Only the end of a log tells which keys matter, and plots of all would not fit.
            _, studies = _run(self._build(), choices)
        filters = [
            study.shape.describe()
            | {"keyCount": len(tallies[name]), "keys": _listed(choices[name], tallies[name])}
            for name, study in studies.items()
        ]
        return {"title": self._title, **summary, "filters": filters, **_fit(studies, choices)}


def _run(
    plan: Plan, choices: Mapping[str, Choice] | None = None
) -> tuple[Runner, dict[str, Study]]:
    plan, truths = with_truths(plan)
    runner, studies = Runner(plan), {}
    for name in plan.filters:
        only = set(choices[name]) if choices else None
        most = len(only) if only else MOST_KEYS
        studies[name] = Study(
            runner, name, truths.get(name), partial(Thinned, MOST_ROWS), most, only
        )
    for ledger in runner.ledgers:
        ledger.is_quiet = choices is not None
    asyncio.run(runner.run())
    for study in studies.values():
        study.witness.flush()
    return runner, studies


def _choose(tallies: Mapping[str | None, Tally], asked: Sequence[str]) -> Choice:
    choice: Choice = {key: "asked for" for key in asked if key in tallies}
    if len(tallies) <= MOST_KEYS:
        return choice | {key: "" for key in tallies if key not in choice}
    troubled = heapq.nlargest(MOST_KEYS // 2, tallies, key=lambda key: tallies[key].trouble)
    troubled = [key for key in troubled if tallies[key].trouble]
    others = (key for key in tallies if key not in troubled)
    busiest = heapq.nlargest(MOST_KEYS - len(troubled), others, lambda key: tallies[key].readings)
    for keys, why in ((busiest, "busiest"), (troubled, "most troubled")):
        for key in keys:
            choice.setdefault(key, why)
    return choice


def _listed(choice: Choice, tallies: Mapping[str | None, Tally]) -> list[dict[str, Any]]:
    return [
        {"key": key, "why": why, "readings": tally.readings}
        | {"gated": tally.gated, "resets": tally.resets}
        for key, why in choice.items()
        if (tally := tallies[key])
    ]


def _fit(studies: Mapping[str, Study], choices: Mapping[str, Choice]) -> dict[str, Any]:
    """The series of each key of each filter, thinned until they fit."""
    shown = [[study.plots.get(key) for key in choices[name]] for name, study in studies.items()]
    series = [s for row in shown for plots in row if plots for s in plots.series.values()]
    size = MOST_ROWS
    while True:
        for each in series:
            if isinstance(each, Thinned):
                each.thin(size)
        columns = [[plots.columns() if plots else {} for plots in row] for row in shown]
        if size < 4 or len(encode(columns)) <= MOST_BYTES:
            return {"plots": columns, "isThinned": any(len(s.rows) < s.count for s in series)}
        size = size * 2 // 3
