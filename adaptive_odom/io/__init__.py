"""Scans in, from messages, bags and folders; trajectories and maps out."""
