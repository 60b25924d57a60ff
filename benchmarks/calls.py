"""One predict and update of the KF of 4 states: from Python beside OpenCV, compiled beside C++."""

import shutil
import subprocess
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import PEERS, check_close, report, wall_seconds
from benchmarks.jobs import FILTERS, kf4_matrices, positions
from fusion import Filter

CALLS, CHECKED, ROWS, RUNS = 30_000, 5, 100_000, 5
DT = 1.0
EIGEN = [Path(prefix, "include/eigen3") for prefix in ("/usr", "/usr/local", "/opt/homebrew")]


class Followed:
    """Like the others, it takes the first reading when made, and is timed on the rest."""

    def __init__(self, data: np.ndarray) -> None:
        self.follower, self.rest = Filter(FILTERS["kf4"]).follow(), data[1:].tolist()
        self.follower.step(0, *data[0])

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        follower = self.follower
        for x, y in self.rest:
            follower.step(DT, x, y)
        return follower.estimate.mean, follower.estimate.covariance


class Stepped:
    def __init__(self, data: np.ndarray) -> None:
        first, *self.rest = ((k * DT, {"x": x, "y": y}) for k, (x, y) in enumerate(data.tolist()))
        self.filter = Filter(FILTERS["kf4"])
        self.filter.step("feed", first[1], time=first[0])

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        kf = self.filter
        for time, fields in self.rest:
            estimates = kf.step("feed", fields, time=time)
        return estimates[0].mean, estimates[0].covariance


class OpenCV:
    def __init__(self, data: np.ndarray) -> None:
        mean, covariance, F, Q, H, R = kf4_matrices(DT)
        self.filter = kf = cv2.KalmanFilter(4, 2, 0, cv2.CV_64F)
        kf.statePre, kf.errorCovPre = mean.reshape(4, 1), covariance
        kf.transitionMatrix, kf.processNoiseCov = F, Q
        kf.measurementMatrix, kf.measurementNoiseCov = H, R
        first, *self.rest = data.reshape(-1, 2, 1)
        kf.correct(first)

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        kf = self.filter
        for reading in self.rest:
            kf.predict()
            kf.correct(reading)
        return kf.statePost.ravel(), kf.errorCovPost


def beside_opencv() -> None:
    data = positions(CALLS + 1)
    for name, side in {"Filter.follow().step": Followed, "Filter.step": Stepped}.items():
        for part in (data[:CHECKED], data):  # A long run forgets a wrong start.
            check_close(side(part).run(), OpenCV(part).run())
        pairs = [
            [wall_seconds(each(data).run) / CALLS * 1e6 for each in (side, OpenCV)]
            for _ in range(RUNS)
        ]
        report(f"{name}, beside OpenCV", *map(list, zip(*pairs, strict=True)))


def beside_eigen(folder: Path) -> None:
    headers = next((path for path in EIGEN if path.exists()), None)
    if not headers or not shutil.which("g++"):
        print("the compiled step is not measured beside Eigen: that needs g++ and libeigen3-dev")
        return
    program, readings, estimates = (folder / name for name in ("eigen", "readings", "estimates"))
    flags = "-std=c++17", "-O3", "-march=native", "-DNDEBUG", f"-I{headers}"
    subprocess.run(["g++", *flags, PEERS / "eigen_filter.cpp", "-o", program], check=True)
    data, run = positions(ROWS), Filter(FILTERS["kf4"]).filter
    data.tofile(readings)
    series, own, peer = run(data), [], []
    for _ in range(RUNS):
        own.append(wall_seconds(run, data) / ROWS * 1e6)
        seconds = subprocess.check_output([program, str(DT), readings, estimates])
        peer.append(float(seconds) / ROWS * 1e6)
    rows = np.fromfile(estimates).reshape(ROWS, 5, 4)
    check_close((series.mean, series.covariance), (rows[:, 0], rows[:, 1:]))
    report("a row of Filter.filter, beside Eigen", own, peer)


def main(folder: Path) -> None:
    beside_opencv()
    beside_eigen(folder)
