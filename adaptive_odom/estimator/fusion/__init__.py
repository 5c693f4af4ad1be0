"""The filter that carries the motion from scan to scan, and the sensors that aid it."""
