import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from fusion.cli.arguments import write_output
from fusion.errors import ConfigError, RunError


def init(
    source: Annotated[
        str | None,
        typer.Argument(help="A file, a topic with --url, or mqtt://HOST/TOPIC. Or an example."),
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The config to write.")] = Path(
        "pipeline.yaml"
    ),
    url: Annotated[str | None, typer.Option(help="The broker to listen to.")] = None,
    topic: Annotated[str | None, typer.Option(help="The topic of a bag or a broker.")] = None,
    seconds: Annotated[float, typer.Option(min=0, help="How long to listen.")] = 5,
    time: Annotated[str | None, typer.Option(help="The field with the time.")] = None,
    time_format: Annotated[str | None, typer.Option(help="Its format, as for strptime.")] = None,
    key: Annotated[
        str | None, typer.Option(help="The field that names the device, or '' for none.")
    ] = None,
    example: Annotated[
        bool, typer.Option("--example", help="Copy the example that is named, or list them.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write a first config from a file or a topic, or copy an example."""
    if example:
        return _copy_example(source, output, force=force)
    if not (source or url):
        raise ConfigError("give a file, a topic with --url, or --example")
    _claim(output, force=force)

    from fusion.cli.logs import start_logging
    from fusion.scaffold.brokers import read_url
    from fusion.scaffold.draft import Draft
    from fusion.scaffold.files import sample_file
    from fusion.scaffold.listening import sample_topic
    from fusion.scaffold.times import Hints

    start_logging()
    hints, config = Hints(time, time_format, key), shlex.quote(str(output))
    if source and "://" in source:
        if url:
            raise ConfigError("the broker is given twice. Leave out --url")
        source, url = None, source
    if url:
        broker, tail = read_url(url)
        if len(topics := {each for each in (source, topic, tail) if each}) != 1:
            raise ConfigError("give one topic, as in mqtt://HOST/TOPIC or --topic 'sensors/#'")
        draft = Draft(sample_topic(broker, topics.pop(), seconds, hints), broker)
        steps = [f"export {name}=..." for name in broker.variables]
        steps += [f"fusion run {config}", f"fusion run {config} --view"]
    else:
        path = Path(source or "")
        if not path.exists():
            raise ConfigError(f"{path}: there is no such file. For a topic, add --url mqtt://HOST")
        if output.exists() and output.samefile(path):
            raise ConfigError(f"{output} is the file to read. Choose another --output")
        draft = Draft([sample_file(path, topic, hints, output.parent)])
        steps = [f"fusion {command} {config}" for command in ("run", "report", "tune")]
    _tell("Guessed:", draft.notes)
    write_output(output, draft.text.encode())
    return _tell("Next:", steps)


def _copy_example(name: str | None, output: Path, *, force: bool) -> None:
    from fusion.scaffold.examples import example_files, listing

    if name is None:
        print(listing())
        return _tell("Next:", ["fusion init --example NAME"])
    files = example_files(name, output)
    _claim(output, force=force)
    for path, content in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            _claim(path, force=force)
    for path, content in files.items():
        try:
            path.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise RunError(f"{path.parent} cannot be made: {error.strerror}") from None
        write_output(path, content)
    return _tell("Next:", [f"fusion run {shlex.quote(str(output))}"])


def _claim(path: Path, *, force: bool) -> None:
    if path.is_dir() or not path.parent.is_dir():
        cause = "is a folder" if path.is_dir() else "its folder does not exist"
        raise ConfigError(f"{path}: {cause}")
    if (path.exists() or path.is_symlink()) and not force:
        raise ConfigError(f"{path} exists. Choose another --output, or add --force")


def _tell(heading: str, lines: list[str]) -> None:
    print(heading, *lines, sep="\n  ", file=sys.stderr)
