"""fusion beside its peers. `python -m benchmarks` runs every one, or those that are named."""
