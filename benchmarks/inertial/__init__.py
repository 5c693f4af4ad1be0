"""What an IMU and wheels gain, beside other inertial odometries, and what they cost."""
