"""Replay of recordings, metrics, reports and comparisons."""
