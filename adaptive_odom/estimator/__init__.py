"""What lies behind `Odometry`. None of it is public."""
