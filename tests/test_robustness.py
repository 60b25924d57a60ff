"""A short run of benchmarks/faults.py: 20% late, 5% repeated and 1% wild fixes."""

import pytest

from benchmarks.faults import FAULTS, FILTER, rmse, simulate, track
from fusion import Filter

SECONDS = 120


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_with_the_late_fixes_in_the_error_is_within_a_tenth_of_the_clean_run(seed, tmp_path):
    clean, truth = simulate(tmp_path, seed, SECONDS, {})
    faulty, _ = simulate(tmp_path, seed, SECONDS, FAULTS)
    run = track(faulty)
    assert run.counts["repeated"] == len(faulty) - len(clean) > 0
    assert run.counts["gated"] > 0
    assert len(run.settled) == len(truth)
    assert rmse(run.settled, truth) < 1.1 * rmse(track(clean).published, truth)


def test_the_scored_beliefs_are_those_published_for_the_sorted_feed(tmp_path):
    faulty, _ = simulate(tmp_path, 1, SECONDS, FAULTS)
    in_order = Filter(FILTER)
    expected = [
        (estimate.time, estimate.state["x"], estimate.state["y"])
        for fix in sorted(faulty, key=lambda fix: fix["t"])
        for estimate in in_order.step("gps", fix, time=fix["t"])
    ]
    for scored, published in zip(sorted(track(faulty).settled), expected, strict=True):
        assert scored == pytest.approx(published, abs=1e-6)
