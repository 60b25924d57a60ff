from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fusion.cli.arguments import ConfigPath, Replay
from fusion.cli.logs import LogFormat, use_json

View = Annotated[bool, typer.Option("--view", help="Serve a live page of plots, on loopback.")]
ViewPort = Annotated[
    int | None,
    typer.Option(min=0, max=65_535, help="The port of --view, which it implies. Default: any."),
]


def run(
    config: ConfigPath,
    replay: Replay = None,
    record: Annotated[
        Path | None, typer.Option(help="Also append what the MQTT sources receive to this log.")
    ] = None,
    view: View = False,
    view_port: ViewPort = None,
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
    with ExitStack() as stack:
        beside = []
        if view or view_port is not None:
            from fusion.report.live import viewing

            plan, serve = stack.enter_context(viewing(plan, config.name, view_port or 0))
            beside.append(serve)
            if plan.ends:
                log.info("The view ends with the run. `speed` paces a source: 1 is real time.")
        if record:
            stack.enter_context(recording(plan, record))
        run_plan(plan, *beside)
