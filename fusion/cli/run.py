from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fusion.cli.arguments import ConfigPath, Replay
from fusion.cli.logs import LogFormat, use_json


def run(
    config: ConfigPath,
    replay: Replay = None,
    record: Annotated[
        Path | None, typer.Option(help="Also append what the MQTT sources receive to this log.")
    ] = None,
    log_format: Annotated[
        LogFormat, typer.Option(envvar="FUSION_LOG_FORMAT", help="Of the lines on standard error.")
    ] = LogFormat.TEXT,
) -> None:
    """Run a pipeline until its sources end, or until Ctrl-C."""
    from fusion.cli.terminal import load, recording, run_plan
    from fusion.config.variations import load_playback
    from fusion.errors import ConfigError
    from fusion.ledger import log
    from fusion.sources.push import PushSource

    if log_format is LogFormat.JSON:
        use_json()
    if replay and record:
        raise ConfigError("give --replay or --record, not both")
    plan = load(config, partial(load_playback, recording=replay)) if replay else load(config)
    for name, source in plan.sources.items():
        if isinstance(source, PushSource):
            raise ConfigError(f"{config}: sources.{name}: only a Python program can push to it")
    if not plan.sinks:
        log.warning("%s has no sinks, so nothing is published", config)
    with recording(plan, record) if record else nullcontext():
        run_plan(plan)
