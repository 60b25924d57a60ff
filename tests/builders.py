"""Small configs, and ways to run them inside the test's process."""

import asyncio
import json
import textwrap

import yaml

import fusion


def level(**changes):
    """One state and one sensor of unit noise, whose estimate is the mean of its readings."""
    section = {"type": "kf", "state": {"x": {}}, "sensors": {"s": {"measure": {"x": {"std": 1}}}}}
    return section | changes


def section(text):
    return yaml.safe_load(textwrap.dedent(text))


def make(text):
    return fusion.Filter(section(text))


def feed(target, readings, sensor="s", key=None):
    """Step through (time, x) pairs, or (time, fields), and give all the estimates."""
    return [
        estimate
        for time, value in readings
        for estimate in target.step(
            sensor, value if isinstance(value, dict) else {"x": value}, time=time, key=key
        )
    ]


def write(folder, config, **files):
    """Put pipeline.yaml in a folder. `log_csv=...` puts log.csv beside it."""
    for name, content in files.items():
        if isinstance(content, list):
            content = "".join(json.dumps(record) + "\n" for record in content)
        data = content if isinstance(content, bytes) else content.encode()
        (folder / ".".join(name.rsplit("_", 1))).write_bytes(data)
    path = folder / "pipeline.yaml"
    text = config if isinstance(config, str) else yaml.safe_dump(config, sort_keys=False)
    path.write_text(textwrap.dedent(text).lstrip("\n"))
    return path


def replaying(path="log.csv", source=None, sink=None, **changes):
    """A pipeline around `level`."""
    own = level(**changes)
    own["sensors"] = {name: {"input": "log"} | sensor for name, sensor in own["sensors"].items()}
    return {
        "sources": {"log": {"type": "replay", "path": path, "time": "t"} | (source or {})},
        "filters": {"f": own},
        "sinks": {"out": {"inputs": ["f"]} | (sink or {"type": "file", "path": "out.jsonl"})},
    }


def run(folder, config, **files):
    """Run a pipeline to its end. Gives the lines of out.jsonl, and the counts."""
    counts = asyncio.run(fusion.load(write(folder, config, **files)).run())
    out = folder / "out.jsonl"
    lines = out.read_text().splitlines() if out.exists() else []
    return [json.loads(line) for line in lines], counts
