"""Loop closure: places, their recognition, and the pose graph."""
