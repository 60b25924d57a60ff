"""The public Python API. Import it from `fusion`; everything else in the package is private."""

from fusion.api.filter import Filter
from fusion.api.follower import Follower
from fusion.api.pipeline import Pipeline, load
from fusion.series.estimates import Series
from fusion.tracking.estimate import Estimate
from fusion.tuning.fit import Tuning

__all__ = ["Estimate", "Filter", "Follower", "Pipeline", "Series", "Tuning", "load"]
