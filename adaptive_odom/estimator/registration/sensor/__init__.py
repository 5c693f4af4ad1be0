"""What the scans themselves show of the sensor and its driver."""
