import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fusion.cli.arguments import ConfigPath, Force, Replay, claim_output, write_output

if TYPE_CHECKING:
    from fusion.tuning.fit import Tuning


def tune(
    config: ConfigPath,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the tuned config here.")
    ] = None,
    parameter: Annotated[
        list[str] | None,
        typer.Option("--parameter", "-p", help="One of `parameters` to tune too. Repeatable."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option("--filter", help="Tune only this filter. Repeatable.")
    ] = None,
    replay: Replay = None,
    force: Force = False,
) -> None:
    """Find process and sensor noise by maximum likelihood, over the pipeline's logs."""
    from fusion.cli.terminal import start_logging
    from fusion.ledger import log
    from fusion.tuning.logs import LogTuner

    start_logging()
    tuner = LogTuner(config, only or [], parameter or [], replay)
    if output:
        claim_output(output, config, tuner.files, force=force)
    for name, tuning in tuner.run(log.info):
        lines = _findings(name, tuning) if tuning else [f"{name} has no noise of its own to tune"]
        print("", *lines, "", sep="\n", file=sys.stderr)
    for note in tuner.rewriter.notes:
        log.warning("%s", note)
    if output is None:
        log.info("Nothing was written. Add --output tuned.yaml to keep these values.")
        return
    write_output(output, tuner.encoding.encode(tuner.rewriter.text()))
    if output.resolve().parent != config.resolve().parent:
        log.warning("relative paths in %s now start from its own folder", output)


def _findings(name: str, tuning: "Tuning") -> Iterator[str]:
    from fusion.cli.summary import table

    rows = [[name, "old", "new", "std error", ""]]
    for label, (old, new, std, note) in tuning.values.items():
        error = f"± {std:.2g}" if math.isfinite(std) else ""
        rows.append([label, f"{old:.5g}", f"{new:.5g}", error, note])
    yield table(rows, "<>>><")
    yield ""
    rows = [[sensor, f"{old:.3g}", f"{new:.3g}"] for sensor, (old, new) in tuning.nis.items()]
    yield table([["mean NIS (1 is right)", "before", "after"], *rows], "<>>")
