"""Chooses a back end, by checking and timing it on a small job."""
