"""Run the examples of README.md and of every page in docs/.

Each page runs top to bottom in a temporary folder of its own, which starts with copies of
`configs/` and `simulators/`. A fenced block's info string says what happens to it:

- `LANGUAGE title="name"` is written to that file. A titled `yaml` is then validated as
  `fusion check` would. It must be valid, unless the next block shows `name:LINE:` errors for it.
- `python` with no title is executed. The blocks of a page share a namespace. If the next block
  is `text output`, its lines must appear in what was printed.
- `console`: each `$ fusion ...` line is run by the shell, as is `$ cat`, `head` or `tail`. The
  lines shown below it must appear in its output, and `...` stands for any text.
  It must exit 0, or 2 where a config error is shown.
- `yaml` with no title is a fragment, and must parse.
- `sh`, and anything else, is not run. The tutorial's MQTT step has a test of its own.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml
from support import ROOT

from fusion import ConfigError
from fusion.config.loader import load_plan

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```([^\n`]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
COMMANDS = ("fusion", "cat", "head", "tail")

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Block(NamedTuple):
    where: str
    info: str
    text: str

    @property
    def language(self):
        return self.info.partition(" ")[0]

    @property
    def title(self):
        found = re.search(r'title="([^"]+)"', self.info)
        return found and found[1]


def blocks_of(page):
    text = page.read_text()
    blocks = []
    for fence in FENCE.finditer(text):
        line = text.count("\n", 0, fence.start()) + 1
        blocks.append(Block(f"{page.name}:{line}", fence[2].strip(), textwrap.dedent(fence[3])))
    return blocks


def assert_shows(shown, output, where):
    """Runs of spaces count as one, so that a table may change its widths.

    Order is not compared: standard output and standard error interleave by chance.
    """
    squeezed = "\n".join(" ".join(line.split()) for line in output.splitlines())
    for line in shown.splitlines():
        pattern = ".*?".join(
            re.escape(part.strip()) for part in " ".join(line.split()).split("...")
        )
        found = re.search(pattern, squeezed)
        assert found, f"{where}: {line!r} is not in the output:\n{output}"


def write_file(block, following):
    path = Path(block.title)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(block.text)
    if block.language == "yaml":
        try:
            load_plan(path)
        except ConfigError as error:
            is_meant = re.search(rf"^{re.escape(block.title)}:\d+: ", following.text, re.MULTILINE)
            assert is_meant, f"{block.where}: {error}"


def run_console(block):
    for entry in re.split(r"^\$ ", block.text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, _, shown = entry.partition("\n")
        if command.split()[0] not in COMMANDS:
            continue
        script = f'fusion() {{ {shlex.quote(sys.executable)} -m fusion "$@"; }}; {command}'
        done = subprocess.run(
            ["bash", "-c", script],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=60,
        )
        shows_error = re.search(r"^\S+\.ya?ml:", shown, re.MULTILINE)
        assert done.returncode == (2 if shows_error else 0), f"{block.where}: {done.stdout}"
        assert "Traceback" not in done.stdout, f"{block.where}: {done.stdout}"
        assert_shows(shown, done.stdout, block.where)


@every_page
def test_the_examples_do_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    for folder in (ROOT / "configs", ROOT / "simulators"):
        if folder.is_dir():
            shutil.copytree(folder, tmp_path / folder.name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MQTT_URL", raising=False)
    namespace = {"__name__": "__main__"}
    blocks = blocks_of(page)
    for block, following in zip(blocks, [*blocks[1:], Block("", "", "")], strict=False):
        if block.title:
            write_file(block, following)
        elif block.language == "yaml":
            yaml.compose(block.text)
        elif block.language == "console":
            run_console(block)
        elif block.language == "python":
            exec(compile(block.text, block.where, "exec"), namespace)
            printed = capsys.readouterr().out
            if following.info == "text output":
                assert_shows(following.text, printed, following.where)


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text()))
    broken = []
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        has_anchors = anchor and target.suffix == ".md"
        if not target.exists() or (has_anchors and anchor not in anchors_of(target)):
            broken.append(link)
    assert not broken


def test_the_tutorial_ends_on_a_real_broker(tmp_path, broker, connect, start):
    blocks = blocks_of(ROOT / "docs" / "tutorial.md")
    config = next(block for block in blocks if block.title == "live.yaml")
    (tmp_path / config.title).write_text(config.text)
    after = blocks[blocks.index(config) + 1 :]
    lines = [line for block in after if block.language == "sh" for line in block.text.splitlines()]
    run, subscribe, *publishes = map(shlex.split, lines)
    assert (run[0], subscribe[0]) == ("fusion", "mosquitto_sub")

    running = start(*run[1:], env=os.environ | {"MQTT_URL": broker.url}).says("ready")
    client = connect(broker.port, subscribe[subscribe.index("-t") + 1])
    received = []
    for words in publishes:
        client.publish(words[words.index("-t") + 1], words[words.index("-m") + 1])
        [(topic, estimate)] = client.take(1)
        received.append(f"{topic} {json.dumps(estimate, separators=(',', ':'))}")
    assert running.stop() == 0

    shown = next(block for block in after if block.language == "text")
    assert len(shown.text.splitlines()) == len(received)
    assert_shows(shown.text, "\n".join(received), shown.where)
