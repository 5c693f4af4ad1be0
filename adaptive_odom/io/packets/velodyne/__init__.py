"""Velodyne's sensors, through velodyne-decoder."""
