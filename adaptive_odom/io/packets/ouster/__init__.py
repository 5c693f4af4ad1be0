"""Ouster's sensors, through ouster-sdk."""
