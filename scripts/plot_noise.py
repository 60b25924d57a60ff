"""Draw docs/images/noise.png from the seeded example of docs/choosing.md. Needs matplotlib."""

import asyncio
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from matplotlib.figure import Figure

import fusion

DOCS = Path(__file__).resolve().parent.parent / "docs"
SHOWN_SECONDS = 150


def simulate(sources):
    """The rig's readings, and its truth."""
    with TemporaryDirectory() as folder:
        paths = {name: f"{folder}/{name}.csv" for name in ("rig", "rig.truth")}
        sinks = {
            f"out{i}": {"type": "file", "inputs": [name], "path": path}
            for i, (name, path) in enumerate(paths.items())
        }
        asyncio.run(fusion.load({"sources": sources, "sinks": sinks}).run())
        return [np.genfromtxt(path, delimiter=",", names=True) for path in paths.values()]


def main():
    example = re.search(r'title="cart.yaml"\n(.*?)```', (DOCS / "choosing.md").read_text(), re.S)
    config = yaml.safe_load(example[1])
    log, truth = simulate(config["sources"])
    t, shown = log["t"], log["t"] <= SHOWN_SECONDS
    tuned = fusion.Filter(config).tune(log["x"], t).config
    best = float(tuned["process"]["noise"]["v"])

    figure = Figure(figsize=(8, 5.5), layout="constrained")
    panels = figure.subplots(3, sharex=True, sharey=True)
    cases = {"A tenth of the tuned": 0.1, "The tuned": 1, "Ten times the tuned": 10}
    for panel, (title, factor) in zip(panels, cases.items(), strict=True):
        tuned["process"]["noise"]["v"] = best * factor
        series = fusion.Filter(tuned).filter(log["x"], t)
        error = np.sqrt(np.mean((series["v"] - truth["v"]) ** 2))
        speed, reach = series["v"][shown], 2 * series.std[shown, 1]
        panel.plot(t[shown], truth["v"][shown], color="black", lw=1, label="truth", zorder=3)
        panel.plot(t[shown], speed, lw=1, label="estimate")
        panel.fill_between(t[shown], speed - reach, speed + reach, alpha=0.2, label="± 2 std")
        scores = f"RMS error {error:.2f} m/s, mean NIS {np.nanmean(series.nis):.2f}"
        panel.set_title(f"{title} process noise: {scores}", loc="left", fontsize=10)
        panel.set_ylabel("speed (m/s)")
        panel.spines[["top", "right"]].set_visible(False)
    true_speed = truth["v"][shown]
    panels[-1].set(xlim=(0, SHOWN_SECONDS), ylim=(true_speed.min() - 6, true_speed.max() + 6))
    panels[-1].set_xlabel(f"time (s); the scores are of all {t[-1]:.0f} s")
    panels[0].legend(loc="upper right", ncols=3, frameon=False)
    figure.savefig(DOCS / "images" / "noise.png", dpi=90)


if __name__ == "__main__":
    main()
