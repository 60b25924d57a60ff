"""The `fusion` command. Each command imports what it needs when it runs, so `--help` is quick."""

import gc
import os
import sys

import typer

from fusion.cli.check import check
from fusion.cli.cluster import cluster
from fusion.cli.demo import demo
from fusion.cli.init import init
from fusion.cli.logs import tell_error
from fusion.cli.record import record
from fusion.cli.report import report
from fusion.cli.run import run
from fusion.cli.schema import schema
from fusion.cli.store import store
from fusion.cli.tune import tune
from fusion.errors import ConfigError, FusionError

app = typer.Typer(
    help="Streaming sensor fusion: equations in YAML, compiled Kalman filters, MQTT in and out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # They print local variables, and those hold passwords.
)
for command in (init, run, check, demo, report, tune, record, schema):
    app.command()(command)
app.add_typer(store, name="store")
app.add_typer(cluster, name="cluster")


def main() -> None:
    # Nothing here gains from BLAS threads, and starting them costs processor time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # It would search every package.
    # Little here makes cycles, and at its usual pace the collector takes a fifth of a start.
    gc.set_threshold(200_000)
    try:
        app(prog_name="fusion")
    except FusionError as error:
        tell_error(error)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
