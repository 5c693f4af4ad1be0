"""What launch/odom.launch.py does. `arguments`, `parameter_file` and `players` need no ROS."""
