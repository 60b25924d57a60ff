import sys
from pathlib import Path
from typing import Annotated

import typer

from fusion.cli.arguments import ConfigPath, Replay, claim_output, write_output


def report(
    config: ConfigPath,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    key: Annotated[
        list[str] | None, typer.Option(help="Plot this key, whichever others are. Repeatable.")
    ] = None,
    replay: Replay = None,
) -> None:
    """Run a log or a simulation, and write its findings and plots as one HTML file."""
    from fusion.cli.terminal import start_logging
    from fusion.errors import ConfigError
    from fusion.ledger import log
    from fusion.report.offline import Report
    from fusion.report.page import render

    start_logging()
    study = Report(config, replay)
    for warning in study.plan.warnings:
        log.warning("%s", warning)
    for path in filter(None, [config, replay]):
        if output.exists() and output.samefile(path):
            raise ConfigError(f"{output} is an input of this report. Choose another")
    claim_output(output, config, study.plan.files, force=False)
    data = study.gather(key or [])
    for finding in data["findings"]:
        print(f"{finding['title']}. {finding['advice']}".rstrip(), file=sys.stderr)
    write_output(output, render(data))
