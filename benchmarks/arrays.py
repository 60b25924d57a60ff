"""Arrays through the KF of 4 states, beside statsmodels and simdkalman. Wall time, once warm."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import simdkalman
from statsmodels.tsa.statespace import kalman_filter as statespace

from benchmarks.harness import check_close, report, wall_seconds
from benchmarks.jobs import FILTERS, kf4_matrices, positions
from fusion import Filter

LONG, SERIES, ROWS, RUNS = 300_000, 10_000, 100, 3
MEAN, COVARIANCE, F, Q, H, R = kf4_matrices(1.0)

Estimates = tuple[np.ndarray, np.ndarray]


def by_statsmodels(data: np.ndarray) -> Estimates:
    model = statespace.KalmanFilter(
        2, 4, design=H, obs_cov=R, transition=F, selection=np.eye(4), state_cov=Q
    )
    model.bind(data)
    model.initialize_known(MEAN, COVARIANCE)
    result = model.filter()
    return result.filtered_state.T, result.filtered_state_cov.transpose(2, 0, 1)


def by_simdkalman(data: np.ndarray) -> Estimates:
    result = simdkalman.KalmanFilter(F, Q, H, R).compute(
        data, 0, MEAN, COVARIANCE, smoothed=False, filtered=True, observations=False
    )
    return result.filtered.states.mean, result.filtered.states.cov


def compare(job: str, data: np.ndarray, peer: Callable[[np.ndarray], Estimates]) -> None:
    run, scale = Filter(FILTERS["kf4"]).filter, 1e6 / data[..., 0].size
    series = run(data)
    check_close((series.mean, series.covariance), peer(data))
    del series
    pairs = [[wall_seconds(side, data) * scale for side in (run, peer)] for _ in range(RUNS)]
    report(job, *map(list, zip(*pairs, strict=True)))


def main(folder: Path) -> None:
    compare(f"one series of {LONG:,}, beside statsmodels", positions(LONG), by_statsmodels)
    job = f"{SERIES:,} series of {ROWS}, beside simdkalman"
    compare(job, positions(SERIES, ROWS), by_simdkalman)
