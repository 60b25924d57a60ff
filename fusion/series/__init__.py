"""Whole series at once, for arrays and for tuning: a filter's kernels inside a compiled loop."""
