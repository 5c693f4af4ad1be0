"""Predicts the motion from an IMU, and learns all that is needed to read its samples."""
