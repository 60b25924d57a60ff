"""Run `robot.yaml`, show its estimates as they arrive, and score them against the truth."""

import asyncio
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from fusion.cli.summary import table
from fusion.cli.terminal import load, run_plan
from fusion.config import loader
from fusion.messages import SECOND, Item
from fusion.pipeline.nodes import Sink
from fusion.pipeline.plan import Plan
from fusion.pipeline.runner import Runner

SHOWN_EVERY = 5 * SECOND
WATCHED = {"speed": "3", "duration": "30m"}
"""With a view, the robot is slow enough to follow, and drives for ten minutes of the clock."""
FILTERS = ("ekf", "ukf")
LABELS = {"fix": "raw fixes", "ekf": "EKF", "ukf": "UKF"}


class Scoreboard(Sink):
    def __init__(self) -> None:
        super().__init__("screen")
        self.tracks: dict[str, dict[int, tuple[float, float]]] = {
            name: {} for name in ("truth", *LABELS)
        }

    def begin(self) -> None:
        print(f"{'time':>6}" + "".join(f"{name:>18}" for name in ("truth", *LABELS.values())))

    async def write(self, items: Sequence[Item]) -> None:
        for item in items:
            fields = item.fields
            name = fields.get("filter") or fields.get("sensor") or "truth"
            position = fields.get("state", fields)
            self.tracks[name][item.stamp] = position["x"], position["y"]
            if item.stamp % SHOWN_EVERY == 0 and all(item.stamp in t for t in self.tracks.values()):
                row = (track[item.stamp] for track in self.tracks.values())
                cells = "".join(f"{x:11.2f}{y:7.2f}" for x, y in row)
                print(f"{item.stamp / SECOND:5.0f}s{cells}", flush=True)
        self.ledger.counts[""]["written"] += len(items)

    def error(self, name: str) -> float:
        truth, track = self.tracks["truth"], self.tracks[name]
        return math.sqrt(sum(math.dist(track[t], truth[t]) ** 2 for t in track) / len(track))


def _load_watched(config: Path) -> Plan:
    data, root = loader.read(config)
    data["sources"]["robot"] |= WATCHED
    return loader.build_plan(data, root)


def run_demo(view_port: int | None = None) -> None:
    board, config = Scoreboard(), Path(__file__).with_name("robot.yaml")
    plan = load(config) if view_port is None else load(config, _load_watched)
    plan = plan.with_sink(board, ["robot.truth", "robot.fix", *FILTERS])

    async def stop_when_all_is_back(runner: Runner) -> None:
        robot, wire = plan.sources["robot"], plan.sources["wire"]
        while (
            robot.progress != 1 or wire.ledger.counts[""]["sent"] < robot.ledger.counts[""]["sent"]
        ):
            await asyncio.sleep(0.05)
        runner.stop()

    speed = 12 if view_port is None else WATCHED["speed"]
    print(f"A simulated robot, at {speed} times real time: its x and y in metres.", file=sys.stderr)
    if view_port is None:
        run_plan(plan, stop_when_all_is_back)
    else:
        from fusion.report.live import viewing

        with viewing(plan, "A simulated robot", view_port) as (watched, serve):
            print("It drives for ten minutes. Ctrl-C ends it sooner.", file=sys.stderr)
            run_plan(watched, stop_when_all_is_back, serve)
    if all(board.tracks.values()):
        rows = [[label, f"{board.error(name):.2f} m"] for name, label in LABELS.items()]
        print("\n" + table([["position", "RMS error"], *rows], "<>"))
