import json
import sys
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import typer

from fusion.errors import ConfigError, unknown

store = typer.Typer(help="Look into a pipeline's store, or reset keys.", no_args_is_help=True)

Target = Annotated[Path, typer.Argument(help="The pipeline's YAML file, or the store itself.")]
OnlyFilter = Annotated[str | None, typer.Option("--filter", help="Only this filter's keys.")]

_OF_FILTER = "(?1 IS NULL OR filter = ?1)"


@store.command("list")
def list_keys(target: Target, only: OnlyFilter = None) -> None:
    """Print each stored key as a line of JSON. The pipeline may be running."""
    from fusion.kernels import unpack
    from fusion.messages import SECOND
    from fusion.store import snapshots
    from fusion.store.database import Database
    from fusion.store.shapes import Shapes

    with (
        closing(Database(_path(target), writes=False)) as database,
        database.explaining(ConfigError),
    ):
        shapes = cache(partial(Shapes, database))
        query = f"SELECT filter, key, snapshot FROM keys WHERE {_OF_FILTER} ORDER BY filter, key"
        for name, key, sealed in database.execute(query, only).fetchall():
            saved, shape = snapshots.decode(sealed), shapes(name).of(key)
            state = dict(zip(shape.states, unpack(saved.track.belief), strict=False))
            line = {"filter": name, "key": key or None, "time": saved.newest / SECOND}
            print(json.dumps(line | {"state": None if saved.track.waiting else state}))


@store.command()
def reset(
    target: Target,
    key: Annotated[str | None, typer.Argument(help="The key to forget.")] = None,
    only: OnlyFilter = None,
    every: Annotated[bool, typer.Option("--all", help="Forget every key.")] = False,
) -> None:
    """Forget a key, so that it starts afresh. Stop the pipeline first."""
    from fusion.store.database import Database

    if (key is None) != every:
        raise ConfigError("name one key, or give --all")
    if not (path := _path(target)).is_file():
        raise ConfigError(f"there is no store {path}")
    with closing(Database(path, writes=True)) as database, database.transaction():
        query = f"DELETE FROM keys WHERE {_OF_FILTER} AND (?2 IS NULL OR key = ?2)"
        if not (count := database.execute(query, only, key).rowcount):
            names = [name for (name,) in database.execute("SELECT DISTINCT filter FROM keys")]
            keys = [name for (name,) in database.execute("SELECT DISTINCT key FROM keys")]
            if only and only not in names:
                raise ConfigError(f"{path}: {unknown('filter', only, names)}")
            if key is not None:
                raise ConfigError(f"{path}: {unknown('key', key, keys)}")
    print(f"{path}: forgot {count:,} stored {'state' + 's' * (count != 1)}", file=sys.stderr)


def _path(target: Path) -> Path:
    from fusion.config import loader
    from fusion.config.connections import load_store

    if target.suffix.lower() not in (".yaml", ".yml", ".json"):
        return target
    data, root = loader.read(target, unused=("mqtt", "sources", "filters", "sinks", "tables"))
    config = load_store(data.get("store") if isinstance(data, dict) else None, root / "store")
    root.findings.raise_errors()
    if config is None:
        raise ConfigError(f"{target} has no `store`")
    return root.resolve(config.path)
