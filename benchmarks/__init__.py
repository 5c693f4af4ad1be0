"""Measurements of the estimator beside its peers: `python -m benchmarks --help`."""
