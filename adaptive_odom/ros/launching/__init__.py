"""What launch/odom.launch.py does. Only `actions` and `scope` import ROS's launch."""
