"""A stream of scans, IMU samples and wheel twists becomes poses of the base. No rclpy."""
