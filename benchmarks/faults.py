"""A vehicle's position error on a feed with late, repeated and wild fixes, beside FilterPy's."""

import asyncio
import json
import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np

import fusion
from fusion.api.filter import find_section, load_model
from fusion.messages import SECOND, Message
from fusion.tracking.tracker import Tracker

SEEDS, SECONDS = range(1, 6), 600
FIX_STD, NOISE, SPEED_STD = 3.0, 0.5, 20.0
FAULTS = {
    "reordering": {"share": 0.2, "within": "800ms"},
    "repeats": {"share": 0.05, "within": "100ms"},
    "outliers": {"share": 0.01, "size": 100},
}
MEASURE = {"x": {"std": FIX_STD}, "y": {"std": FIX_STD}}
PROCESS = {"derivative": {"x": "vx", "y": "vy"}, "noise": {"vx": NOISE, "vy": NOISE}}
SPEED = {"initial": 0, "std": SPEED_STD}
FILTER = {
    "type": "kf",
    "state": {"x": {}, "y": {}, "vx": SPEED, "vy": SPEED},
    "process": PROCESS,
    "sensors": {"gps": {"input": "gps", "measure": MEASURE, "gate": {"probability": 0.999}}},
}

Record = dict[str, Any]
Position = tuple[float, float, float]
"""Time, x and y."""


class Run(NamedTuple):
    settled: list[Position]
    """The belief at each stamp, once every late fix up to that stamp is in."""
    published: list[Position]
    counts: dict[str, int]


def simulate(
    folder: Path, seed: int, seconds: int, faults: Record
) -> tuple[list[Record], list[Record]]:
    """The fixes in order of arrival, and the truth. Faults leave the path and the noise alone."""
    rig = {
        "type": "simulator",
        "seed": seed,
        "duration": seconds,
        "state": {"x": {}, "y": {}, "vx": {"initial": 15}, "vy": {}},
        "process": PROCESS,
        "sensors": {"gps": {"rate": 10, "measure": MEASURE, "faults": faults}},
    }
    logs = {"rig": folder / "fixes.jsonl", "rig.truth": folder / "truth.jsonl"}
    sinks = {
        path.stem: {"type": "file", "inputs": [name], "path": str(path)}
        for name, path in logs.items()
    }
    asyncio.run(fusion.load({"sources": {"rig": rig}, "sinks": sinks}).run())
    fixes, truth = ([*map(json.loads, path.read_text().splitlines())] for path in logs.values())
    return fixes, truth


def track(fixes: list[Record]) -> Run:
    """A revised belief about the past is never published, so it is read from the key's history."""
    tracker, settled = Tracker(load_model(find_section(FILTER, None))), {}
    for fix in fixes:
        tracker.take("gps", [Message(round(fix["t"] * SECOND), None, fix)])
        for step in tracker.keys[None].history.steps:
            settled[step.reading.stamp] = step.track.belief
    return Run(
        [(stamp / SECOND, *np.frombuffer(belief, count=2)) for stamp, belief in settled.items()],
        [(estimate.time, *estimate.mean[:2]) for estimate in tracker.output.estimates],
        tracker.ledger.snapshot()["gps"],
    )


def plain(fixes: list[Record], skip_old: bool = False) -> Iterator[Position]:
    """The same model with no gate. An old fix is fused as if it were current, or skipped."""
    from filterpy.kalman import KalmanFilter

    kf, now = KalmanFilter(dim_x=4, dim_z=2), fixes[0]["t"]
    kf.x = np.array([fixes[0]["x"], fixes[0]["y"], 0.0, 0.0])
    kf.P = np.diag([FIX_STD, FIX_STD, SPEED_STD, SPEED_STD]) ** 2
    kf.H, kf.R = np.eye(2, 4), FIX_STD**2 * np.eye(2)
    yield now, *kf.x[:2]
    for fix in fixes[1:]:
        if (dt := fix["t"] - now) > 0:
            Q = NOISE**2 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
            kf.predict(F=np.eye(4) + dt * np.eye(4, k=2), Q=Q)
            now = fix["t"]
        elif skip_old:
            continue
        kf.update(np.array([fix["x"], fix["y"]]))
        yield now, *kf.x[:2]


def rmse(positions: Iterable[Position], truth: list[Record]) -> float:
    true = {round(row["t"], 3): (row["x"], row["y"]) for row in truth}
    return math.sqrt(fmean(math.dist(true[round(t, 3)], xy) ** 2 for t, *xy in positions))


def main(folder: Path) -> None:
    logging.getLogger("fusion").setLevel(logging.ERROR)
    rows: dict[str, list[tuple[float, float]]] = {}
    for seed in SEEDS:
        clean, truth = simulate(folder, seed, SECONDS, {})
        faulty, _ = simulate(folder, seed, SECONDS, FAULTS)
        reference, run = rmse(track(clean).published, truth), track(faulty)
        for name, error in {
            "clean, fusion": reference,
            "clean, FilterPy": rmse(plain(clean), truth),
            "faulty, fusion, late fixes in": rmse(run.settled, truth),
            "faulty, fusion, as published": rmse(run.published, truth),
            "faulty, FilterPy": rmse(plain(faulty), truth),
            "faulty, FilterPy, old stamps skipped": rmse(plain(faulty, skip_old=True), truth),
        }.items():
            rows.setdefault(name, []).append((error, error / reference))
    for name, results in rows.items():
        errors, ratios = zip(*results, strict=True)
        print(
            f"{name:<38} RMSE {median(errors):5.2f} m"
            f"   {median(ratios):.3f} of clean ({min(ratios):.3f} to {max(ratios):.3f})"
        )
