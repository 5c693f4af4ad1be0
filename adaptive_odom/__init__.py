"""LiDAR odometry that learns its robust kernel from every scan."""
