from pathlib import Path
from typing import Annotated

import typer

from fusion.cli.arguments import ConfigPath


def record(
    config: ConfigPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The log to append to. Default: standard output."),
    ] = None,
) -> None:
    """Write what the MQTT sources receive to a log, for `fusion run --replay`, until Ctrl-C."""
    from fusion.cli.terminal import load, recording, run_plan
    from fusion.config.variations import load_listener

    plan = load(config, load_listener)
    with recording(plan, output):
        run_plan(plan)
