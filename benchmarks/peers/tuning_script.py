"""Fit a constant-velocity track as statsmodels' guide to custom state space models does it."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

SHAPE = np.array([[1 / 3, 1 / 2], [1 / 2, 1]])


class Track(MLEModel):
    start_params = np.array([1.0, 1.0])

    def __init__(self, readings):
        super().__init__(
            readings, k_states=2, initialization="approximate_diffuse", loglikelihood_burn=2
        )
        self["design"], self["transition"] = [[1, 0]], [[1, 1], [0, 1]]
        self["selection"] = np.eye(2)

    def transform_params(self, unconstrained):
        return unconstrained**2

    def untransform_params(self, constrained):
        return constrained**0.5

    def update(self, params, **settings):
        process, sensor = super().update(params, **settings)
        self["state_cov"], self["obs_cov", 0, 0] = process * SHAPE, sensor


readings = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=1)
began = time.process_time()
fitted = Track(readings).fit(disp=False)
found = {"seconds": time.process_time() - began, "stds": np.sqrt(fitted.params).tolist()}
Path(sys.argv[2]).write_text(json.dumps(found))
