"""The ARMA preset beside statsmodels."""

import numpy as np
import pytest
from builders import feed, replaying, run
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import fusion

SERIES = 10 + 2 * np.random.default_rng(3).normal(size=60)
SERIES[[7, 20, 21]] = np.nan
ORDERS = [
    ([0.5, -0.3], [0.4]),
    ([0.6], [0.3, -0.2, 0.1]),
    ([0.5, 0.2, -0.3], []),
    ([], [0.7]),
    ([], []),
    ([0.999], [-0.5]),
]


def arma(ar, ma, **changes):
    section = {
        "type": "kf",
        "preset": {"type": "arma", "name": "x", "ar": ar, "ma": ma, "mean": 10, "noise": 1.5},
        "process": {"period": 1},
        "sensors": {"s": {"measure": {"x": {}}}},
        "publish": {"forecast": [1, 2, 7], "include": ["log_likelihood"]},
    }
    return section | changes


def theirs(ar, ma):
    model = ARIMA(SERIES, order=(len(ar), 0, len(ma)), trend="c")
    model.ssm.tolerance = 0
    return model.smooth([10, *ar, *ma, 1.5**2])


@pytest.mark.parametrize(("ar", "ma"), ORDERS)
def test_likelihood_and_forecasts_match_statsmodels(ar, ma):
    estimates, expected = feed(fusion.Filter(arma(ar, ma)), enumerate(SERIES)), theirs(ar, ma)
    likelihoods = [e.fields["log_likelihood"] for e in estimates]
    assert_allclose(likelihoods, expected.llf_obs[~np.isnan(SERIES)], rtol=1e-8)
    ours, ahead = estimates[-1].fields["forecast"], expected.get_forecast(7)
    assert_allclose([a["state"]["x"] for a in ours], ahead.predicted_mean[[0, 1, 6]], rtol=1e-8)
    assert_allclose([a["std"]["x"] for a in ours], ahead.se_mean[[0, 1, 6]], rtol=1e-8)


@pytest.mark.parametrize(("ar", "ma"), ORDERS[:4])
def test_the_smoother_fills_gaps_as_statsmodels_does(ar, ma):
    ours, expected = fusion.Filter(arma(ar, ma)).smooth({"x": SERIES}), theirs(ar, ma)
    assert_allclose(ours.mean[:, 0], expected.smoother_results.smoothed_forecasts[0], 1e-6)


def test_it_starts_from_the_stationary_variance_in_a_pipeline(tmp_path):
    section = arma([0.5], [0.4], publish={"include": ["prior"]})
    config = replaying(**section)
    del config["filters"]["f"]["state"]
    (line,), _ = run(tmp_path, config, log_csv="t,x\n0,11\n")
    assert line["prior"]["state"]["x"] == 10
    assert line["prior"]["std"]["x"] ** 2 == pytest.approx(2.25 * (1 + 0.4 + 0.16) / 0.75)


def test_a_sensor_may_have_noise_of_its_own():
    target = fusion.Filter(arma([], [], sensors={"s": {"measure": {"x": {"std": 1.5}}}}))
    assert feed(target, [(0, 12)])[0].mean[0] == pytest.approx(11)


@pytest.mark.parametrize("ar", [[1], [-1], [1.2], [0.5, 0.5], [0.7, 0.3], [0, -1]])
def test_a_series_that_is_not_stationary_is_refused(ar):
    with pytest.raises(fusion.ConfigError, match="not stationary"):
        fusion.Filter(arma(ar, [0.3]))
