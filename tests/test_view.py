"""The live view, in a browser and over plain HTTP."""

import json
import re
import socket
import subprocess
import sys
from http.client import HTTPConnection

from browser import MARKUP, visiting
from support import ROOT, fusion, wait_until

from fusion.ledger import Ledger
from fusion.report.pace import Pace

LIVE = f"""
sources:
  rig:
    type: simulator
    speed: 1
    keys: [{json.dumps(MARKUP)}]
    state: {{level: {{initial: 5}}}}
    process: {{noise: {{level: 0.1}}}}
    sensors: {{probe: {{rate: 400, measure: {{level: {{std: 1}}}}}}}}
filters:
  tank:
    type: kf
    state: {{level: {{}}}}
    process: {{noise: {{level: 0.1}}}}
    sensors: {{probe: {{input: rig, measure: {{level: {{std: 1}}}}}}}}
sinks: {{out: {{type: stdout, inputs: [tank]}}}}
"""


def port_of(running):
    running.says("view at")
    return int(re.search(r"view at http://127\.0\.0\.1:(\d+)/", running.stderr)[1])


def ask(port, path, method="GET", **headers):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read()


def test_the_page_moves_and_shows_markup_as_text(tmp_path, start):
    (tmp_path / "live.yaml").write_text(LIVE)
    running = start("run", "live.yaml", "--view")
    with visiting(f"http://127.0.0.1:{port_of(running)}/") as page:
        newest = "document.querySelector('.plot').data.find(t => t.name == 'estimate').x.at(-1)"
        time, sensors = page.evaluate(newest), page.inner_text("#sensors")
        wait_until(lambda: page.evaluate(newest) > time)
        wait_until(lambda: page.inner_text("#sensors") != sensors)
        wait_until(lambda: "0/s" not in page.locator("#graph .rate").all_text_contents())
        assert page.locator("#graph .name").all_text_contents() == ["rig", "tank", "out"]
        assert page.locator("#sensors .health").count() == 1
        assert page.locator("#key option").all_text_contents() == [MARKUP]
    assert running.stop() == 0


def test_it_is_read_only_local_bounded_and_waits_for_no_browser(tmp_path, start):
    (tmp_path / "live.yaml").write_text(LIVE)
    running = start("run", "live.yaml", "--view-port", 0)
    port = port_of(running)
    assert ask(port, "/status", Host="elsewhere.example")[0] == 403
    assert ask(port, "/status", "POST")[0] == 405
    with socket.create_connection(("127.0.0.1", port)) as stalled:
        stalled.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        running.printed(running.stdout.count("\n") + 600)
        assert ask(port, "/status")[0] == 200
        assert len(json.loads(ask(port, "/plots/0/0")[1])["state/0"][0]) == 500
        taken = fusion("run", "live.yaml", "--view-port", port, cwd=tmp_path)
        assert (taken.returncode, "taken" in taken.stderr) == (2, True)
        assert running.stop() == 0


def test_the_demo_has_a_view_with_its_truth(start):
    running = start("demo", "--view")
    port = port_of(running)
    wait_until(lambda: ask(port, "/status") and b"nees" in ask(port, "/plots/1/0")[1])
    assert running.stop() == 0


def test_a_sensor_that_is_gated_or_falls_silent_is_told(monkeypatch):
    ledger, now = Ledger("f"), 0
    monkeypatch.setattr("fusion.report.pace.time", type("Clock", (), {"monotonic": lambda: now}))
    pace, told = Pace(lambda: [ledger]), []
    for outcome, number in ("fused", 3), ("gated", 3), ("fused", 0):
        for _ in range(10):
            now += 1
            ledger.counts["s"][outcome] += number
            pace.sample()
        told.append((pace.rate("f"), pace.trouble("f", "s")))
    assert told == [(3, None), (3, "mostly gated now"), (0, "silent for 10 s")]


def test_a_run_without_a_view_does_not_load_it():
    command = [sys.executable, "-X", "importtime", "-m", "fusion", "run", "configs/ships.yaml"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "fusion.report" not in done.stderr
