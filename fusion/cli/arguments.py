"""Arguments that several commands take, and the files that they name."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from fusion.errors import ConfigError, RunError

ConfigPath = Annotated[Path, typer.Argument(help="The pipeline's YAML file.", show_default=False)]
Replay = Annotated[
    Path | None, typer.Option(help="A log from `fusion record`, to take the place of the broker.")
]
Force = Annotated[bool, typer.Option("--force", help="Let the output replace the config itself.")]


def claim_output(output: Path, config: Path, inputs: Mapping[Path, str], *, force: bool) -> None:
    """Refuse, before any work is done, an output that would destroy an input or has no folder."""
    if output.is_dir() or not output.parent.is_dir():
        cause = "is a folder" if output.is_dir() else "its folder does not exist"
        raise ConfigError(f"{output}: {cause}")
    for path, user in inputs.items() if output.exists() else ():
        if path.exists() and path.samefile(output):
            if not output.samefile(config):
                raise ConfigError(f"{output} is the file that {user}. Choose another")
            if not force:
                raise ConfigError(f"{output} is the config itself. Choose another, or add --force")


def write_output(output: Path, content: bytes) -> None:
    try:
        output.write_bytes(content)
    except OSError as error:
        raise RunError(f"{output} cannot be written: {error.strerror}") from None
    print(f"wrote {output}", file=sys.stderr)
