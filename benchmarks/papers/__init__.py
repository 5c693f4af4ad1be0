"""The experiments of the source papers; docs/experiments.md has the commands and results."""
