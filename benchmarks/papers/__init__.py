"""The experiments of the source papers: see docs/measurements/experiments.md."""
